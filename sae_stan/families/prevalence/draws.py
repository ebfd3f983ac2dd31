"""The draws of the model's parameters, and the rates that follow from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.random import Generator
from scipy.special import expit, logit

from sae_stan.arrays import Floats, Integers

_CLUSTER_NODES, _CLUSTER_WEIGHTS = hermegauss(21)
_GRID = 300
_LARGEST_LOGIT = 30.0


@dataclass(frozen=True)
class PrevalenceDraws:
    coefficients: Floats  # (draw, column): scaled beta, then the effects of the sampled levels
    area_effect: Floats  # (draw, sampled area)
    cluster_effect: Floats | None
    sds: Floats  # of the areas, of each varying factor, and last of any clusters

    def __len__(self) -> int:
        return len(self.sds)

    def subset(self, draws: Integers | slice) -> PrevalenceDraws:
        clusters = None if self.cluster_effect is None else self.cluster_effect[draws]
        return PrevalenceDraws(self.coefficients[draws], self.area_effect[draws], clusters, self.sds[draws])

    def rates(self, logits: Floats) -> Floats:
        """From logits (row, draw) that leave out the clusters' effects."""
        return expit(logits) if self.cluster_effect is None else average_over_clusters(logits, self.sds[:, -1])

    def rates_in(self, cluster: Integers, logits: Floats, rng: Generator) -> Floats:
        """The same, in named clusters. One past the sampled ones gets a fresh effect."""
        assert self.cluster_effect is not None
        others = cluster.max() + 1 - self.cluster_effect.shape[1]
        fresh = self.sds[:, -1] * rng.standard_normal((others, len(self)))
        return expit(logits + np.vstack([self.cluster_effect.T, fresh])[cluster])


def average_over_clusters(logits: Floats, sd: Floats) -> Floats:
    """E expit(logit + sd z) for (row, draw): the rate in an area of many clusters."""

    def by_quadrature(values: Floats) -> Floats:
        weights = _CLUSTER_WEIGHTS / _CLUSTER_WEIGHTS.sum()
        rates = np.zeros_like(values)
        for node, weight in zip(_CLUSTER_NODES, weights, strict=True):
            rates += weight * expit(values + sd * node)
        return np.minimum(rates, 1)

    if len(logits) <= _GRID:
        return by_quadrature(logits)
    # The result's logit is almost linear in the logit given, so many rows can share a grid.
    logits = np.clip(logits, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    grid = np.linspace(logits.min(axis=0), logits.max(axis=0) + 1e-6, _GRID)
    averaged = logit(np.minimum(by_quadrature(grid), expit(_LARGEST_LOGIT)))
    return expit(np.column_stack([np.interp(*draw) for draw in zip(logits.T, grid.T, averaged.T, strict=True)]))
