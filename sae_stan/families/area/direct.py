"""Read and check the direct estimates."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.families.area.covariates import Covariates, parse_area_formula, read_covariates
from sae_stan.families.area.spec import AreaRequest
from sae_stan.families.area.transforms import Transform, find_transform
from sae_stan.families.area.uncertainty import SamplingErrors, Uncertainty
from sae_stan.results.layout import Keys, Layout
from sae_stan.tables.areas import Areas, require_one_row_each
from sae_stan.tables.design import require_full_rank
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

_MOST_SOURCES = 100
_SYSTEMATIC = 0.01  # the level of the paired t tests, over all pairs of sources


@dataclass(frozen=True)
class DirectEstimates:
    """One entry for each row that the model uses."""

    name: str
    covariates: Covariates
    transform: Transform
    estimate: Floats  # on the user's scale
    variance: Floats  # on the modelled scale
    controlled: Mask  # those that are kept as their areas' values
    area: Integers  # position among all areas
    source: Integers  # position in `sources`
    sources: list[str]  # the reference source first, if there is one
    has_reference: bool
    is_smoothed: bool
    layout: Layout  # of every area, as if all its moments existed


def read_direct(inputs: Inputs, request: AreaRequest) -> DirectEstimates:
    area = request.area
    source = request.source
    transform = find_transform(request.transform, request.percent)
    uncertainty = Uncertainty.given(request)
    whole = inputs.read("data", request.data)
    listed = None if request.population is None else inputs.read("population", request.population)
    parsed = parse_area_formula(request.formula, whole, listed)
    rows = whole.complete(codes=[area, source] if source else [area])
    hint = "Choose rows with --where" + ("." if source else ", or name the column of sources with --source.")
    require_one_row_each(rows, [area, source] if source else [area], hint)
    # An empty row matters only as the record of an area that has no other.
    has_estimate = ~np.isnan(rows.numbers(parsed.response))
    codes = rows.codes(area)
    rows = rows.subset(has_estimate | ~codes.isin(codes[has_estimate]).to_numpy())
    covariates = read_covariates(parsed, whole, rows, listed, area)
    covariates.areas.locate(rows, area)
    rows = rows.subset(~np.isnan(rows.numbers(parsed.response)))
    rows = uncertainty.complete(rows)

    position = covariates.areas.locate(rows, area)
    estimate = rows.numbers(parsed.response)
    used = covariates.known[position]
    _require_enough_areas(rows, covariates, position[used])
    if np.ptp(estimate) == 0:
        raise InputError(f"{rows.name}: the response '{parsed.response}' is constant, so there is nothing to model.")
    transform.require_in_range(rows, estimate, parsed.response, area)
    sources, source_index = _list_sources(rows, source, request.reference_source)
    errors = uncertainty.read(rows, estimate, transform, source_index, area)
    has_reference = request.reference_source is not None
    is_smoothed = uncertainty.sizes is not None
    is_unbiased = source_index * has_reference == 0
    kept = _kept_as_controlled(rows, errors.controlled, is_unbiased, estimate, position, covariates.areas)
    pooling_variance = errors.modelled if is_smoothed or errors.controlled.any() else errors.own
    precision = np.where(is_unbiased & (kept | ~np.isin(position, position[kept])), 1 / pooling_variance, 0)
    layout = _pooled_layout(covariates, transform, estimate, errors, precision, position)
    direct = DirectEstimates(
        name=parsed.response,
        covariates=covariates,
        transform=transform,
        estimate=estimate[used],
        variance=errors.modelled[used],
        controlled=kept[used],
        area=position[used],
        source=source_index[used],
        sources=sources,
        has_reference=has_reference,
        is_smoothed=is_smoothed,
        layout=layout,
    )
    unsampled = int((covariates.known & (layout.n == 0)).sum())
    if unsampled:
        rows.notify(f"no direct estimate for {counted(unsampled, 'area')}; the model alone predicts those.")
    if has_reference:
        offsets = direct.source[:, None] == np.arange(1, len(sources))
        names = [*covariates.names, *(f"the offset of {name}" for name in sources[1:])]
        require_full_rank(np.column_stack([covariates.matrix[direct.area], offsets]), names, rows.name)
    else:
        _notice_systematic_differences(rows, direct)
    return direct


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
    covariates: Covariates,
    transform: Transform,
    estimate: Floats,
    errors: SamplingErrors,
    precision: Floats,
    area: Integers,
) -> Layout:
    """`direct` pools the sources by their sampling precision, or is the reference source alone."""
    areas = len(covariates.areas)
    total = group_sums(precision, area, areas)
    pooled = precision > 0
    share = precision[pooled] / total[area[pooled]]
    absent = np.where(total > 0, 0, np.nan)
    direct = absent + group_sums(share * estimate[pooled], area[pooled], areas)
    direct_se = absent + np.sqrt(group_sums(share**2 * errors.own[pooled], area[pooled], areas))
    count = np.bincount(area, minlength=areas)
    return Layout(Keys(covariates.areas.codes), [transform.quantity], count, direct[:, None], direct_se[:, None])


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
