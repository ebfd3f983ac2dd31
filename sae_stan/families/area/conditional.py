"""Given the scales, each area mean is normal (equation 2.2 of Cahoy and Sedransk, 2025)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.families.area.local_scales import LocalPrior
from sae_stan.families.area.scaled import ScaledEstimates
from sae_stan.families.contract import StanDraws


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
    tau_squared = stan["global_variance"][draws]
    coefficients = stan["coefficients"][draws]
    count = len(tau_squared)
    rows = len(scaled.y)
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
