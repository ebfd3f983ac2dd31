"""Each direct estimate given all the others, with every local scale that only it informs integrated out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.families.area.conditional import AreaState
from sae_stan.families.area.local_scales import LocalPrior
from sae_stan.parts.nested_error import effect_given


@dataclass(frozen=True)
class LeftOutEstimates:
    """Some estimates, each against what the other estimates say of its area. Arrays are (draw, estimate)."""

    error: Floats
    sampling_variance: Floats
    effect_variance: Floats  # of the area's mean, given the others
    area_local: Floats
    area_floor: Floats
    tau_area_squared: Floats
    tau_source_squared: Floats
    nested: bool

    @classmethod
    def of(cls, state: AreaState, area: Integers, depth: Integers, nested: bool) -> LeftOutEstimates:
        shape = state.residual.shape

        def own(values: Floats) -> Floats:
            return np.broadcast_to(values, shape)[depth, :, area].T

        def of_area(values: Floats | float) -> Floats:
            return np.broadcast_to(values, shape[1:])[:, area]

        others = np.broadcast_to(state.precision, shape)[:, :, area] * (np.arange(shape[0])[:, None] != depth)[:, None]
        effect, variance = effect_given(
            of_area(state.area_floor + state.area_variance),
            others.sum(axis=0),
            (others * state.residual[:, :, area]).sum(axis=0),
        )
        return cls(
            error=own(state.residual) - effect,
            sampling_variance=own(state.sampling_variance),
            effect_variance=variance,
            area_local=of_area(state.area_variance / state.tau_area_squared),
            area_floor=of_area(state.area_floor),
            tau_area_squared=of_area(state.tau_area_squared),
            tau_source_squared=own(state.tau_source_squared),
            nested=nested,
        )

    def among(self, chosen: Mask) -> LeftOutEstimates:
        if chosen.all():
            return self
        return replace(self, **{name: values[:, chosen] for name, values in vars(self).items() if name != "nested"})

    def log_density_beside_others(self, source_prior: LocalPrior) -> Floats:
        known = self.sampling_variance + self.effect_variance
        return _log_mixture(self.error, known, self._source_scale(self.area_local), source_prior)

    def log_density_alone(self, area_prior: LocalPrior, source_prior: LocalPrior) -> Floats:
        """An area's only estimate is also all that informs the area's local scale."""
        known = self.sampling_variance + self.area_floor
        terms = [
            np.log(weight)
            + _log_mixture(self.error, known + self.tau_area_squared * node, self._source_scale(node), source_prior)
            for node, weight in zip(area_prior.nodes, area_prior.weights, strict=True)
        ]
        return np.logaddexp.reduce(terms)

    def replicate(self, alone: Mask, area_prior: LocalPrior, source_prior: LocalPrior, rng: Generator) -> Floats:
        """A fresh error for each estimate."""
        shape = self.error.shape
        area_local = np.where(alone, area_prior.draw(rng, shape), self.area_local)
        effect_variance = np.where(alone, self.area_floor + self.tau_area_squared * area_local, self.effect_variance)
        variance = (
            self.sampling_variance + effect_variance + self._source_scale(area_local) * source_prior.draw(rng, shape)
        )
        return np.sqrt(variance) * rng.standard_normal(shape)

    def _source_scale(self, area_local: Floats) -> Floats:
        return self.tau_source_squared * area_local if self.nested else self.tau_source_squared


def _log_mixture(error: Floats, known: Floats, scale: Floats, prior: LocalPrior) -> Floats:
    """The log density of N(error | 0, known + scale lambda^2), averaged over the prior of lambda^2."""
    half_square = 0.5 * error**2
    least = half_square / (known + scale * prior.nodes[-1])  # taken out, so that the sum cannot underflow
    total = np.zeros(error.shape)
    for node, weight in zip(prior.nodes, prior.weights, strict=True):
        precision = 1 / (known + scale * node)
        total += weight * np.sqrt(precision) * np.exp(least - half_square * precision)
    return np.log(total) - least - 0.5 * np.log(2 * np.pi)
