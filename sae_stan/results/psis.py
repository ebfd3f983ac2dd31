"""Pareto-smoothed importance sampling (Vehtari et al., 2024), for many observations at once.

ArviZ takes one at a time, and importing it costs more than a small fit. The tests hold this to its numbers.
"""

from __future__ import annotations

import math

import numpy as np

from sae_stan.arrays import Floats, blocks

_FEWEST_DRAWS = 40
_PRIOR_DRAWS = 10  # the weight of the prior that draws each Pareto k toward 0.5


def leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Log weights (draw, observation) that take each observation out, and each one's Pareto k."""
    draws, count = log_likelihood.shape
    weights = np.full((count, draws), -np.log(draws))
    pareto_k = np.zeros(count)
    for block in blocks(count, 4 * draws):
        ratios = np.negative(log_likelihood[:, block].T, order="C", dtype=float)
        # Where the density barely depends on the draw there is nothing to smooth, and no tail to fit.
        with np.errstate(all="ignore"):
            varies = ~(np.ptp(ratios, axis=1) <= 1e-8)
            pareto_k[block][varies] = np.inf
            if draws >= _FEWEST_DRAWS:
                smoothed, shape = _smooth(ratios[varies])
                usable = np.isfinite(smoothed).all(axis=1)
                weights[block][np.flatnonzero(varies)[usable]] = smoothed[usable]
                pareto_k[block][varies] = np.where(np.isfinite(shape), shape, np.inf)
    return weights.T, pareto_k


def _smooth(log_ratios: Floats) -> tuple[Floats, Floats]:
    """Replace each row's largest ratios by the quantiles of a generalised Pareto fitted to them, and normalise."""
    draws = log_ratios.shape[1]
    size = math.ceil(min(0.2 * draws, 3 * math.sqrt(draws)))
    log_ratios -= log_ratios.max(axis=1, keepdims=True)
    rows = np.arange(len(log_ratios))[:, None]
    largest = np.argpartition(log_ratios, -size - 1, axis=1)[:, -size - 1 :]
    largest = largest[rows, np.argsort(log_ratios[rows, largest], axis=1)]
    cutoff = np.exp(log_ratios[rows, largest[:, :1]])
    tail = largest[:, 1:]
    shape, scale = _fit_pareto(np.exp(log_ratios[rows, tail]) - cutoff)
    quantiles = scale * np.expm1(-shape * np.log1p(-(np.arange(size) + 0.5) / size)) / shape
    smoothed = np.minimum(np.log(quantiles + cutoff), 0)
    log_ratios[rows, tail] = np.where(np.isfinite(shape), smoothed, log_ratios[rows, tail])
    return log_ratios - np.log(np.exp(log_ratios).sum(axis=1, keepdims=True)), shape[:, 0]


def _fit_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """The shape and scale of each sorted row, as columns, by the estimator of Zhang and Stephens (2009)."""
    size = excess.shape[1]
    points = 30 + int(math.sqrt(size))
    quartile = excess[:, [int(size / 4 + 0.5) - 1]]
    rates = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile) + 1 / excess[:, -1:]
    shapes = np.log1p(-rates[:, :, None] * excess[:, None]).mean(axis=2)
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max(axis=1, keepdims=True))
    rate = (weights * rates).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    return (size * shape + 0.5 * _PRIOR_DRAWS) / (size + _PRIOR_DRAWS), -shape / rate
