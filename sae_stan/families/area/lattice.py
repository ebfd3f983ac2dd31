"""Metropolis steps on tau and sigma, with half-Cauchy local scales summed out over a lattice.

Each log(lambda^2) keeps its offset from the lattice, and its place on the lattice is summed out and then drawn afresh.
That is exact however coarse the lattice is. The sums are in single precision, for speed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers

_STEPS = 3
_SPACING = 2.5  # in log(lambda^2)
_LOWEST = -7.0  # where the lattice's window starts; a value outside takes the next window along
_DEGREES_OF_FREEDOM = 4  # of the proposal


def lattice_points(rows: int) -> int:
    """Enough to reach the largest of so many half-Cauchy values, which is about their number."""
    return int(np.ceil((2 * np.log(rows) + 4 - _LOWEST) / _SPACING))


@dataclass(frozen=True)
class Lattice:
    first_point: Floats  # (draw, row): its log(lambda^2)
    local: Floats  # (point, draw, row): lambda^2
    prior: Floats  # the density of log(lambda^2) there, up to a constant

    @classmethod
    def through(cls, log_local: Floats) -> Lattice:
        points = lattice_points(log_local.shape[1])
        first_point = log_local - _SPACING * (np.floor((log_local - _LOWEST) / _SPACING) % points)
        steps = np.exp(_SPACING * np.arange(points, dtype=np.float32))[:, None, None]
        local = np.exp(np.clip(first_point, -70, 40), dtype=np.float32) * steps
        return cls(first_point, local, np.sqrt(local) / (1 + local))

    def variances(self, scales: Floats) -> Floats:
        """tau^2 lambda^2 + sigma^2, from (draw, scale) with tau and perhaps sigma."""
        squares = (scales**2).astype(np.float32)
        return self.local * squares[:, :1] + squares[:, 1:].sum(axis=1, keepdims=True)

    def log_local(self, point: Integers) -> Floats:
        return self.first_point + _SPACING * point


def normal_kernel(error: Floats, variance: Floats) -> Floats:
    """The normal density, up to a constant. It overwrites `variance`."""
    kernel = (-0.5 * error * error) / variance
    np.exp(np.maximum(kernel, -30, out=kernel), out=kernel)  # subnormal numbers are very slow
    kernel /= np.sqrt(variance, out=variance)
    return kernel


@dataclass(frozen=True)
class Proposal:
    """A multivariate t for some scales, the same for every draw."""

    centre: Floats
    root: Floats

    @classmethod
    def fitted_to(cls, scales: Floats) -> Proposal:
        central = np.clip(scales, None, np.quantile(scales, 0.99, axis=0))  # a few areas leave a long tail
        covariance = np.atleast_2d(np.cov(central.T)) + 1e-12 * np.diag(central.mean(axis=0) ** 2)
        return cls(central.mean(axis=0), np.linalg.cholesky(covariance))

    def draw(self, count: int, rng: Generator) -> Floats:
        widths = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        return self.centre + widths * rng.standard_normal((count, len(self.centre))) @ self.root.T

    def log_density(self, scales: Floats) -> Floats:
        squares = (((scales - self.centre) @ np.linalg.inv(self.root).T) ** 2).sum(axis=1)
        return -0.5 * (_DEGREES_OF_FREEDOM + len(self.centre)) * np.log1p(squares / _DEGREES_OF_FREEDOM)


def move(
    masses_at: Callable[[Floats], Floats], scales: Floats, proposal: Proposal, prior_scale: float, rng: Generator
) -> tuple[Floats, Integers]:
    """New (draw, scale), and each row's point given them. `masses_at` gives the joint density (point, draw, row)."""

    def log_importance(values: Floats, masses: Floats) -> Floats:
        likelihood = np.log(masses.sum(axis=0)).sum(axis=1, dtype=float)
        return likelihood - np.log1p((values / prior_scale) ** 2).sum(axis=1) - proposal.log_density(values)

    with np.errstate(all="ignore"):  # a proposal that overflows is simply refused
        masses = masses_at(scales)
        importance = log_importance(scales, masses)
        for _ in range(_STEPS):
            proposed = proposal.draw(len(scales), rng)
            proposed_masses = masses_at(proposed)
            proposed_importance = log_importance(proposed, proposed_masses)
            accept = proposed_importance + rng.standard_exponential(len(scales)) > importance
            accept &= (proposed > 0).all(axis=1)
            scales = np.where(accept[:, None], proposed, scales)
            importance = np.where(accept, proposed_importance, importance)
            masses[:, accept] = proposed_masses[:, accept]
    remaining = masses.sum(axis=0) * rng.random(masses.shape[1:], dtype=np.float32)
    point = np.zeros(masses.shape[1:], dtype=np.int16)
    for mass in masses[:-1]:
        remaining -= mass
        point += remaining >= 0
    return scales, point
