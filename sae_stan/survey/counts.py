"""Read and check the counts, in any of their three forms, and the population."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers, in_natural_order, is_whole
from sae_stan.errors import InputError, some, suggestion
from sae_stan.options.declaring import name_list
from sae_stan.options.survey import RecordOptions, Request
from sae_stan.survey.design import Design, first_stage_only, read_design
from sae_stan.survey.effective import allow_for_clusters, effective_size_notices
from sae_stan.survey.joins import agree, by_area
from sae_stan.survey.population import Headcount, areas_alone, count_heads, inhabited_rows, read_population
from sae_stan.tables import conversion
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

MOST_ESTIMATES = 100_000  # areas times categories: every draw of each is held in memory
_LARGEST_COUNT = 1e9  # past this, differences of log gamma functions lose their precision
_BEYOND_CHANCE = 5  # a pattern that holds in this many areas is no accident


@dataclass(frozen=True)
class CountTable:
    source: str
    population: Headcount
    categories: tuple[str, ...]  # the reference category is last
    design: Design  # a row is a person or, in a table of counts, the people of one area and category
    category: Integers  # of each row
    notices: list[str]

    @property
    def areas(self) -> Areas:
        return self.population.areas

    @property
    def size(self) -> Floats | None:
        return self.population.whole_sizes

    def tally(self, weights: Floats) -> Floats:
        """(area, category): the sum of the people's weights."""
        return _tally(
            self.design.area, self.category, self.design.people * weights, (len(self.areas), len(self.categories))
        )

    @cached_property
    def all_counts(self) -> Floats:
        """(area, category): effective counts, which are those of people unless there are weights or clusters."""
        return self.tally(self.design.effective_weights())

    @cached_property
    def sampled(self) -> Integers:
        return np.flatnonzero(self.all_counts.any(axis=1))

    @cached_property
    def unsampled(self) -> Integers:
        return np.flatnonzero(~self.all_counts.any(axis=1))

    @cached_property
    def counts(self) -> Floats:
        """The rows of the sampled areas."""
        return self.all_counts[self.sampled]

    @cached_property
    def seen(self) -> Floats:
        """(area, category): the people of a finite population whose categories are known."""
        return self.all_counts if self.size is None else self.tally(self.design.seen_weights(self.size))

    @property
    def unseen(self) -> Floats:
        return np.zeros(len(self.areas)) if self.size is None else np.maximum(self.size - self.seen.sum(axis=1), 0)

    @property
    def sampled_codes(self) -> np.ndarray:
        return np.array(self.areas.codes, dtype=object)[self.sampled]

    @property
    def stan_data(self) -> dict[str, object]:
        return {"M": len(self.counts), "K": len(self.categories), "counts": self.counts}


def read_counts(inputs: Inputs, request: Request) -> CountTable:
    options = RecordOptions.of(request)
    area = request.area_column()
    whole = inputs.read("data", options.data)
    options = first_stage_only(whole, options, can_join=False)
    listed = read_population(inputs, options)
    areas = list_areas(area, listed or whole)
    if options.category is None:
        names, table = _read_wide(whole, areas, area, name_list(options.counts or []))
    else:
        names, table, rows = _read_long(whole, areas, area, options)
    if not table.any():
        raise InputError(f"{whole.name}: every count is zero, so there is nothing to fit. Check the columns of counts.")
    _refuse_margins(whole.name, areas, names, table)
    population = _count_heads(whole, listed or areas_alone(area, whole), areas, area, options.size)
    population.hold_sizes(table.sum(axis=1))
    order = _reference_last(whole.name, names, options.reference_category)
    categories = tuple(names[k] for k in order)
    if options.weight is None and not options.cluster_columns:
        position, category = np.nonzero(table[:, order])
        design = Design(position, len(areas), table[:, order][position, category], np.ones(len(position)))
    else:
        category = pd.Index(categories, dtype=object).get_indexer(rows.labels(str(options.category)))
        design = read_design(
            rows, areas.locate(rows, area), len(areas), np.ones(len(rows)), options, inputs.before_where["data"]
        )
        design = allow_for_clusters(design, _indicators(design, category))
        inputs.notices.extend(effective_size_notices(design))
    return CountTable(whole.name, population, categories, design, category, inputs.notices)


def _indicators(design: Design, category: Integers) -> Iterator[tuple[Floats, float]]:
    """Each category counts by 1 less its share, as in Rao and Scott's mean design effect."""
    weight = design.kish_weights()
    shares = np.bincount(category, weight) / weight.sum()
    return ((1.0 * (category == k), float(1 - shares[k])) for k in np.flatnonzero(shares))


def _tally(area: Integers, category: Integers, values: Floats | None, shape: tuple[int, int]) -> Floats:
    return np.bincount(area * shape[1] + category, values, shape[0] * shape[1]).reshape(shape).astype(float)


def _read_wide(whole: Table, areas: Areas, area: str, columns: list[str]) -> tuple[list[str], Floats]:
    names = [whole.column(name) for name in columns]
    repeated = [name for k, name in enumerate(names) if name in [whole.column(area), *names[:k]]]
    if repeated:
        raise InputError(f"{whole.name}: column '{repeated[0]}' is given twice in --area and --counts. Give it once.")
    _check_categories(f"{whole.name}: --counts names", names, areas)
    rows = whole.complete(numbers=names, codes=[area])
    require_one_row_each(rows, [area], "Add the rows up, or choose rows with --where.")
    table = np.zeros((len(areas), len(names)))
    table[areas.locate(rows, area)] = np.column_stack([_whole_counts(rows, name, area) for name in names])
    return names, table


def _read_long(whole: Table, areas: Areas, area: str, options: RecordOptions) -> tuple[list[str], Floats, Table]:
    """The categories, the table of counts, and the rows that make it."""
    category = str(options.category)
    count = options.count
    given = [whole.column(name) for name in (area, category, count) if name is not None]
    if len(set(given)) < len(given):
        raise InputError(f"{whole.name}: --area, --category and --count need different columns, not {some(given)}.")
    named = whole.complete(labels=[category], codes=[area, *options.cluster_columns])
    names = in_natural_order(list(named.labels(category).unique()))
    _check_categories(f"{whole.name}: column '{category}' has", names, areas)
    if len({name.casefold() for name in names}) < len(names):
        whole.notify(f"categories of '{category}' that differ only in letter case count as different: {some(names)}.")
    rows = named.complete(numbers=[count] if count else [])
    cell = areas.locate(rows, area), pd.Index(names, dtype=object).get_indexer(rows.labels(category))
    if count is not None:
        require_one_row_each(rows, [area, category], "Add the rows up, or choose rows with --where.")
    values = None if count is None else _whole_counts(rows, count, area)
    table = _tally(*cell, values, (len(areas), len(names)))
    if count is None:
        _refuse_forgotten_count(whole, category, table[table.any(axis=1)])
    elif len(rows) < len(named):
        # A suppressed cell is not a zero, and the rest of its area would give wrong shares.
        partial = np.isin(np.array(areas.codes, dtype=object), named.codes(area)[np.isnan(named.numbers(count))])
        table[partial] = 0
        whole.notify(f"areas that lack a count in '{count}' are taken as unsampled: {areas.named(partial)}.")
    return names, table, rows


def _whole_counts(rows: Table, name: str, area: str) -> Floats:
    numbers = rows.numbers(name)
    wrong = (numbers < 0) | ~is_whole(numbers)
    advice = (
        "Give the number of people sampled, not a weighted total or a per cent. For weights, give one row a person."
    )
    rows.refuse(wrong, name, "has a negative or fractional count", advice, area=area)
    rows.refuse(numbers > _LARGEST_COUNT, name, f"has a count above {_LARGEST_COUNT:,.0f}", advice, area=area)
    return np.round(numbers)


def _check_categories(subject: str, names: list[str], areas: Areas) -> None:
    if len(names) < 2:
        raise InputError(
            f"{subject} {f'only one category, {names[0]!r}' if names else 'no category'}. "
            "Shares need two or more: add the count of everyone else."
        )
    if len(names) > limits.CATEGORIES:
        raise InputError(
            f"{subject} {len(names):,} categories ({some(names)}), and the limit is {limits.CATEGORIES}. "
            "Merge some, or check that it is not an ID or a measurement."
        )
    if len(areas) * len(names) > MOST_ESTIMATES:
        raise InputError(
            f"{subject} {len(names)} categories, which for {len(areas):,} areas passes the limit of "
            f"{MOST_ESTIMATES:,} estimates. Merge categories, or fit one region at a time with --where."
        )


def _refuse_forgotten_count(whole: Table, category: str, table: Floats) -> None:
    if len(table) >= _BEYOND_CHANCE and (table == 1).all():
        raise InputError(
            f"{whole.name}: every area has exactly one row for each value of '{category}', so these rows are not "
            "people. Name the column of counts with --count."
        )
    if table.max() == 1 and table.sum() > len(table):
        whole.notify("no area has a category twice, and each row is taken as one person. Is --count missing?")


def _refuse_margins(source: str, areas: Areas, names: list[str], table: Floats) -> None:
    """A published table's total row or column would count everyone twice."""
    sampled = table[table.any(axis=1)]
    if len(sampled) < _BEYOND_CHANCE or table.sum() < 100:
        return
    is_total = (2 * sampled == sampled.sum(axis=1, keepdims=True)).all(axis=0)
    if len(names) > 2 and is_total.any():
        raise InputError(
            f"{source}: category '{names[is_total.argmax()]}' is the sum of the others in every area. "
            "Leave the total out: each person must count once."
        )
    is_total = (2 * table == table.sum(axis=0)).all(axis=1)
    if is_total.any():
        raise InputError(
            f"{source}: area '{areas.named(is_total)}' is the sum of the others in every category. "
            "Remove the total: each person must count once."
        )


def _count_heads(whole: Table, listed: Table, areas: Areas, area: str, size: str | None) -> Headcount:
    """Each area's size may stand in the data, as a covariate of areas may."""
    if size and not listed.find(size) and (whole.find(size) or listed.origin.role != "population"):
        require_one_row_each(listed, [area], f"Keep one, or give each its '{size}'.")
        sizes = by_area(size, whole, listed, area, ())
        if sizes is None:
            raise InputError(
                f"{whole.name}: the population in column '{size}' varies within areas. Repeat the area's whole "
                "population on each of its rows, or give it in --population."
            )
        listed = listed.with_column(size, sizes)
        advice = "Give every area's population, sampled or not."
        listed.refuse(np.isnan(sizes), size, "has no value", advice, area=area, quote=False)
    heads = count_heads(inhabited_rows(listed, size), area, size, areas)
    if size and whole.find(size) and heads.is_by_area:
        rows = whole.complete(codes=[area])
        differs = ~agree(rows.numbers(size), np.asarray(heads.sizes)[areas.locate(rows, area)])
        rows.refuse(differs, size, f"differs from {listed.name}", "Make the two agree, or rename one.", area=area)
    return heads


def _reference_last(source: str, names: list[str], reference: str | None) -> list[int]:
    if reference is None:
        return list(range(len(names)))
    wanted = conversion.label(reference) or ""
    matches = [name for name in names if name == wanted] or [n for n in names if n.casefold() == wanted.casefold()]
    if len(matches) != 1:
        raise InputError(
            f"{source} has no category '{wanted}' for --reference-category.{suggestion(wanted, names)} "
            f"Its categories are {some(names, 12)}."
        )
    return sorted(range(len(names)), key=lambda k: names[k] == matches[0])
