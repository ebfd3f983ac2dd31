"""The people whom the estimates describe. One row an area, cells and a census are one table at three grains."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers, Mask, group_sums, in_natural_order, is_whole
from sae_stan.errors import InputError, counted, some
from sae_stan.options.survey import RecordOptions
from sae_stan.survey.design import Design, nested_codes
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import MatrixRows
from sae_stan.tables.table import Table

_SUM_OF_SHARES = 1.01
_LARGE_SAMPLE = 0.2  # as a share of the population
_LARGEST_SIZE = 1e15


@dataclass(frozen=True)
class Headcount:
    """Where the people live. `area` and `size` have an entry for each row in which somebody does."""

    source: str
    areas: Areas
    area: Integers
    size: Floats
    size_column: str | None
    sizes: Floats | None  # of each area. Without --size or a census they are unknown, and each row counts 1.

    @property
    def is_by_area(self) -> bool:
        return len(self.area) == len(self.areas)

    @property
    def whole_sizes(self) -> Floats | None:
        """Estimated sizes come with fractions."""
        return None if self.sizes is None else self.sizes.round()

    def hold_sizes(self, sampled: Floats, remedy: str = "", notices: list[str] | None = None) -> None:
        """For estimates of those very people. A model that can do with too few of them gives its `notices`."""
        sizes = self.sizes
        if sizes is None:
            return
        opening = f"{self.source}: the population" + (f" in column '{self.size_column}'" if self.size_column else "")
        remedy = f"Give numbers of people, the sampled ones included{remedy}."
        if self.size_column and sizes.max() < _SUM_OF_SHARES:
            raise InputError(f"{opening} adds up to no more than 1 in any area, as shares do. {remedy}")
        too_small = sizes.round() < np.maximum(sampled - 1e-6, 1)
        sampled_share = sampled.sum() / sizes.sum()
        if too_small.any():
            fault = f"{opening} is smaller than its sample in areas {self.areas.named(too_small)}"
        elif sampled_share > _LARGE_SAMPLE and not is_whole(sizes).all():
            fault = f"{opening} has fractions, and is so small that the sample would be {sampled_share:.0%} of it"
        else:
            return
        if notices is None:
            raise InputError(f"{fault}. Is it in thousands, or per cent? {remedy}")
        notices.append(f"{fault}. If it is in thousands, or per cent, the intervals are wrong. {remedy}")


@dataclass(frozen=True)
class Population(Headcount):
    """With its covariates, which have been held to the sample's. Each family asks for what its model needs."""

    weight: Floats  # of each unit of a row, in an indicator
    factors: Mapping[str, np.ndarray]  # the labels of the columns in --varying
    known_means: Floats  # (area, design column); NaN in a column whose means it cannot give
    is_described: Mask  # the areas whose covariates are known; any other gets no estimate
    _rows: MatrixRows
    _against_means: str | None  # why it cannot give them all
    _against_cells: str | None

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.known_means).any(axis=0))

    def means(self) -> Floats:
        """For a model that is linear: each area's means of the design columns."""
        if self._against_means:
            raise InputError(self._against_means)
        return np.where(self.is_described[:, None], self.known_means, np.nan)

    def cells(self) -> MatrixRows:
        """For a model that is not: the design columns of each row, whose people must all be alike."""
        if self._against_cells:
            raise InputError(self._against_cells)
        return self._rows


@dataclass(frozen=True)
class ListedClusters:
    """The clusters of the population, where it names them."""

    of_row: Integers
    area: Integers  # each cluster's position among all areas
    size: Floats
    in_sample: Integers  # each cluster's number in the sample, or -1

    @property
    def sampled_first(self) -> Integers:
        """Of each row, its cluster in a numbering that goes on from the sample's."""
        is_new = self.in_sample < 0
        return np.where(is_new, self.in_sample.max() + np.cumsum(is_new), self.in_sample)[self.of_row]


@dataclass(frozen=True)
class Subgroups:
    column: str
    labels: list[str]
    listed: Integers  # of each row of the population
    sampled: Integers | None  # of each row of the sample, if it tells

    def split(self, design: Design, listed_area: Integers) -> tuple[Design, Integers]:
        """The design whose areas are each area's subgroups, and the one that each row of the population is in."""
        assert self.sampled is not None
        count = len(self.labels)
        split = replace(design, area=design.area * count + self.sampled, areas=design.areas * count)
        return split, listed_area * count + self.listed


def read_population(inputs: Inputs, options: RecordOptions) -> Table | None:
    """The rows of --population or of --census that have an area, and a size if the table has that column."""
    if options.population is not None and options.census is not None:
        raise InputError("Give --population or --census, not both.")
    role = "population" if options.census is None else "census"
    if getattr(options, role) is None:
        return None
    table = inputs.read(role, getattr(options, role), using=options.columns())
    if options.area is None:
        return table
    size = options.size if options.size and table.find(options.size) else None
    table = table.complete(codes=[options.area], numbers=[size] if size else [])
    if role == "population" and options.size is None:
        hint = " For a table of cells, name their sizes with --size." * ("size" in options.offered)
        require_one_row_each(table, [options.area], f"Keep one, or choose rows with --where.{hint}")
    return table


def areas_alone(area: str, *samples: Table) -> Table:
    """Stands in for a population. An area that loses all its rows stays."""
    areas = list_areas(area, *samples)
    return Table(areas.source, pd.DataFrame({area: areas.codes}, dtype=object))


def read_sizes(table: Table, size: str, area: str | None = None) -> Floats:
    sizes = table.numbers(size)
    table.refuse(sizes < 0, size, "is negative", "A size counts people.", area=area)
    table.refuse(sizes > _LARGEST_SIZE, size, "is too large to be a count", "Is it the right column?")
    return sizes


def inhabited_rows(table: Table, size: str | None) -> Table:
    return table if size is None else table.subset(read_sizes(table, size) > 0)


def count_heads(table: Table, area: str, size: str | None, areas: Areas) -> Headcount:
    """Of rows that are all inhabited. An area with none is an error."""
    position = areas.locate(table, area)
    empty = np.bincount(position, minlength=len(areas)) == 0
    if empty.any():
        raise InputError(
            f"{table.name}: the size is zero in areas {areas.named(empty)}, or none of their rows is complete. "
            "Give each area some people, or leave it out of every table."
        )
    sizes = table.shared_numbers(size) if size else np.broadcast_to(1.0, len(table))
    is_census = table.origin.role == "census"
    if size or is_census:
        table.notice_unselected("census" if is_census else "population")
    if len(table) > len(areas) and not is_census:  # the same areas in several years would be added up too
        total = f"{sizes.sum():,.0f} in {counted(len(areas), 'area')}"
        table.notify(
            f"its {len(table):,} inhabited rows are cells, which add up to {total}. "
            "If they cover several years, choose one with --where."
        )
    totals = group_sums(sizes, position, len(areas)) if size is not None or is_census else None
    return Headcount(table.name, areas, position, sizes, size, totals)


def list_clusters(
    heads: Headcount, listed: Table, sample: Table, design: Design, options: RecordOptions
) -> ListedClusters | None:
    column = options.cluster
    if column is None:
        return None
    if heads.is_by_area or not listed.find(column):
        sample.notify(
            f"no census names the clusters of '{column}', so each area is taken to hold many of them. Where an area "
            "has only a few, its interval is too short. A --census with that column mends this."
        )
        return None
    # A census can do without the strata, if the codes alone tell an area's clusters apart.
    columns = [name for name in options.cluster_columns if listed.find(name)]
    assert design.cluster is not None
    of_sampled_row, keys = nested_codes(design.area, sample, columns)
    if len(keys) <= design.cluster.max():
        raise InputError(
            f"{listed.name}: the codes of '{column}' repeat across strata, so it needs the column '{options.strata}' "
            "too, to tell its clusters apart."
        )
    of_row, listed_keys = nested_codes(heads.area, listed, columns)
    size = group_sums(heads.size, of_row, len(listed_keys))
    in_census = listed_keys.get_indexer(keys)
    too_small = np.where(in_census < 0, 0, size[in_census]) < np.bincount(of_sampled_row, design.people)
    if too_small.any():
        named = some(f"'{' / '.join(codes)}' in area {heads.areas.codes[area]}" for area, *codes in keys[too_small])
        raise InputError(
            f"{listed.name}: these clusters of column '{column}' are absent, or smaller than their sample in "
            f"{sample.name}: {named}. Make the codes agree, or rename the column if it means something else there."
        )
    in_sample = np.full(len(listed_keys), -1)
    in_sample[in_census[of_sampled_row]] = design.cluster
    return ListedClusters(of_row, listed_keys.get_level_values(0).to_numpy(), size, in_sample)


def read_subgroups(name: str, population: Table, sample: Table, in_the_model: list[str]) -> Subgroups:
    listed = population.labels(name)
    labels = in_natural_order(listed.unique())
    if len(labels) > limits.CATEGORIES:
        raise InputError(
            f"{population.name}: --subgroups '{name}' has {len(labels):,} levels, and the limit is "
            f"{limits.CATEGORIES}. Merge them into bands."
        )
    sampled = pd.Index(labels).get_indexer(sample.labels(name)) if sample.find(name) else None
    if sampled is not None and (sampled < 0).any():
        sample.notify(
            f"'{name}' has gaps, or levels that {population.name} lacks, so the subgroups get no direct estimates."
        )
        sampled = None
    column = population.column(name)
    if column not in map(population.find, in_the_model):
        population.notify(
            f"'{column}' is not in the model, so its subgroups differ only in their mix of the covariates. "
            "To estimate a gap between them, add it to the formula or to --varying."
        )
    return Subgroups(column, labels, pd.Index(labels).get_indexer(listed), sampled)
