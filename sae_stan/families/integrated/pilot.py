"""Quick EM fits that centre and scale Stan's parameters. They change the speed, never the posterior."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit

from sae_stan.arrays import Floats
from sae_stan.families.integrated.scaled import Scaled

_ITERATIONS = 25
_BORROWED_UNITS = 10  # steadies the variance of a small area
_T_DF = 5  # of the errors in the robust pilot
_WIDEST = 1.5  # about the SD of a logit whose prior is all that is known


@dataclass(frozen=True)
class EffectFit:
    """The coefficients and area effects, given the ratio of area to error variance."""

    cross: Floats  # of (x, y), with the effects integrated out
    contrast: Floats  # (-coefficients, 1), which turns (x, y) into a residual
    effects: Floats
    precision: Floats  # of each effect, in units of the error's
    ratio: float

    def next_ratio(self, variance: float) -> float:
        """One pseudo-area keeps it off zero, where the posterior has little mass."""
        squares = self.effects @ self.effects / variance + (1 / self.precision).sum()
        return float((squares + self.ratio + 1 / self.precision.mean()) / (len(self.effects) + 1))

    @property
    def log_ratio_sd(self) -> float:
        reliability = 1 - 1 / (self.ratio * self.precision)
        return float((0.5 * reliability @ reliability + _WIDEST**-2) ** -0.5)


@dataclass(frozen=True)
class DiscountPilot:
    fit: EffectFit
    survey_units: float
    survey_variance: float
    units: Floats  # the rest are of the non-probability sample, by area
    squares: Floats
    variances: Floats
    discounts: Floats

    @property
    def mean_discount(self) -> tuple[float, float]:
        """Its estimate, kept a standard error below 1, and that error on the logit scale."""
        error = np.sqrt(2 / self.survey_units + 2 / self.units.sum())
        mean = min(self.discounts[self.units > 0].mean(), np.exp(-error))
        return mean, min(error / (1 - mean), 1.0)


def fit_effects(cross: Floats, totals: Floats, ratio: float) -> EffectFit:
    precision = totals[:, 0] + 1 / ratio
    cross = cross - totals.T @ (totals / precision[:, None])
    contrast = np.append(-np.linalg.solve(cross[:-1, :-1], cross[:-1, -1]), 1)
    return EffectFit(cross, contrast, totals @ contrast / precision, precision, ratio)


def fit_discounts(scaled: Scaled, to_survey: Floats | None = None) -> DiscountPilot:
    """`to_survey` is the program's `structural_map`, where the non-probability sample has a linear bias."""
    survey = scaled.survey
    units = scaled.nonprob.count
    area_cross = scaled.nonprob.area_cross
    if to_survey is not None:
        area_cross = to_survey.T @ area_cross @ to_survey
    totals = area_cross[:, 0]
    survey_units = len(survey.weight)
    discounts = np.full(len(units), 0.5)
    ratio = 0.3
    variance = 1.0
    for _ in range(_ITERATIONS):
        cross = survey.cross + np.tensordot(discounts, area_cross, 1)
        fit = fit_effects(cross, survey.totals + discounts[:, None] * totals, ratio)
        squared_effect = fit.effects**2 + variance / fit.precision
        survey_added, added = (
            squared_effect * sums[:, 0] - 2 * fit.effects * (sums @ fit.contrast) for sums in (survey.totals, totals)
        )
        survey_squares = fit.contrast @ survey.cross @ fit.contrast + survey_added.sum()
        squares = np.maximum(area_cross @ fit.contrast @ fit.contrast + added, 0)
        variances = (squares + _BORROWED_UNITS * squares.sum() / units.sum()) / (units + _BORROWED_UNITS)
        # Discounts stop at 1, so the areas that are more precise than the survey inform its variance.
        order = np.argsort(variances)
        pooled = (survey_squares + np.cumsum(squares[order])) / (survey_units + np.cumsum(units[order]))
        variance = min(survey_squares / survey_units, pooled.min())
        discounts = np.minimum(variance / variances, 1)
        ratio = fit.next_ratio(variance)
    return DiscountPilot(fit, survey_units, survey_squares / survey_units, units, squares, variances, discounts)


def beta_guide(pilot: DiscountPilot) -> dict[str, Any]:
    """Stan's data for discounts from a common beta distribution."""
    present = pilot.units > 0
    units = pilot.units
    # One scoring step from the steadied variance: the area's own log variance if large, and unbiased if small.
    log_variance = np.log(pilot.variances) + pilot.squares / np.maximum(units, 1) / pilot.variances - 1
    mean, mean_sd = pilot.mean_discount
    noise = np.median(2 / units[present])
    areas = present.sum()
    spread = max(np.log(pilot.variances[present]).var() - noise, noise / np.sqrt(areas))  # of the log discounts
    smaller_shape = min(mean, 1 - mean) * (1 - mean) / (mean * spread)
    return {
        "pilot_centre": np.array([np.log(pilot.fit.ratio), logit(mean), np.log(max(smaller_shape - 1, 1))]),
        "pilot_scale": np.array(
            [
                pilot.fit.log_ratio_sd,
                min(np.hypot(mean_sd, np.sqrt(spread / areas) / (1 - mean)), 1.0),
                min(np.sqrt(2 / areas) * (1 + noise / spread) + mean_sd, _WIDEST),
            ]
        ),
        "survey_units": float(pilot.survey_units),
        "survey_log_variance": np.log(pilot.survey_variance),
        "nonprob_log_variance": log_variance,
        "nonprob_squares": pilot.squares,
    }


def logit_guide(pilot: DiscountPilot, log_size: Floats) -> dict[str, Any]:
    """Stan's data for discounts whose logit is linear in the log sample size."""
    mean, mean_sd = pilot.mean_discount
    typical = np.average(log_size, weights=pilot.units)
    leverage = 0.5 * pilot.units * (log_size - typical)
    information = max(float(leverage @ (log_size - typical)), 0)
    return {
        "pilot_centre": np.array([np.log(pilot.fit.ratio), 1 / mean_sd]),
        "pilot_scale": np.array([pilot.fit.log_ratio_sd, 1.0]),
        "loss_scale": mean_sd * (1 - mean) / mean,
        "typical_log_size": max(typical, 0.5),  # the program needs it clear of zero
        "precision_growth": max(-leverage @ np.log(pilot.variances) / (information + 1), 0.0),
        "size_information": information,
    }


def mixture_guide(scaled: Scaled) -> dict[str, Any]:
    """Stan's data for the three-component model, from a fit with t errors."""
    both = scaled.both
    survey_units = len(scaled.survey.weight)
    sample = (np.arange(len(both.weight)) >= survey_units).astype(int)
    sizes = np.bincount(sample)
    variances = np.ones(2)
    trust = np.ones(len(sample))
    ratio = 0.3
    for _ in range(_ITERATIONS):
        units = replace(both, weight=both.weight * trust / variances[sample])
        fit = fit_effects(units.cross, units.totals, ratio)
        errors = both.values @ fit.contrast - fit.effects[both.area]
        squares = both.weight * (errors**2 + 1 / fit.precision[both.area])
        trust = (_T_DF + 1) / (_T_DF + squares / variances[sample])
        variances = np.bincount(sample, trust * squares) / sizes
        ratio = fit.next_ratio(1)
    error = np.sqrt((3 / sizes).sum())
    discount = min(variances[0] / variances[1], np.exp(-error))
    means = units.totals / units.totals[:, :1]
    deviations = units.values - means[units.area]
    return {
        "pilot_centre": np.array([np.log(ratio), logit(discount), sizes @ np.log(variances) / sizes.sum() + 1 / _T_DF]),
        "pilot_scale": np.array([fit.log_ratio_sd, min(error / (1 - discount), 1.0), np.sqrt(4 / sizes.sum())]),
        "area_precision": units.totals[:, 0] * (_T_DF + 1) / (_T_DF + 3),
        "area_means": means,
        "within_cross": deviations.T @ (deviations * units.weight[:, None]) * (_T_DF + 1) / (_T_DF + 3),
    }
