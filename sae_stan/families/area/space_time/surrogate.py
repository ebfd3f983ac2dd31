"""The log likelihood as Stan sees it: a polynomial through exact values, in a box that holds the posterior.

The search for the box runs on the log of each tau and the logit of each share. It follows the profile, which is the
highest that the posterior gets with one parameter held fixed, so that a curved ridge stays inside the limits.

The polynomial is a sparse one on [-1, 1]^d (Chkifa, Cohen and Schwab, 2014). A term is a product of one Newton
polynomial for each variable. Its node lies where all later terms are zero, so each new term costs one evaluation of
the function and changes no earlier coefficient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.special import expit

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel

DROP = 10.0  # the box ends where the profile of the log posterior has fallen by this much
_FARTHEST = 18.0  # past this, and past the next for a tau, the arithmetic is not to be trusted
_LARGEST_LOG_TAU = 7.0
_LEAST_CURVATURE = 0.25
_DIFFERENCE = 0.02
_IMPOSSIBLE = -1e12

LogDensity = Callable[[Floats], float]
_MOST_TERMS = 12_000
_MOST_DEGREE = 40
_ALWAYS_UP_TO = 3  # the total degree that is reached even where lower terms vanish
TOLERANCE = 0.02  # in log likelihood
_BEYOND = 0.05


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


@cache
def nodes() -> Floats:
    """Leja's sequence: each node is as far as it can be from those before, by the product of the distances."""
    candidates = np.cos(np.linspace(0, np.pi, 2001))
    chosen = [0.0]
    while len(chosen) <= _MOST_DEGREE:
        chosen.append(candidates[np.abs(candidates[:, None] - chosen).prod(axis=1).argmax()])
    return np.array(chosen)


def newton_basis(position: Floats, most: int) -> Floats:
    """(..., degree) for degrees 0 to `most`: the product of 2 (position - node) over the first `degree` nodes."""
    factors = 2 * (position[..., None] - nodes()[:most])
    return np.concatenate([np.ones((*position.shape, 1)), factors.cumprod(axis=-1)], axis=-1)


@dataclass(frozen=True)
class Polynomial:
    degrees: Integers  # (term, variable)
    coefficients: Floats

    def __call__(self, positions: Floats) -> Floats:
        values = np.empty(len(positions))
        for block in blocks(len(positions), len(self.degrees)):
            basis = newton_basis(positions[block], self.degrees.max(initial=0))
            terms = np.ones((len(basis), len(self.degrees)))
            for variable, degree in enumerate(self.degrees.T):
                terms *= basis[:, variable, degree]
            values[block] = terms @ self.coefficients
        return values


def interpolate(function: Callable[[Floats], float], variables: int, tolerance: float) -> Polynomial:
    """Raise the total degree by one at a time, growing from each term that mended an error above `tolerance`."""
    at_own_node = newton_basis(nodes(), _MOST_DEGREE).diagonal()
    polynomial = Polynomial(np.zeros((0, variables), dtype=int), np.zeros(0))
    newest = np.zeros((1, variables), dtype=int)
    while len(newest) and len(polynomial.degrees) < _MOST_TERMS:
        positions = nodes()[newest]
        errors = np.array([function(position) for position in positions]) - polynomial(positions)
        coefficients = errors / at_own_node[newest].prod(axis=1)
        polynomial = Polynomial(np.vstack([polynomial.degrees, newest]), np.r_[polynomial.coefficients, coefficients])
        newest = _next_terms(newest, (np.abs(errors) > tolerance) | (newest.sum(axis=1) < _ALWAYS_UP_TO))
    return polynomial


def _next_terms(newest: Integers, growing: np.ndarray) -> Integers:
    """The terms one degree above a growing one. A term needs every term that is one degree below it."""
    variables = newest.shape[1]
    raises = np.eye(variables, dtype=int)
    present = set(map(tuple, newest.tolist()))
    candidates = np.unique((newest[growing][:, None] + raises).reshape(-1, variables), axis=0)
    admissible = [
        term.max() <= _MOST_DEGREE and present.issuperset(map(tuple, (term - raises[term > 0]).tolist()))
        for term in candidates
    ]
    return candidates[np.array(admissible, dtype=bool)]


class Surrogate:
    """The polynomial's variables are log((v - left) / (right - v)), scaled to [-1, 1], for each variance or share v.

    `left` and `right` lie a little beyond v's range. That is a log scale where the likelihood needs one, and a plain
    scale near zero, where the likelihood levels off.
    """

    def __init__(self, panel: Panel, box: Box, tolerance: float = TOLERANCE) -> None:
        self._box = box
        self._power = np.where(panel.is_tau, 2, 1)
        self._left = -_BEYOND * box.mode**self._power
        self._right = np.where(panel.is_tau, 100 * box.upper**2, 1 + _BEYOND * (1 - box.mode))
        self._centre = (self._warp(box.upper) + self._warp(box.lower)) / 2
        self._radius = (self._warp(box.upper) - self._warp(box.lower)) / 2
        self._at_mode = Conditional(panel, box.mode).log_likelihood

        def exact(position: Floats) -> float:
            return Conditional(panel, self._values_at(position)).log_likelihood - self._at_mode

        self.polynomial = interpolate(exact, len(box.mode), tolerance)

    def __call__(self, values: Floats) -> Floats:
        """The tabulated log likelihood for each row of parameters."""
        return self._at_mode + self.polynomial((self._warp(values) - self._centre) / self._radius)

    def stan_data(self) -> dict[str, Any]:
        degrees = self.polynomial.degrees
        return {
            "box_lower": self._box.lower,
            "box_upper": self._box.upper,
            "left": self._left,
            "right": self._right,
            "centre": self._centre,
            "radius": self._radius,
            "terms": len(degrees),
            "most_degree": int(degrees.max()),
            "node": nodes()[: degrees.max()],
            "basis_row": degrees.T + 1,
            "coefficient": self.polynomial.coefficients,
        }

    def _warp(self, values: Floats) -> Floats:
        return np.log((values**self._power - self._left) / (self._right - values**self._power))

    def _values_at(self, position: Floats) -> Floats:
        powers = self._left + (self._right - self._left) * expit(self._centre + self._radius * position)
        return (powers.clip(0) ** (1 / self._power)).clip(self._box.lower, self._box.upper)
