"""Read and check published direct estimates, keyed by area, period and source."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.geography.boundaries import Boundaries
from sae_stan.geography.neighbours import Neighbours, read_neighbours
from sae_stan.options.survey import PublishedOptions
from sae_stan.parts.transforms import Transform, find_transform
from sae_stan.results.layout import Keys, Layout, Quantity
from sae_stan.survey.area_periods import AreaPeriods, cell_covariates
from sae_stan.survey.periods import read_error_correlation, read_periods
from sae_stan.survey.uncertainty import SamplingErrors, Uncertainty
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import INTERCEPT, require_full_rank
from sae_stan.tables.names import as_text
from sae_stan.tables.table import Table

_FEWEST_AREAS = 3
_MOST_SOURCES = 100
_SYSTEMATIC = 0.01  # the level of the paired t tests, over all pairs of sources
_ZERO_ADVICE = (
    "--transform {} cannot take a rate of exactly 0{}. Do not empty it, which biases the rest: use --transform "
    "arcsine with --smooth-variances, or `sae-stan fit prevalence`."
)


@dataclass(frozen=True)
class DirectEstimates:
    """The cells are the rows of `layout`. From `cell` on, there is an entry for each estimate that the model uses."""

    name: str
    areas: Areas
    transform: Transform
    is_smoothed: bool
    layout: Layout  # as if all its moments existed
    steps: Floats  # each period's time
    error_correlation: Sequence[float]
    coefficient_names: Sequence[str]
    covariates: Floats  # (cell, column), with NaN for a cell that gets no estimate
    sources: list[str]  # the reference source first, if there is one
    has_reference: bool
    neighbours: Callable[[], Neighbours]  # only a model of space asks
    notices: list[str]
    cell: Integers
    source: Integers  # position in `sources`
    estimate: Floats  # on the user's scale
    variance: Floats  # on the modelled scale
    controlled: Mask  # those that are kept as their cells' values

    @property
    def area(self) -> Integers:
        return self.cell // len(self.steps)

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.coefficient_names


def read_published(inputs: Inputs, options: PublishedOptions, boundaries: Boundaries | None) -> DirectEstimates:
    transform = find_transform(options.transform, options.percent)
    uncertainty = Uncertainty.given(options)
    tables, cells = _read_tables(inputs, options)
    formula = parse_formula(options.formula, *tables)
    response = formula.response
    if formula.response_variables != [response]:
        raise InputError(
            f"The response must be a plain column, in the units of its standard errors, not '{response}'. "
            "For logs or logits use --transform."
        )
    # An empty row matters only as the record of a cell that has no other.
    has_estimate = ~np.isnan(tables[0].numbers(response))
    cell = cells.locate(tables[0])
    described = tables[0].subset(has_estimate | ~np.isin(cell, cell[has_estimate]))
    names, covariates = cell_covariates(formula, cells, [described, *tables[1:]], cell[has_estimate])
    rows = uncertainty.complete(tables[0].subset(has_estimate))
    cell = cells.locate(rows)
    estimate = rows.numbers(response)
    known = ~np.isnan(covariates[:, 0])
    used = known[cell]

    steps, error_correlation = _steps(cells, cell[used], rows, options)
    _require_enough(rows, cells, np.unique(cell[used]), names, covariates)
    if np.ptp(estimate) == 0:
        raise InputError(f"{rows.name}: the response '{response}' is constant, so there is nothing to model.")
    named_by = f"{as_text(options.area)},{options.time}" if options.time else options.area
    _require_in_range(transform, rows, response, named_by)
    sources, source = _list_sources(rows, options.source, options.reference_source)
    errors = uncertainty.read(rows, estimate, transform, source, named_by)
    has_reference = options.reference_source is not None
    is_smoothed = uncertainty.sizes is not None
    is_unbiased = source * has_reference == 0
    kept = _kept_as_controlled(rows, errors.controlled, is_unbiased, estimate, cell, cells.areas)
    pooling_variance = errors.modelled if is_smoothed or errors.controlled.any() else errors.own
    precision = np.where(is_unbiased & (kept | ~np.isin(cell, cell[kept])), 1 / pooling_variance, 0)
    direct = DirectEstimates(
        name=response,
        areas=cells.areas,
        transform=transform,
        is_smoothed=is_smoothed,
        layout=_pooled_layout(cells, transform, estimate, errors, precision, cell),
        steps=steps,
        error_correlation=error_correlation,
        coefficient_names=names,
        covariates=covariates,
        sources=sources,
        has_reference=has_reference,
        neighbours=lambda: read_neighbours(inputs, options, boundaries, cells.areas.codes),
        notices=inputs.notices,
        cell=cell[used],
        source=source[used],
        estimate=estimate[used],
        variance=errors.modelled[used],
        controlled=kept[used],
    )
    predicted = int((known & (direct.layout.n == 0)).sum())
    if predicted:
        noun = "area-period" if cells.periods else "area"
        rows.notify(f"no direct estimate for {counted(predicted, noun)}; the model alone predicts those.")
    if has_reference:
        offsets = direct.source[:, None] == np.arange(1, len(sources))
        columns = [*names, *(f"the offset of {name}" for name in sources[1:])]
        require_full_rank(np.column_stack([covariates[direct.cell], offsets]), columns, rows.name)
    else:
        _notice_systematic_differences(rows, direct)
    return direct


def _read_tables(inputs: Inputs, options: PublishedOptions) -> tuple[list[Table], AreaPeriods]:
    """The data and any population. That has one row an area or, with the column of periods, an area and period."""
    area = options.area
    time = options.time
    keys = [area, *filter(None, [time, options.source])]
    whole = inputs.read("data", options.data)
    tables = [whole.complete(codes=keys)]
    others = "" if len(keys) > 1 else ", or name the column of sources with --source"
    require_one_row_each(tables[0], keys, f"Choose rows with --where{others}.")
    if options.population is not None:
        listed = inputs.read("population", options.population)
        keys = [area, time] if time and listed.find(time) else [area]
        tables.append(listed.complete(codes=keys))
        others = f"give the periods in a column named '{time}'" if time else "choose rows with --where"
        require_one_row_each(tables[1], keys, f"Keep one, or {others}.")
    periods = read_periods(time, [table for table in tables if table.find(time)]) if time else None
    cells = AreaPeriods(area, list_areas(area, whole if len(tables) == 1 else tables[1]), periods)
    if periods and (repeated := np.flatnonzero(np.bincount(cells.locate(tables[0])) > 1)).size:
        raise InputError(f"{whole.name}: more than one row is for {some(cells.names[repeated])}. Keep one.")
    return tables, cells


def _steps(
    cells: AreaPeriods, cell: Integers, rows: Table, options: PublishedOptions
) -> tuple[Floats, Sequence[float]]:
    """Each period's time in steps, and the correlation of errors that are 1, 2, ... steps apart."""
    if cells.periods is None:
        return np.zeros(1), ()
    has_data = np.bincount(cell % len(cells.periods), minlength=len(cells.periods)) > 0
    steps = cells.periods.steps(has_data, rows)
    given = options.error_correlation
    return steps, () if given is None else read_error_correlation(given, steps, has_data, cells.periods)


def _require_in_range(transform: Transform, rows: Table, column: str, area: str) -> None:
    if transform.lower is None:
        return
    if transform.upper is None:
        advice = "--transform log needs values above zero."
    elif transform.upper == 1:
        advice = f"--transform {transform.name} needs rates between 0 and 1; for per cents, pass --percent."
    else:
        advice = "--percent needs rates between 0 and 100."
    estimates = rows.numbers(column)
    rows.refuse(estimates != np.clip(estimates, *transform.bounds), column, "is out of range", advice, area=area)
    if transform.upper is not None:
        advice = _ZERO_ADVICE.format(transform.name, f" or {transform.upper:g}" if transform.is_bounded else "")
    rows.refuse(~transform.takes(estimates), column, "is out of range", advice, area=area)
    if transform.upper == 100 and estimates.max() <= 1:
        rows.notify(f"--percent was given, but '{column}' never passes 1. If it holds shares, leave --percent out.")


def _kept_as_controlled(
    rows: Table, controlled: Mask, is_unbiased: Mask, estimate: Floats, area: Integers, areas: Areas
) -> Mask:
    """A controlled estimate is its area's value, unless its source has an offset or another such contradicts it."""
    candidate = controlled & is_unbiased
    distinct_values = pd.Series(np.where(candidate, estimate, np.nan)).groupby(area).transform("nunique").to_numpy()
    kept = candidate & (distinct_values == 1)
    unsettled = np.setdiff1d(area[controlled], area[kept])
    if len(unsettled):
        rows.notify(
            f"the controlled estimates of {areas.named(unsettled)} disagree, or are not from the reference source, "
            "so the model weighs them with the rest."
        )
    return kept


def _pooled_layout(
    cells: AreaPeriods,
    transform: Transform,
    estimate: Floats,
    errors: SamplingErrors,
    precision: Floats,
    cell: Integers,
) -> Layout:
    """`direct` pools the sources by their sampling precision, or is the reference source alone."""
    total = group_sums(precision, cell, len(cells))
    pooled = precision > 0
    share = precision[pooled] / total[cell[pooled]]
    absent = np.where(total > 0, 0, np.nan)
    direct = absent + group_sums(share * estimate[pooled], cell[pooled], len(cells))
    direct_se = absent + np.sqrt(group_sums(share**2 * errors.own[pooled], cell[pooled], len(cells)))
    keys = Keys(cells.areas.codes, cells.periods.names if cells.periods else None)
    mean = Quantity("mean", lower=transform.lower, upper=transform.upper)
    return Layout(keys, [mean], np.bincount(cell, minlength=len(cells)), direct[:, None], direct_se[:, None])


def _require_enough(
    rows: Table, cells: AreaPeriods, sampled: Integers, names: Sequence[str], covariates: Floats
) -> None:
    """With fewer, tau would have no posterior variance, and neither would a prediction."""
    what = "areas and periods" if cells.periods else "areas"
    if len(sampled) < len(names) + 2 or (
        cells.periods and len(np.unique(sampled // len(cells.periods))) < _FEWEST_AREAS
    ):
        spread = f", in {_FEWEST_AREAS} areas or more" if cells.periods else ""
        raise InputError(
            f"{rows.name}: too few {what} have an estimate ({some(cells.names[sampled]) or 'none'}). With "
            f"{counted(len(names), 'design column')}, at least {len(names) + 2} are needed{spread}."
        )
    require_full_rank(covariates[sampled], names, f"{rows.name}, among the {what} with an estimate")


def _list_sources(rows: Table, column: str | None, reference: str | None) -> tuple[list[str], Integers]:
    if column is None:
        return ["direct"], np.zeros(len(rows), dtype=int)
    codes = rows.codes(column)
    sources = sorted(codes.unique(), key=lambda name: (name != str(reference), name))
    if len(sources) > _MOST_SOURCES:
        raise InputError(
            f"{rows.name}: '{column}' has {len(sources):,} sources, and the limit is {_MOST_SOURCES}. "
            "Is it an ID column?"
        )
    if reference is not None and str(reference) not in sources:
        raise InputError(
            f"{rows.name}: no estimate has the source '{reference}'.{suggestion(str(reference), sources)} "
            f"The sources are {some(sources)}."
        )
    return sources, pd.Index(sources).get_indexer(codes)


def _notice_systematic_differences(rows: Table, direct: DirectEstimates) -> None:
    wide = np.full((len(direct.areas), len(direct.sources)), np.nan)
    wide[direct.area, direct.source] = direct.estimate
    pairs = list(itertools.combinations(range(len(direct.sources)), 2))
    differences = []
    for first, second in pairs:
        gaps = wide[:, first] - wide[:, second]
        gaps = gaps[~np.isnan(gaps)]
        if len(gaps) < 3:
            continue
        error = max(gaps.std(ddof=1) / np.sqrt(len(gaps)), 1e-12 * direct.estimate.std())
        if 2 * stdtr(len(gaps) - 1, -abs(gaps.mean()) / error) < _SYSTEMATIC / len(pairs):
            side = "above" if gaps.mean() > 0 else "below"
            differences.append(f"{direct.sources[first]} runs {abs(gaps.mean()):.3g} {side} {direct.sources[second]}")
    if differences:
        rows.notify(
            f"the sources differ systematically: on average {some(differences, 3)}. The model takes every source as "
            "unbiased; --reference-source NAME trusts one, and gives each other an offset."
        )
    if pairs and np.bincount(direct.area).max() == 1:
        rows.notify("no area has two sources, so the data cannot tell source effects from area effects.")
