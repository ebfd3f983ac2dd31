"""Find limits for the variance parameters that hold all but a negligible part of their posterior.

The search runs on the log of each tau and the logit of each share. It follows the profile, which is the highest that
the posterior gets with one parameter held fixed, so that a curved ridge stays inside the limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sae_stan.arrays import Floats
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel

DROP = 10.0  # the box ends where the profile of the log posterior has fallen by this much
_FARTHEST = 18.0  # past this, and past the next for a tau, the arithmetic is not to be trusted
_LARGEST_LOG_TAU = 7.0
_LEAST_CURVATURE = 0.25
_DIFFERENCE = 0.02
_IMPOSSIBLE = -1e12

LogDensity = Callable[[Floats], float]


@dataclass(frozen=True)
class Box:
    mode: Floats
    lower: Floats
    upper: Floats


def find_box(panel: Panel, prior_mean: float) -> Box:
    """`prior_mean` is that of each tau, in units of `panel.scale`."""
    highest = np.where(panel.is_tau, _LARGEST_LOG_TAU, _FARTHEST)

    def constrain(free: Floats) -> Floats:
        inside = free.clip(-_FARTHEST, highest)
        return np.where(panel.is_tau, np.exp(inside), special.expit(inside))

    def log_posterior(free: Floats) -> float:
        inside = free.clip(-_FARTHEST, highest)
        values = constrain(inside)
        log_prior = inside - np.where(panel.is_tau, values / prior_mean, 2 * np.logaddexp(0, inside))  # with Jacobians
        try:
            with np.errstate(invalid="ignore", divide="ignore"):
                log_likelihood = Conditional(panel, values).log_likelihood
        except np.linalg.LinAlgError:
            log_likelihood = np.nan
        height = log_likelihood + log_prior.sum() - np.abs(free - inside).sum()
        return float(height) if np.isfinite(height) else _IMPOSSIBLE

    mode = np.where(panel.is_tau, np.log(min(prior_mean, 1)) - 1, 0.0)
    for _ in range(3):
        mode, _ = _climb(log_posterior, mode, np.linalg.cholesky(_covariance(log_posterior, mode)), 0.05)
    covariance = _covariance(log_posterior, mode)
    lower, upper = (
        np.array([_limit(log_posterior, mode, covariance, index, direction) for index in range(len(mode))])
        for direction in (-1, 1)
    )
    return Box(constrain(mode), constrain(lower), constrain(upper))


def _climb(log_density: LogDensity, start: Floats, axes: Floats, tolerance: float) -> tuple[Floats, float]:
    """The highest point that can be reached from `start` along the columns of `axes`, and its height."""
    best = optimize.minimize(
        lambda distances: -log_density(start + axes @ distances),
        np.zeros(axes.shape[1]),
        method="BFGS",
        options={"gtol": tolerance, "eps": 1e-4},
    )
    return start + axes @ best.x, -best.fun


def _covariance(log_density: LogDensity, point: Floats) -> Floats:
    """That of a normal with the same curvature, made positive and kept within bounds."""
    steps = _DIFFERENCE * np.eye(len(point))
    hessian = np.zeros_like(steps)
    for i, j in zip(*np.tril_indices(len(point)), strict=True):
        corners = (a * b * log_density(point + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
        hessian[i, j] = sum(corners) / (2 * _DIFFERENCE) ** 2
    curvatures, axes = np.linalg.eigh(hessian)
    return (axes / np.abs(curvatures).clip(_LEAST_CURVATURE, 1e8)) @ axes.T


def _limit(log_density: LogDensity, mode: Floats, covariance: Floats, index: int, direction: int) -> float:
    """Step one parameter away from the mode, climbing in the others each time, until the profile has dropped enough."""
    others = np.arange(len(mode)) != index
    ridge = covariance[index] / covariance[index, index]  # how every parameter moves for a unit of this one
    across = covariance - np.outer(ridge, covariance[index])
    axes = np.zeros((len(mode), len(mode) - 1))
    axes[others] = np.linalg.cholesky(across[np.ix_(others, others)])

    top = log_density(mode)
    point = mode
    step = min(3 * np.sqrt(covariance[index, index]), 1.0)
    fall = 0.0
    while fall < DROP:
        reached, height = _climb(log_density, point + direction * step * ridge, axes, 0.5)
        ridge = (reached - point) / (direction * step)
        last_fall = max(top - height - fall, 1e-9)
        point = reached
        fall = top - height
        step *= np.clip((DROP + 1 - fall) / last_fall, 0.2, 2)  # aims just past the limit
    return float(point[index])
