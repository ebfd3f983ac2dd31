"""A quick EM fit of the mixture, which centres and scales Stan's parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.parts.nested_error import log_normal

_ITERATIONS = 60


@dataclass(frozen=True)
class Pilot:
    stan_data: dict[str, Any]
    log_likelihood: float  # approximate, with the area effects integrated out
    errors: Floats  # each unit's
    p_outlier: Floats  # its chance of the wide component
    p_narrow: float
    is_at_floor: bool  # the narrow variance is held up only by the gaps between distinct responses


def fit_pilot(sample: ScaledUnits, floor: float) -> Pilot:
    """A few pseudo-observations in each update keep the fit off the edges, where the posterior has little mass."""
    x = sample.x
    y = sample.y
    area = sample.area
    weight = sample.weight
    areas = len(sample.sampled)
    both = np.column_stack([sample.x, sample.y])
    area_variance = 0.3
    narrow = 0.3
    wide = 1.5
    p = 0.7
    is_narrow = np.full(len(y), p)
    for _ in range(_ITERATIONS):
        precision = weight * (is_narrow / narrow + (1 - is_narrow) / wide)
        area_precision = group_sums(precision, area, areas)
        means = group_sums(both * precision[:, None], area, areas) / area_precision[:, None]
        effect_variance = 1 / (1 / area_variance + area_precision)
        deviations = both - means[area]
        between = effect_variance * area_precision / area_variance
        cross = deviations.T @ (deviations * precision[:, None]) + means.T @ (means * between[:, None])
        coefficients = np.linalg.solve(cross[:-1, :-1], cross[:-1, -1])
        effects = effect_variance * area_precision * (means[:, -1] - means[:, :-1] @ coefficients)
        errors = y - x @ coefficients - effects[area]
        squares = errors**2 + effect_variance[area]
        is_narrow = expit(logit(p) + 0.5 * np.log(wide / narrow) - squares * (0.5 / narrow - 0.5 / wide))
        in_narrow = weight * is_narrow
        in_wide = weight * (1 - is_narrow)
        narrow = max((in_narrow @ squares + narrow) / (in_narrow.sum() + 1), 2 * floor, 1e-12)
        wide = max((in_wide @ squares + 2 * narrow) / (in_wide.sum() + 1), 1.5 * narrow)
        p = (in_narrow.sum() + 1) / (weight.sum() + 2)
        area_variance = (effects @ effects + effect_variance.sum()) / max(areas - 2, 1)

    log_gap = np.log((wide - floor) / (narrow - floor))
    centre = [np.log(area_variance), np.log(narrow - floor) + (1 - p) * log_gap, np.log(np.expm1(log_gap)), logit(p)]
    reliability = effect_variance * area_precision
    information = np.diag([0.5 * reliability @ reliability + 0.5, 0.5, 0.5, 0.5])
    scores = _error_scores(squares, is_narrow, narrow, wide, p)
    information[1:, 1:] += scores.T @ (scores * weight[:, None])
    density = np.logaddexp(log_normal(squares, narrow) + np.log(p), log_normal(squares, wide) + np.log1p(-p))
    effect_cost = (effects**2 + effect_variance) / area_variance + np.log(area_variance / effect_variance) - 1
    stan_data = {
        "coefficient_centre": coefficients,
        "coefficient_root": _covariance_root(cross[:-1, :-1]),
        "scale_centre": np.array(centre),
        "scale_root": _covariance_root(information),
        "area_precision": area_precision,
        "area_x": means[:, :-1],
        "area_y": means[:, -1],
    }
    return Pilot(
        stan_data, float(weight @ density - 0.5 * effect_cost.sum()), errors, 1 - is_narrow, p, narrow <= 2 * floor
    )


def _error_scores(squares: Floats, is_narrow: Floats, narrow: float, wide: float, p: float) -> Floats:
    """Each unit's gradient in the last three of the program's `scales`, the floor aside."""
    by_narrow = 0.5 * is_narrow * (squares / narrow - 1)
    by_wide = 0.5 * (1 - is_narrow) * (squares / wide - 1)
    level = by_narrow + by_wide
    gap = (p * by_wide - (1 - p) * by_narrow) * (1 - narrow / wide)
    return np.column_stack([level, gap, is_narrow - p + level * p * (1 - p) * np.log(wide / narrow)])


def _covariance_root(information: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(information)).T
