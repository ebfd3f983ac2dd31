"""A quick, robust fit that centres and scales Stan's parameters. It changes the speed, never the posterior."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.families.unit.flexible.scaled import FlexibleUnits

_ROUNDS = 15
_STUDENT_DF = 6
_POOLED_UNITS = 10  # how far an area's variance is drawn to the pooled one
_WIDEST_BEND = 0.1
_EFFICIENCY = 0.9  # of a robust mean
_LEAST_CLUSTER_VARIANCE = 0.02  # as a share of the errors'


@dataclass(frozen=True)
class _RobustFit:
    """The nested error model, with Student's weights and a variance for each area."""

    coefficients: Floats
    covariance: Floats
    area_variance: float
    error_variance: float  # pooled
    squares: Floats  # each area's weighted sum of squared errors
    residuals: Floats
    robustness: Floats  # each unit's weight against outliers


def pilot_data(sample: FlexibleUnits) -> dict[str, Any]:
    units = sample.units
    area = units.area
    fit = _fit_robustly(sample)
    counted = _EFFICIENCY * units.weight * fit.robustness
    within_x = sample.within_x
    prediction = within_x @ fit.coefficients
    prediction -= _means(prediction, counted, area)[area]
    slope_count = np.bincount(area, counted * prediction**2) + 1e-9
    own_variance = (fit.squares / fit.error_variance + 1) / (units.area_count + 1)  # over the pooled one
    data: dict[str, Any] = {
        "coefficient_centre": fit.coefficients,
        "coefficient_root": np.linalg.cholesky(fit.covariance),
        "area_sd_centre": np.sqrt(fit.area_variance),
        "sigma_centre": np.sqrt(fit.error_variance),
        "slope_guess": 1 + np.bincount(area, counted * prediction * fit.residuals) / slope_count,
        "slope_count": slope_count,
        # Student's weights damp the differences in spread, so this takes more than the square root.
        "log_spread_guess": 0.5 * np.log(fit.error_variance) + 0.75 * np.log(own_variance),
        "spread_precision": 1.4 * np.maximum(units.area_count - 1, 0.1),
    }
    data["slope_bend"] = _bend(slope_count / fit.error_variance)
    data["spread_bend"] = _bend(data["spread_precision"])
    data["tail_bend"] = _bend(np.ones(len(area)))
    if units.clusters is not None:
        cluster = units.clusters.of_unit
        count = group_sums(counted, cluster, len(units.clusters.count))
        excess = np.average(
            _means(fit.residuals, counted, cluster) ** 2 / fit.error_variance - 1 / count, weights=count
        )
        data["cluster_y"] = _means(sample.y, counted, cluster)
        data["cluster_within_x"] = _means(within_x, counted, cluster)
        data["cluster_count"] = count
        data["cluster_bend"] = _bend(count)
        counted = counted / (1 + max(excess, _LEAST_CLUSTER_VARIANCE) * count)[cluster]
    data["level_count"] = np.bincount(area, counted)
    data["sample_y"] = _means(sample.y, counted, area)
    data["sample_within_x"] = _means(within_x, counted, area)
    return data


def _fit_robustly(sample: FlexibleUnits) -> _RobustFit:
    units = sample.units
    area = units.area
    robustness = np.ones(len(area))
    variance = np.ones(len(units.sampled))
    area_variance = 0.25
    for _ in range(_ROUNDS):
        precision = units.weight * robustness / variance[area]
        total = np.bincount(area, precision)
        shrinkage = total / (total + 1 / area_variance)
        taken = 1 - np.sqrt(1 - shrinkage)  # taking this share of its means from an area leaves independent errors
        mean_x = _means(units.x, precision, area)
        mean_y = _means(sample.y, precision, area)
        free_x = units.x - (taken[:, None] * mean_x)[area]
        covariance = np.linalg.inv(free_x.T @ (free_x * precision[:, None]))
        coefficients = covariance @ free_x.T @ (precision * (sample.y - (taken * mean_y)[area]))
        effect = shrinkage * (mean_y - mean_x @ coefficients)
        effect_variance = shrinkage / total
        area_variance = float(np.mean(effect**2 + effect_variance))
        residuals = sample.y - units.x @ coefficients - effect[area]
        squared = residuals**2 + effect_variance[area]
        robustness = (_STUDENT_DF + 1) / (_STUDENT_DF + squared / variance[area])
        squares = group_sums(units.weight * robustness * squared, area, len(total))
        pooled = float(squares.sum() / units.area_count.sum())
        variance = (squares + _POOLED_UNITS * pooled) / (units.area_count + _POOLED_UNITS)
    return _RobustFit(coefficients, covariance, area_variance, pooled, squares, residuals, robustness)


def _bend(precision: Floats) -> float:
    """A share of the least SD that can be told from zero, for effects that are each seen with this precision."""
    return min(0.4 * float(2 / (precision @ precision)) ** 0.25, _WIDEST_BEND)


def _means(values: Floats, weight: Floats, group: Integers) -> Floats:
    totals = np.bincount(group, weight)
    return group_sums((values.T * (weight / totals[group])).T, group, len(totals))
