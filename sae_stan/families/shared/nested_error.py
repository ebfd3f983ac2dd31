"""The nested error model, y_ij = x_ij'beta + v_i + e_ij with v_i normal: what each area's units say of v_i."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sae_stan.arrays import Floats, Integers

MANY_UNITS = 50  # one unit among this many barely moves its area's effect


def effect_given(area_variance: Floats, precision: Floats, weighted_residuals: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of v_i, from the sums over its units of 1 / var(e) and of (y - x'beta) / var(e)."""
    variance = area_variance / (1 + area_variance * np.maximum(precision, 0))
    return variance * weighted_residuals, variance


class AreaMembers:
    """Some units, with all the others of their areas."""

    def __init__(self, area: Integers, areas: int) -> None:
        self._area = area
        cells = np.ones(len(area)), (np.arange(len(area)), area)
        self._membership = sparse.csr_array(cells, shape=(len(area), areas))

    def effect_given_others(
        self, area_variance: Floats, precision: Floats, residuals: Floats, own: Integers
    ) -> tuple[Floats, Floats]:
        """For each unit in `own`, its area's effect given the area's other units. Arrays are (draw, unit)."""
        other_precision = self._sum_over_other_units(precision, own)
        other_weighted_residuals = self._sum_over_other_units(precision * residuals, own)
        return effect_given(area_variance, other_precision, other_weighted_residuals)

    def _sum_over_other_units(self, values: Floats, own: Integers) -> Floats:
        return (values @ self._membership)[:, self._area[own]] - values[:, own]


def log_normal(squared_error: Floats, variance: Floats | float) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + squared_error / variance)


def rank_above(cross: Floats, noise: float) -> int:
    """The rank of a matrix of cross products, counting eigenvalues up to `noise` as rounding error."""
    return int((np.linalg.eigvalsh(cross) > noise).sum())
