"""The nested error model, y_ij = x_ij'beta + v_i + e_ij with v_i normal: what each area's units say of v_i."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.special import softmax

from sae_stan.arrays import Floats, Integers

MANY_UNITS = 50  # one unit among this many barely moves its area's effect


def effect_given(area_variance: Floats, precision: Floats, weighted_residuals: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of v_i, from the sums over its units of 1 / var(e) and of (y - x'beta) / var(e)."""
    variance = area_variance / (1 + area_variance * np.maximum(precision, 0))
    return variance * weighted_residuals, variance


@dataclass(frozen=True)
class ErrorMixture:
    """e ~ sum over k of shares_k N(0, variances_k / weight). Both are (draw, component)."""

    shares: Floats
    variances: Floats

    def by_component(self, error: Floats, weight: Floats | float = 1.0, added: Floats | float = 0.0) -> Floats:
        """The joint log density of (..., draw, unit) errors and each component, which is the first axis."""
        shape = (-1, *[1] * (error.ndim - 2), len(self.shares), 1)
        with np.errstate(divide="ignore"):
            log_shares = np.log(self.shares.T.reshape(shape))
        return log_shares + log_normal(error * error, added + self.variances.T.reshape(shape) / weight)

    def draw_precisions(self, error: Floats, weight: Floats | float, rng: Generator) -> Floats:
        """Of (draw, unit) errors, from a draw of their components. Given those, an area's effect is normal."""
        chances = softmax(self.by_component(error, weight), axis=0)
        component = (np.cumsum(chances[:-1], axis=0) < rng.random(error.shape)).sum(axis=0)
        return weight / np.take_along_axis(self.variances, component, axis=1)


def effect_given_others(
    area_variance: Floats, precision: Floats, residuals: Floats, area: Integers, own: Integers
) -> tuple[Floats, Floats]:
    """For each unit in `own`, its area's effect given the area's other units. Arrays are (draw, unit)."""
    cells = np.ones(len(area)), (np.arange(len(area)), area)
    membership = sparse.csr_array(cells, shape=(len(area), area.max(initial=0) + 1))

    def over_other_units(values: Floats) -> Floats:
        return (values @ membership)[:, area[own]] - values[:, own]

    return effect_given(area_variance, over_other_units(precision), over_other_units(precision * residuals))


def log_normal(squared_error: Floats, variance: Floats | float) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + squared_error / variance)


def rank_above(cross: Floats, noise: float) -> int:
    """The rank of a matrix of cross products, counting eigenvalues up to `noise` as rounding error."""
    return int((np.linalg.eigvalsh(cross) > noise).sum())
