"""Read and check the direct estimates."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.families.area.covariates import Covariates, parse_area_formula, read_covariates
from sae_stan.families.area.transforms import Transform
from sae_stan.families.area.uncertainty import Uncertainty, smoothed, usable
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.design import require_full_rank
from sae_stan.tables.inputs import Inputs, Source
from sae_stan.tables.table import Table

_MOST_SOURCES = 100
_SYSTEMATIC = 0.01  # the level of the paired t tests, over all pairs of sources


@dataclass(frozen=True)
class DirectEstimates:
    """One entry for each row that holds an estimate, on the user's scale."""

    name: str
    covariates: Covariates
    estimate: Floats
    variance: Floats
    area: Integers  # position among all areas
    source: Integers  # position in `sources`
    sources: list[str]  # the reference source first, if there is one
    has_reference: bool


def read_direct(
    inputs: Inputs,
    uncertainty: Uncertainty,
    transform: Transform,
    data: Source,
    formula: str,
    area: str,
    source: str | None = None,
    reference_source: str | None = None,
    population: Source | None = None,
    smooth_variances: str | None = None,
) -> DirectEstimates:
    whole = inputs.read("data", data)
    listed = None if population is None else inputs.read("population", population)
    parsed = parse_area_formula(formula, whole, listed)
    rows = whole.complete(codes=[area, source] if source else [area])
    hint = "Choose rows with --where" + ("." if source else ", or name the column of sources with --source.")
    require_one_row_each(rows, [area, source] if source else [area], hint)
    # An empty row matters only as the record of an area that has no other.
    has_estimate = ~np.isnan(rows.numbers(parsed.response))
    codes = rows.codes(area)
    rows = rows.subset(has_estimate | ~codes.isin(codes[has_estimate]).to_numpy())
    rows, covariates = read_covariates(parsed, whole, rows, listed, area)
    covariates.areas.locate(rows, area)
    rows = rows.subset(~np.isnan(rows.numbers(parsed.response)))
    rows = rows.complete(numbers=[smooth_variances] if smooth_variances else uncertainty.columns)

    position = covariates.areas.locate(rows, area)
    estimate = rows.numbers(parsed.response)
    _require_enough_areas(rows, covariates, position)
    if np.ptp(estimate) == 0:
        raise InputError(f"{rows.name}: the response '{parsed.response}' is constant, so there is nothing to model.")
    transform.require_in_range(rows, estimate, parsed.response, area)
    sources, source_index = _list_sources(rows, source, reference_source)
    variance = uncertainty.variances(rows, estimate, area)
    if smooth_variances:
        variance = smoothed(rows, variance, estimate, source_index, smooth_variances, area)
    advice = "No survey estimate is exact. Correct it, or pass --smooth-variances with a column of sample sizes."
    problem = "gives a variance that is zero or negligible"
    rows.refuse(~usable(variance, estimate), uncertainty.columns[0], problem, advice, area=area)

    direct = DirectEstimates(
        parsed.response, covariates, estimate, variance, position, source_index, sources, reference_source is not None
    )
    unsampled = len(covariates.areas) - len(np.unique(position))
    if unsampled:
        rows.notify(f"no direct estimate for {counted(unsampled, 'area')}; the model alone predicts those.")
    if direct.has_reference:
        offsets = source_index[:, None] == np.arange(1, len(sources))
        names = [*covariates.names, *(f"the offset of {name}" for name in sources[1:])]
        require_full_rank(np.column_stack([covariates.matrix[position], offsets]), names, rows.name)
    else:
        _notice_systematic_differences(rows, direct)
    return direct


def _require_enough_areas(rows: Table, covariates: Covariates, position: Integers) -> None:
    """With fewer, tau would have no posterior variance, and neither would a prediction."""
    sampled = np.unique(position)
    columns = len(covariates.names)
    if len(sampled) < columns + 2:
        raise InputError(
            f"{rows.name}: too few areas have an estimate ({covariates.areas.named(sampled) or 'none'}). With "
            f"{counted(columns, 'design column')}, at least {columns + 2} are needed."
        )
    require_full_rank(covariates.matrix[sampled], covariates.names, f"{rows.name}, among the areas with an estimate")


def _list_sources(rows: Table, column: str | None, reference: str | None) -> tuple[list[str], Integers]:
    if column is None:
        if reference is not None:
            raise InputError("--reference-source names one of the sources in --source, so it needs that column.")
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
    wide = np.full((len(direct.covariates.areas), len(direct.sources)), np.nan)
    wide[direct.area, direct.source] = direct.estimate
    pairs = list(itertools.combinations(range(len(direct.sources)), 2))
    found = []
    for first, second in pairs:
        gaps = wide[:, first] - wide[:, second]
        gaps = gaps[~np.isnan(gaps)]
        if len(gaps) < 3:
            continue
        error = max(gaps.std(ddof=1) / np.sqrt(len(gaps)), 1e-12 * direct.estimate.std())
        if 2 * stdtr(len(gaps) - 1, -abs(gaps.mean()) / error) < _SYSTEMATIC / len(pairs):
            side = "above" if gaps.mean() > 0 else "below"
            found.append(f"{direct.sources[first]} runs {abs(gaps.mean()):.3g} {side} {direct.sources[second]}")
    if found:
        rows.notify(
            f"the sources differ systematically: on average {some(found, 3)}. The model takes every source as "
            "unbiased; --reference-source NAME trusts one, and gives each other an offset."
        )
    if pairs and np.bincount(direct.area).max() == 1:
        rows.notify("no area has two sources, so the data cannot tell source effects from area effects.")
