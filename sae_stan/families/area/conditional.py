"""Given the scales, each area mean is normal (equation 2.2 of Cahoy and Sedransk, 2025)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.families.area.local_scales import Prior
from sae_stan.families.area.scaled import ScaledEstimates
from sae_stan.families.contract import StanDraws


@dataclass(frozen=True)
class AreaState:
    """Some draws, for the areas with data. An area's absent sources have infinite sampling variance."""

    # The variances broadcast to the shapes given.
    residual: Floats  # (layer, draw, area): each estimate less its offset and x'beta
    sampling_variance: Floats  # (layer, 1 or draw, area), with its source's floor
    source_variance: Floats  # (layer, draw, area): the local part, a_ij
    area_variance: Floats  # (draw, area): the local part, A_i
    tau_area_squared: Floats  # (draw, 1)
    tau_source_squared: Floats  # broadcasts to (layer, draw, area)
    area_floor: Floats | float = 0.0  # (draw, 1)

    @cached_property
    def precision(self) -> Floats:
        return 1 / (self.sampling_variance + self.source_variance)

    @cached_property
    def total_precision(self) -> Floats:
        return self.precision.sum(axis=0)

    def effect(self) -> tuple[Floats, Floats]:
        """The conditional mean and variance of mu_i - x_i'beta."""
        variance = 1 / (1 / (self.area_floor + self.area_variance) + self.total_precision)
        return variance * (self.precision * self.residual).sum(axis=0), variance


def area_state(scaled: ScaledEstimates, stan: StanDraws, draws: slice | Integers, prior: Prior) -> AreaState:
    tau_squared = stan["global_variance"][draws]
    count = len(tau_squared)
    rows = scaled.in_layers
    several_sources = tau_squared.shape[1] > 1
    area_local = prior.local.from_raw(stan["area_raw"][draws]) if "area_raw" in stan else np.ones((count, 1))
    source_local: Floats | float = 1.0
    if "source_raw" in stan:
        source_local = scaled.stacked(prior.local.from_raw(stan["source_raw"][draws]), 1)
    adjusted = scaled.y[None, rows]
    if scaled.offset.any():
        adjusted = adjusted - np.pad(stan["offsets"][draws], ((0, 0), (1, 0)))[:, scaled.offset[rows]]
    known = scaled.variance[None, rows]
    tau_source_squared = tau_squared[None, :, 1:] if several_sources else np.zeros((1, 1, 1))
    if prior.floors and several_sources:
        known = known + stan["floor_variance"][draws][:, 1 + scaled.group[rows]]
        tau_source_squared = scaled.stacked(tau_squared[:, 1 + scaled.group[rows]], 1)
    return AreaState(
        residual=scaled.stacked(adjusted, 0) - stan["coefficients"][draws] @ scaled.x.T,
        sampling_variance=scaled.stacked(known, np.inf),
        source_variance=tau_source_squared * source_local * (area_local if prior.nested else 1),
        area_variance=tau_squared[:, :1] * area_local,
        tau_area_squared=tau_squared[:, :1],
        tau_source_squared=tau_source_squared,
        area_floor=stan["floor_variance"][draws, :1] if prior.floors else 0.0,
    )
