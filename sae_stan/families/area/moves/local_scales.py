"""Metropolis steps between the peaks of an area's horseshoe posterior, which NUTS crosses slowly.

An odd estimate can be put down to its source, to the other sources or to the area, and each reading is a peak.
Here the regression counts as one more source, the first, with a residual of zero and the areas' floor as its
sampling variance.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Mask
from sae_stan.families.area.conditional import AreaState

_ROUNDS = 3
_CONFLICT = 2.0**2  # a squared distance, in SDs, below which an area has one peak


def cross_peaks(state: AreaState, nested: bool, rng: Generator) -> AreaState:
    """Move each area's variances, and keep their posterior given the global scales and the coefficients."""
    depth, *shape = state.residual.shape

    def stacked(first: Floats | float, rest: Floats) -> Floats:
        return np.concatenate([np.broadcast_to(first, (1, *shape)), np.broadcast_to(rest, (depth, *shape))])

    residual = stacked(0, state.residual)
    sampling = stacked(state.area_floor, state.sampling_variance)
    tau_squared = stacked(state.tau_area_squared, state.tau_source_squared)
    precision = 1 / (sampling + tau_squared)
    # This choice does not look at the variances that will move, so it cannot bias them.
    centre = (precision * residual).sum(axis=0) / precision.sum(axis=0)
    chosen = (precision * (residual - centre) ** 2).sum(axis=0) > _CONFLICT
    areas = _Conflicts(residual[:, chosen], sampling[:, chosen], tau_squared[:, chosen], nested)
    variances = stacked(state.area_variance, state.source_variance)
    variances[:, chosen] = areas.move(variances[:, chosen], rng)
    return replace(state, area_variance=variances[0], source_variance=variances[1:])


@dataclass(frozen=True)
class _Conflicts:
    """Each array has a row a source, and a column for each area in each draw."""

    residual: Floats
    sampling_variance: Floats
    tau_squared: Floats
    nested: bool

    @cached_property
    def filled(self) -> Mask:
        return np.isfinite(self.sampling_variance)

    @cached_property
    def readings(self) -> Floats:
        """For each source that might be right, the variances that would explain how far the others lie from it."""
        distance = (self.residual[:, None] - self.residual) ** 2
        noise = self.sampling_variance[:, None] + self.sampling_variance
        return self.tau_squared + np.maximum(distance - _CONFLICT * noise, 0)

    def move(self, variances: Floats, rng: Generator) -> Floats:
        density = self.log_density(variances)
        for propose in (self.jump, self.swap) * _ROUNDS:
            proposed, threshold = propose(variances, rng)
            proposed_density = self.log_density(proposed)
            accept = proposed_density - density > threshold
            variances = np.where(accept, proposed, variances)
            density = np.where(accept, proposed_density, density)
        return variances

    def swap(self, variances: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Exchange two variances. Returns them with the gain in log density that accepts them."""
        choices = self.filled.sum(axis=0)
        layer = np.arange(len(variances))[:, None]
        first = rng.integers(choices)
        second = (first + rng.integers(1, choices)) % choices
        order = np.where(layer == first, second, np.where(layer == second, first, layer))
        # Barker's rule: where the peaks weigh the same, always swapping would only undo the last swap.
        return np.take_along_axis(variances, order, axis=0), rng.logistic(size=len(choices))

    def jump(self, variances: Floats, rng: Generator) -> tuple[Floats, Floats]:
        """Draw all the variances afresh about one reading. Unlike a swap, this can change the number of outliers."""
        reading = rng.integers(self.filled.sum(axis=0))
        typical = np.take_along_axis(self.readings, reading[None, None], axis=0)[0]
        proposed = np.where(self.filled, typical * rng.standard_cauchy(typical.shape) ** 2, variances)
        correction = self.log_proposal(proposed) - self.log_proposal(variances)
        return proposed, correction - rng.standard_exponential(len(reading))

    def log_proposal(self, variances: Floats) -> Floats:
        by_reading = np.sqrt(_squared_half_cauchy(variances / self.readings).prod(axis=1, where=self.filled))
        return np.log(by_reading.sum(axis=0, where=self.filled) + np.finfo(float).tiny)

    def log_density(self, variances: Floats) -> Floats:
        """Of the log variances, with the area mean integrated out."""
        local = variances / self.tau_squared
        precision = 1 / (self.sampling_variance + variances)
        if self.nested:
            local[1:] /= local[0]
        total = precision.sum(axis=0)
        centre = (precision * self.residual).sum(axis=0) / total
        by_source = np.log(np.where(self.filled, precision * _squared_half_cauchy(local), 1))
        return 0.5 * ((by_source - precision * (self.residual - centre) ** 2).sum(axis=0) - np.log(total))


def _squared_half_cauchy(local: Floats) -> Floats:
    """The square of the density of log(lambda^2), up to a constant."""
    return local / (1 + local) ** 2
