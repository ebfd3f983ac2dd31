"""Model 5: normal logits, with one global variance or a local one for each category."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit, logsumexp

from sae_stan.arrays import Floats, Integers
from sae_stan.families.categorical.pooling import PooledDraws, Pooling, by_blocks, per_category
from sae_stan.families.contract import StanDraws, Tuning
from sae_stan.results.posterior import Parameter
from sae_stan.survey.counts import CountTable

_NEWTON_STEPS = 3
_POINTS = (4, 16)  # importance points for each area and draw: the fewest, in large tables, and the most
_POINT_CELLS = 8000  # points times logits for one draw, between those bounds


def log_shares(logits: Floats) -> Floats:
    """The log shares of every category, the reference last, from logits against it."""
    top = np.maximum(logits.max(axis=-1, keepdims=True), 0)
    log_reference = -top - np.log(np.exp(-top) + np.exp(logits - top).sum(axis=-1, keepdims=True))
    return np.concatenate([logits + log_reference, log_reference], axis=-1)


def logit_parameters(table: CountTable, stan: StanDraws, intercept_moments: int) -> list[Parameter]:
    return [
        Parameter("intercept", stan["intercept"], intercept_moments),
        Parameter("global_variance", np.exp(stan["log_global_variance"]), moments=0, is_scale=True),
        *per_category("local_variance", table, np.exp(stan["log_local_variance"]), moments=0, scale=True),
        Parameter("global_weight", stan["global_weight"], is_scale=True),
    ]


def bounds_intercept(table: CountTable) -> bool:
    """Whether the likelihood falls away on both sides of the intercept."""
    return bool(table.counts[:, -1].any() and table.counts[:, :-1].any())


@dataclass(frozen=True)
class Expansion:
    """A multinomial log likelihood to second order: score' b - b' (diag(curvature) - coupling coupling') b / 2."""

    score: Floats
    curvature: Floats
    coupling: Floats

    @classmethod
    def at(cls, logits: Floats, counts: Floats) -> Expansion:
        size = counts.sum(axis=-1, keepdims=True)
        shares = np.exp(log_shares(logits)[..., :-1])
        curvature = size * shares
        coupling = np.sqrt(size) * shares
        return cls(counts[..., :-1] + curvature * (logits - 1) - coupling * _dot(coupling, logits), curvature, coupling)

    def posterior(self, intercept: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
        """Under a normal prior: the mean, and a scale in whose units the precision is I - direction direction'."""
        scale = (self.curvature + 1 / variance) ** -0.5
        direction = self.coupling * scale
        scaled_score = (self.score + intercept / variance) * scale
        return (
            scale * (scaled_score + direction * _dot(direction, scaled_score) / (1 - _dot(direction, direction))),
            scale,
            direction,
        )


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...k,...k->...", first, second)[..., None]


def _sample_logits(counts: Floats) -> Floats:
    return np.log((counts[:, :-1] + 0.5) / (counts[:, -1:] + 0.5))


def global_local_pooling(table: CountTable) -> Pooling:
    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        intercept = stan["intercept"][:, None, None]
        weight = stan["global_weight"][:, None]
        global_variance = np.exp(stan["log_global_variance"])[:, None, None]
        local_variance = np.exp(stan["log_local_variance"])[:, None]
        log_odds = logit(weight) + stan["if_global"][..., -1] - stan["if_local"][..., -1]
        in_global = rng.random(log_odds.shape) < expit(log_odds)
        drawn = np.where(in_global[..., None], stan["if_global"][..., :-1], stan["if_local"][..., :-1])

        def new_shares(draws: Integers, areas: int) -> Floats:
            is_global = rng.random((len(draws), areas)) < weight[draws]
            spread = np.sqrt(np.where(is_global[..., None], global_variance[draws], local_variance[draws]))
            return np.exp(log_shares(intercept[draws] + spread * rng.standard_normal(spread.shape)))

        def log_predictive(draws: Integers, areas: Integers) -> Floats:
            cells = np.ix_(draws, areas)
            counts = table.counts[areas]
            logits = drawn[cells]
            is_global = in_global[cells]
            if_global, if_local = (
                integrate_logits(counts, intercept[draws], variance[draws], logits, is_own, rng)
                for variance, is_own in ((global_variance, is_global), (local_variance, ~is_global))
            )
            with np.errstate(divide="ignore"):
                return np.logaddexp(np.log(weight[draws]) + if_global, np.log1p(-weight[draws]) + if_local)

        every_draw = np.arange(len(weight))
        shares = by_blocks(lambda draws: np.exp(log_shares(drawn[draws])), every_draw, table.counts.size)
        parameters = logit_parameters(table, stan, intercept_moments=2 if bounds_intercept(table) else 0)
        return PooledDraws(shares, parameters, new_shares, log_predictive)

    expansion = Expansion.at(_sample_logits(table.counts), table.counts)
    return Pooling(table.stan_data | vars(expansion), Tuning(target_acceptance=0.9), interpret)


def integrate_logits(
    counts: Floats, intercept: Floats, variance: Floats, drawn: Floats, is_own: np.ndarray, rng: Generator
) -> Floats:
    """The log mass (draw, area) of the counts under normal logits, by importance sampling about their mode.

    Where the posterior's own logits, `drawn`, come from this component they are one of the points. That makes
    the reciprocal of the mixture's mass, which leave-one-out averages, unbiased however few the points are.
    """
    mode = _sample_logits(counts)
    for _ in range(_NEWTON_STEPS):
        mean, scale, direction = Expansion.at(mode, counts).posterior(intercept, variance)
        mode = mode + np.clip(mean - mode, -2, 2)
    root = np.sqrt(1 - _dot(direction, direction))
    log_weights = np.empty((int(np.clip(_POINT_CELLS // drawn[0].size, *_POINTS)), *is_own.shape))
    for point in range(len(log_weights)):
        noise = rng.standard_normal(drawn.shape)
        scaled = noise + direction * _dot(direction, noise) / (root * (1 + root))
        if point == 0:
            scaled = np.where(is_own[..., None], (drawn - mode) / scale, scaled)
        logits = mode + scale * scaled
        effects = (logits - intercept) / np.sqrt(variance)
        squares = _dot(scaled, scaled) - _dot(direction, scaled) ** 2 - _dot(effects, effects)
        log_weights[point] = (_dot(counts, log_shares(logits)) + squares / 2)[..., 0]
    log_volume = np.log(scale / np.sqrt(variance)).sum(axis=-1) - np.log(root[..., 0])
    return logsumexp(log_weights, axis=0) - np.log(len(log_weights)) + log_volume
