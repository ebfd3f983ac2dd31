"""The scale on which incomes are modelled, and its choice by restricted maximum likelihood."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.parts.transforms import BoxCox, Transform
from sae_stan.survey.poverty_line import BEYOND_THE_SAMPLE

CLEAR_GAIN = 5  # in the restricted log likelihood
_GRID_POINTS = 11
_LEAST_POWER = 1e-3  # a smaller one is taken as the log


def income_scale(income: Floats, power: float | None, shift: float = 0.0) -> Transform:
    """With no power, incomes stay as they are. They come back within bounds, as exp() of a prediction has no mean."""
    least = float(income.min())
    most = float(income.max())
    if power is None:
        return Transform(None, 2 * least - most, 2 * most - least, is_bounded=True)
    return BoxCox("box-cox", min(least, least / BEYOND_THE_SAMPLE), most * BEYOND_THE_SAMPLE, True, power, shift)


class TransformSearch:
    """The restricted likelihood of the normal model for g(y) over the geometric mean of g'(y)."""

    def __init__(self, income: Floats, sample: ScaledUnits) -> None:
        self._income = income
        self._sample = sample

    def best_power(self) -> float:
        power = _maximise(lambda power: self.log_likelihood(power, 0.0), 0, 1)
        return power if power > _LEAST_POWER else 0.0

    def best_shift(self) -> float:
        """The likelihood is unbounded as the least shifted income nears zero, so the search stays away from there."""
        least = float(self._income.min())
        deviation = np.abs(self._income - np.median(self._income)).mean()
        ends = np.log([max(least, deviation / 100), max(least, 0) + 100 * deviation])
        log_least_shifted = _maximise(lambda value: self.log_likelihood(0.0, np.exp(value) - least), *ends)
        return float(np.exp(log_least_shifted)) - least

    def own_scale(self, power: float) -> float:
        """The log likelihood of the log, or at a power of 1 of the incomes as they are, which a shift leaves alone."""
        return self.log_likelihood(power, 0.0 if power == 0 else float(np.ptp(self._income) - self._income.min()))

    def log_likelihood(self, power: float, shift: float) -> float:
        """Up to a constant, at the best ratio of the two variances."""
        sample = self._sample
        count = sample.area_count
        shifted = self._income + shift
        slope = np.exp((power - 1) * np.average(np.log(shifted), weights=sample.weight))
        response = special.boxcox(shifted, power) / slope
        # The covariates are orthogonal. Taking them out changes no likelihood, and spares rounding errors.
        both = np.column_stack([sample.x, response - sample.x @ (sample.x.T @ response) / len(response)])
        means = group_sums(both * sample.weight[:, None], sample.area, len(count)) / count[:, None]
        both -= means[sample.area]
        within_cross = both.T @ (both * sample.weight[:, None])
        df = count.sum() - sample.x.shape[1]

        def deviance(log_ratio: float) -> float:
            inflation = 1 + np.exp(log_ratio) * count
            cross = within_cross + means.T @ (means * (count / inflation)[:, None])
            log_determinant = np.linalg.slogdet(cross[:-1, :-1])[1]
            log_squares = np.linalg.slogdet(cross)[1] - log_determinant
            return float(np.log(inflation).sum() + log_determinant + df * log_squares)

        return -0.5 * float(optimize.minimize_scalar(deviance, bounds=(-12, 8), method="bounded").fun)


def _maximise(function: Callable[[float], float], low: float, high: float) -> float:
    """A grid first, in case there are several peaks."""
    grid = np.linspace(low, high, _GRID_POINTS)
    best = int(np.argmax([function(point) for point in grid]))
    around = grid[max(best - 1, 0)], grid[min(best + 1, _GRID_POINTS - 1)]
    return float(optimize.minimize_scalar(lambda point: -function(point), bounds=around, method="bounded").x)
