"""Cheap looks at the table that guide the sampler. They change its speed and mixing, never the posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import digamma, expit, log_expit

from sae_stan.arrays import Floats, Integers, blocks, spaced
from sae_stan.families.categorical.dirichlet import log_mass, log_shape_prior

_CANDIDATES = 200  # areas tried as anchors
_CLEARLY_UNLIKE = 8  # the log Bayes factor against two areas having the same shares
_STARTS = 8  # of each kind, in the search for modes
_MOST_MODES = 6
_NEGLIGIBLE = 12  # a mode whose log mass is this far below the best is dropped
_BOUND = 16  # on each coordinate; the concentration stays below its cap
_FLATTEST = 0.1  # a floor on the curvature at a mode


@dataclass(frozen=True)
class Mode:
    """A normal approximation at one peak of the posterior."""

    centre: Floats
    root: Floats  # the Cholesky factor of its covariance
    log_height: float

    @property
    def log_mass(self) -> float:
        return self.log_height + float(np.log(np.diag(self.root)).sum())


def overall_shares(counts: Floats) -> Floats:
    return (counts.sum(axis=0) + 1) / (counts.sum() + counts.shape[1])


def rough_concentration(counts: Floats) -> float:
    """A moment estimate, from how far Pearson's statistic exceeds its degrees of freedom."""
    expected = counts.sum(axis=1, keepdims=True) * overall_shares(counts)
    pearson = ((counts - expected) ** 2 / expected).sum()
    return float(counts.sum() / max(pearson / (counts.shape[1] - 1) - len(counts), 8))


def find_anchors(counts: Floats, most: int) -> Integers:
    """Areas that are clearly unlike one another, picked in turn to predict the table best."""
    candidates = np.lexsort([*counts.T, counts.sum(axis=1)])[::-1][spaced(len(counts), _CANDIDATES)]
    fit = np.empty((len(candidates), len(counts)))  # of every area, given each candidate's counts
    for block in blocks(len(candidates), counts.size):
        fit[block] = log_mass(counts, 1 + counts[candidates[block], None])
    # Gains count from the uniform prior's fit, or a tiny sample, which is unlike nothing, would come first.
    best = log_mass(counts, np.ones(counts.shape[1]))
    eligible = np.ones(len(candidates), dtype=bool)
    unlike = best[candidates] - fit[:, candidates] > _CLEARLY_UNLIKE
    anchors: list[int] = []
    while eligible.any() and len(anchors) < most:
        pick = np.where(eligible, np.maximum(best, fit).sum(axis=1), -np.inf).argmax()
        anchors.append(candidates[pick])
        best = np.maximum(best, fit[pick])
        eligible = eligible & unlike[pick]
    return np.array(anchors)


def negative_log_posterior(point: Floats, counts: Floats, unpooled: Floats | None) -> tuple[float, Floats]:
    """With its gradient. `point` is the log shape and then, given each area's `unpooled` mass, logit(2 weight - 1)."""
    categories = counts.shape[1]
    shape = np.exp(point[:categories])
    concentration = shape.sum()
    value = float(log_shape_prior(point[:categories]))
    gradient = 1 - shape * ((categories - 1) / concentration + 2 / (1 + concentration))
    terms = log_mass(counts, shape)
    sizes = counts.sum(axis=1, keepdims=True)
    slopes = digamma(counts + shape) - digamma(shape) - digamma(sizes + concentration) + digamma(concentration)
    if unpooled is None:
        return -(value + terms.sum()), -(gradient + shape * slopes.sum(axis=0))
    excess = expit(point[-1])
    pooled = terms + np.log1p(excess)
    terms = np.logaddexp(pooled, unpooled + log_expit(-point[-1]))
    chance = np.exp(pooled - terms)
    value += terms.sum() + log_expit(point[-1]) + log_expit(-point[-1])
    weight_slope = 1 - 2 * excess + excess * (chance * (1 - excess) / (1 + excess) - (1 - chance)).sum()
    return -value, -np.append(gradient + shape * (chance @ slopes), weight_slope)


def adaptive_mode(counts: Floats) -> Mode:
    return _climb(np.log(overall_shares(counts) * rough_concentration(counts)), counts, None)


def restricted_modes(counts: Floats) -> list[Mode]:
    """The peaks that matter, the heaviest first. Any group of like areas may be the pooled one."""
    unpooled = log_mass(counts, np.ones(counts.shape[1]))
    largest = np.argsort(-counts.sum(axis=1), kind="stable")[:_STARTS]
    typical = counts[np.union1d(largest, find_anchors(counts, _STARTS))] + 0.5
    shapes = [np.ones(counts.shape[1]), np.exp(adaptive_mode(counts).centre), *typical]
    modes = [_climb(np.append(np.log(shape), 0), counts, unpooled) for shape in shapes]
    modes.sort(key=lambda mode: -mode.log_mass)
    kept: list[Mode] = []
    for mode in modes:
        distances = [np.linalg.norm(np.linalg.solve(other.root, mode.centre - other.centre)) for other in kept]
        if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE and min(distances, default=np.inf) > 1:
            kept.append(mode)
    return kept[:_MOST_MODES]


def _climb(start: Floats, counts: Floats, unpooled: Floats | None) -> Mode:
    def gradient(point: Floats) -> Floats:
        return negative_log_posterior(point, counts, unpooled)[1]

    bounds = [(-_BOUND, _BOUND)] * len(start)
    start = np.clip(start, -_BOUND, _BOUND)
    peak = minimize(negative_log_posterior, start, (counts, unpooled), jac=True, bounds=bounds, tol=1e-13)
    hessian = np.array([gradient(peak.x + step) - gradient(peak.x - step) for step in 1e-4 * np.eye(len(start))]) / 2e-4
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return Mode(peak.x, np.linalg.cholesky(axes / np.maximum(curvature, _FLATTEST) @ axes.T), -float(peak.fun))
