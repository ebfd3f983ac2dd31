"""Given the scales, each area mean is normal (equation 2.2 of Cahoy and Sedransk, 2025)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.families.area.local_scales import LocalPrior
from sae_stan.families.area.scaled import ScaledEstimates
from sae_stan.families.problem import StanDraws

_SWAPS = 3


@dataclass(frozen=True)
class AreaState:
    """Some draws, for the areas with data. An area's absent sources have infinite sampling variance."""

    residual: Floats  # (depth, draw, area): each estimate less its offset and x'beta
    sampling_variance: Floats  # (depth, 1, area)
    source_variance: Floats  # (depth, draw, area): a_ij
    area_variance: Floats  # (draw, area): A_i
    tau_area_squared: Floats  # (draw, 1)
    tau_source_squared: Floats

    @property
    def precision(self) -> Floats:
        return 1 / (self.sampling_variance + self.source_variance)

    def effect(self) -> tuple[Floats, Floats]:
        """The conditional mean and variance of mu_i - x_i'beta."""
        precision = self.precision
        variance = 1 / (1 / self.area_variance + precision.sum(axis=0))
        return variance * (precision * self.residual).sum(axis=0), variance


def area_state(
    scaled: ScaledEstimates, stan: StanDraws, draws: slice | Integers, prior: LocalPrior, nested: bool
) -> AreaState:
    tau_squared, coefficients = stan["global_variance"][draws], stan["coefficients"][draws]
    count, rows = len(tau_squared), len(scaled.y)
    tau_source_squared = tau_squared[:, 1:] if tau_squared.shape[1] > 1 else np.zeros((count, 1))
    area_local = prior.from_raw(stan["area_raw"][draws]) if "area_raw" in stan else np.ones((count, len(scaled.x)))
    source_local = prior.from_raw(stan["source_raw"][draws]) if "source_raw" in stan else np.ones((count, rows))
    adjusted = np.broadcast_to(scaled.y, (count, rows))
    if scaled.offset.any():
        adjusted = adjusted - np.pad(stan["offsets"][draws], ((0, 0), (1, 0)))[:, scaled.offset]
    return AreaState(
        residual=scaled.stacked(adjusted, 0) - coefficients @ scaled.x.T,
        sampling_variance=scaled.stacked(scaled.variance[None], np.inf),
        source_variance=tau_source_squared * scaled.stacked(source_local, 1) * (area_local if nested else 1),
        area_variance=tau_squared[:, :1] * area_local,
        tau_area_squared=tau_squared[:, :1],
        tau_source_squared=tau_source_squared,
    )


def swap_horseshoe_variances(state: AreaState, nested: bool, rng: Generator) -> AreaState:
    """Metropolis steps that exchange two of an area's variances, and keep their conditional posterior.

    An odd estimate can be put down to its source, to another source or to the area. Each reading is a
    peak, and NUTS crosses between them slowly.
    """
    filled = np.isfinite(state.sampling_variance)
    choices, shape = filled.sum(axis=0) + 1, state.area_variance.shape
    variances = np.concatenate([state.area_variance[None], state.source_variance])
    layer = np.arange(len(variances))[:, None, None]

    def holding(values: Floats) -> AreaState:
        return replace(state, area_variance=values[0], source_variance=values[1:])

    density = _log_density(state, filled, nested)
    for _ in range(_SWAPS):
        first = (rng.random(shape) * choices).astype(int)
        second = (first + 1 + (rng.random(shape) * (choices - 1)).astype(int)) % choices
        order = np.where(layer == first, second, np.where(layer == second, first, layer))
        proposed = np.take_along_axis(variances, order, axis=0)
        proposed_density = _log_density(holding(proposed), filled, nested)
        # Barker's rule: where the peaks weigh the same, always swapping would only undo the last swap.
        accept = proposed_density - density > rng.logistic(size=shape)
        variances, density = np.where(accept, proposed, variances), np.where(accept, proposed_density, density)
    return holding(variances)


def _log_density(state: AreaState, filled: np.ndarray, nested: bool) -> Floats:
    """Of the log variances, with the area mean integrated out."""
    precision, (mean, variance) = state.precision, state.effect()
    area_local = state.area_variance / state.tau_area_squared
    source_local = state.source_variance / (state.tau_source_squared * (area_local if nested else 1))
    by_source = np.log(np.where(filled, precision * source_local / (1 + source_local) ** 2, 1))
    misfit = (precision * (state.residual - mean) ** 2).sum(axis=0) + mean**2 / state.area_variance
    by_area = np.log(variance / state.area_variance * area_local / (1 + area_local) ** 2)
    return 0.5 * (by_source.sum(axis=0) + by_area - misfit)
