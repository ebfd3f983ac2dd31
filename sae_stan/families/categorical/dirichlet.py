"""The Dirichlet prior on shares, alone or mixed with the uniform one, and its conjugate updates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, logit, softmax

from sae_stan.arrays import Floats, Integers
from sae_stan.families.categorical.pooling import per_category
from sae_stan.results.posterior import Parameter
from sae_stan.survey.counts import CountTable


def log_mass(counts: Floats, shape: Floats) -> Floats:
    """log B(shape + counts) / B(shape) over the last axis: the Dirichlet-multinomial mass, less its coefficient."""
    return _log_beta(shape + counts) - _log_beta(shape)


def _log_beta(shape: Floats) -> Floats:
    return gammaln(shape).sum(axis=-1) - gammaln(shape.sum(axis=-1))


def log_shape_prior(log_shape: Floats) -> Floats:
    """Up to a constant, when the mean share is uniform and the concentration has density 1 / (1 + x)^2."""
    concentration = np.exp(log_shape).sum(axis=-1)
    return log_shape.sum(axis=-1) - (log_shape.shape[-1] - 1) * np.log(concentration) - 2 * np.log1p(concentration)


def draw_dirichlet(shape: Floats, rng: Generator) -> Floats:
    if shape.max(axis=-1).min(initial=1) < 1:  # every Gamma of a row could underflow, so work with their logs
        return softmax(np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape, axis=-1)
    gammas = rng.standard_gamma(shape)
    return gammas / gammas.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class DirichletPrior:
    """Draws of `weight Dirichlet(shape) + (1 - weight) Dirichlet(1)`; with no weight, of the first part alone.

    The methods take an array of draws that broadcasts against all but the last axis of the counts.
    """

    shape: Floats  # (draw, category)
    weight: Floats | None = None

    def log_mass(self, draws: Integers, counts: Floats) -> Floats:
        pooled = _log_beta(self.shape[draws] + counts) - self._log_normaliser[draws]
        if self.weight is None:
            return pooled
        weight = self.weight[draws]
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(weight) + pooled, np.log1p(-weight) + self._unpooled(counts))

    def draw_shares(self, draws: Integers, counts: Floats, rng: Generator) -> Floats:
        """Shares from the posterior given each row of counts; from the prior, for a row of zeros."""
        shape = self.shape[draws]
        if self.weight is not None:
            chance = expit(logit(self.weight[draws]) + log_mass(counts, shape) - self._unpooled(counts))
            shape = np.where((rng.random(chance.shape) < chance)[..., None], shape, 1.0)
        return draw_dirichlet(shape + counts, rng)

    def new_shares(self, draws: Integers, areas: int, rng: Generator) -> Floats:
        return self.draw_shares(draws[:, None], np.zeros((areas, self.shape.shape[1])), rng)

    def parameters(self, table: CountTable) -> list[Parameter]:
        concentration = self.shape.sum(axis=1)
        return [
            *per_category("mean_share", table, self.shape / concentration[:, None]),
            Parameter("concentration", concentration, moments=0, is_scale=True),
            *([] if self.weight is None else [Parameter("pooled_weight", self.weight, is_scale=True)]),
        ]

    @cached_property
    def _log_normaliser(self) -> Floats:
        return _log_beta(self.shape)

    @staticmethod
    def _unpooled(counts: Floats) -> Floats:
        return log_mass(counts, np.ones(counts.shape[-1]))
