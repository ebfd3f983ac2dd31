"""Move the global scales of each of Stan's draws with the local scales summed out, which keeps the posterior.

In Stan a tau moves only as fast as thousands of local scales can follow it. Here the regression is level 0, and counts
as one more source, with a residual and a sampling variance of zero. Each group of sources is a further level.

Half-Cauchy local scales are summed out over a lattice: each log(lambda^2) keeps its offset from the lattice, and its
place is summed out and then drawn afresh. That is exact however coarse the lattice is.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.area.conditional import AreaState, area_state
from sae_stan.families.area.local_scales import HORSESHOE_STRETCH, Prior
from sae_stan.families.area.scaled import ScaledEstimates
from sae_stan.families.contract import StanDraws
from sae_stan.results.rhat import measure_mixing

_MOST_PASSES = 4
_WELL_MIXED = 0.3  # effective draws for each draw, at which no further pass is made
_RIVALS = -0.3  # a correlation between two taus which says that either level could explain the same outliers
_STEPS = 3
_SPACING = 2.5  # in log(lambda^2)
_LOWEST = -7.0  # where the lattice's window starts; a value outside takes the next window along
_DEGREES_OF_FREEDOM = 4  # of the proposal


@dataclass(frozen=True)
class _Level:
    """Each array has one entry a member: an area, or an estimate."""

    number: int
    raw_name: str
    column: Integers  # in Stan's raw values
    area: Integers
    layer: Integers  # from 1; the regression's is 0
    sampling_variance: Floats

    @property
    def once_an_area(self) -> bool:
        return bool(np.bincount(self.area).max() == 1)


def move_scales(
    scaled: ScaledEstimates, stan: StanDraws, prior: Prior, prior_scale: float, rng: Generator
) -> StanDraws:
    """Stan's draws, with new scales and coefficients."""
    moved = {name: np.require(values, requirements="W") for name, values in stan.items()}
    for levels in _moved_together(_levels(scaled, moved["global_variance"].shape[1]), moved["global_variance"]):
        for _ in range(_MOST_PASSES):
            scales = _move_levels(scaled, moved, levels, prior, prior_scale, rng)
            if measure_mixing(np.ascontiguousarray(scales.T[:, None])).ess_bulk.min() > _WELL_MIXED * len(scales):
                break
    _redraw_coefficients(scaled, moved, prior, rng)
    return moved


def _redraw_coefficients(scaled: ScaledEstimates, stan: StanDraws, prior: Prior, rng: Generator) -> None:
    """Given the new scales they are normal, about the weighted least-squares fit to the pooled estimates."""
    for block in blocks(len(stan["coefficients"]), len(scaled.y) + scaled.x.size):
        state = area_state(scaled, stan, block, prior)
        pooled = (state.precision * state.residual).sum(axis=0) / state.total_precision
        weight = 1 / (1 / state.total_precision + state.area_floor + state.area_variance)
        information = (scaled.x.T * weight[:, None]) @ scaled.x
        score = (weight * pooled + np.sqrt(weight) * rng.standard_normal(weight.shape)) @ scaled.x
        stan["coefficients"][block] += np.linalg.solve(information, score[..., None])[..., 0]


def _move_levels(
    scaled: ScaledEstimates, stan: StanDraws, levels: Sequence[_Level], prior: Prior, prior_scale: float, rng: Generator
) -> Floats:
    """Change `stan` in place, and return the levels' new (draw, scale)."""
    names = ["global_variance", "floor_variance"] if prior.floors else ["global_variance"]
    slots = [(name, level.number) for level in levels for name in names]
    scales = np.sqrt(np.column_stack([stan[name][:, number] for name, number in slots]))
    proposal = Proposal.fitted_to(scales)
    for block in blocks(len(scales), len(scaled.y) * lattice_points(len(scaled.y)) ** len(levels) // 8):
        sources = _Sources.of(area_state(scaled, stan, block, prior))
        log_locals = [HORSESHOE_STRETCH * stan[level.raw_name][block][:, level.column] for level in levels]
        evidence = (
            _One(sources, levels[0], log_locals[0], rng) if len(levels) == 1 else _Two(sources, levels, log_locals)
        )
        scales[block], point = move(evidence.masses, scales[block], proposal, prior_scale, rng)
        for level, log_local in zip(levels, evidence.log_locals(point), strict=True):
            stan[level.raw_name][block, level.column] = log_local / HORSESHOE_STRETCH
    for (name, number), values in zip(slots, scales.T, strict=True):
        stan[name][:, number] = values**2
    return scales


def _levels(scaled: ScaledEstimates, count: int) -> list[_Level]:
    areas = np.arange(len(scaled.sampled))
    levels = [_Level(0, "area_raw", areas, areas, np.zeros_like(areas), np.zeros(len(areas)))]
    for number in range(1, count):
        column = np.flatnonzero(scaled.group[scaled.in_layers] == number - 1)
        rows = scaled.in_layers[column]
        levels.append(
            _Level(number, "source_raw", column, scaled.area[rows], scaled.depth[rows] + 1, scaled.variance[rows])
        )
    return levels


def _moved_together(levels: Sequence[_Level], tau_squared: Floats) -> list[Sequence[_Level]]:
    """Each level alone, but for the two whose taus trade off most: moved in turn, those would hardly move."""
    pairs = list(itertools.combinations([level for level in levels if level.once_an_area], 2))
    correlations = [np.corrcoef(np.sqrt(tau_squared[:, [a.number, b.number]].T))[0, 1] for a, b in pairs]
    if min(correlations, default=0) > _RIVALS:
        return [[level] for level in levels]
    pair = pairs[int(np.argmin(correlations))]
    return [pair, *([level] for level in levels if level is not pair[0] and level is not pair[1])]


@dataclass(frozen=True)
class _Sources:
    """(layer, draw, area), with the regression as the first layer."""

    residual: Floats
    precision: Floats

    @classmethod
    def of(cls, state: AreaState) -> _Sources:
        shape = state.residual.shape
        first = np.broadcast_to(1 / (state.area_floor + state.area_variance), (1, *shape[1:]))
        residual = np.concatenate([np.zeros(first.shape), state.residual])
        return cls(residual, np.concatenate([first, np.broadcast_to(state.precision, shape)]))

    def pooled_without(self, levels: Sequence[_Level]) -> tuple[Floats, Floats]:
        """What the other layers say of each area's effect, as (draw, area) means and precisions."""
        precision = self.precision.copy()
        for level in levels:
            precision[level.layer, :, level.area] = 0
        total = precision.sum(axis=0)
        return (precision * self.residual).sum(axis=0) / np.where(total > 0, total, 1), total

    def own(self, level: _Level) -> Floats:
        return self.residual[level.layer, :, level.area].T


class _One:
    """The evidence on one level's scales: error ~ N(0, known + sigma^2 + tau^2 lambda^2) for each member."""

    def __init__(self, sources: _Sources, level: _Level, log_local: Floats, rng: Generator) -> None:
        if level.once_an_area:
            mean, precision = sources.pooled_without([level])
            known: Floats = level.sampling_variance + 1 / precision[:, level.area]
        else:  # estimates of one area are independent only given its effect
            mean, precision = sources.pooled_without([])
            mean = rng.normal(mean, precision**-0.5)
            known = level.sampling_variance
        self._error = (sources.own(level) - mean[:, level.area]).astype(np.float32, order="C")
        self._known = known.astype(np.float32, order="C")
        self._lattice = Lattice.through(np.ascontiguousarray(log_local))

    def masses(self, scales: Floats) -> Floats:
        return normal_kernel(self._error, self._known + self._lattice.variances(scales)) * self._lattice.prior

    def log_locals(self, point: Integers) -> list[Floats]:
        return [self._lattice.log_local(point)]


class _Two:
    """The evidence on two levels' scales: the first is pooled with the other layers, and the second set against it."""

    def __init__(self, sources: _Sources, levels: Sequence[_Level], log_locals: Sequence[Floats]) -> None:
        def by_area(level: _Level, values: Floats | float) -> Floats:
            spread = np.zeros(sources.residual.shape[1:], dtype=np.float32)
            spread[:, level.area] = values
            return spread

        self._levels = levels
        self._rest, self._rest_precision = (values.astype(np.float32) for values in sources.pooled_without(levels))
        self._present = [by_area(level, 1.0) > 0 for level in levels]
        self._residual = [by_area(level, sources.own(level)) for level in levels]
        self._sampling_variance = [by_area(level, level.sampling_variance) for level in levels]
        self._lattices = [Lattice.through(by_area(*each)) for each in zip(levels, log_locals, strict=True)]

    def masses(self, scales: Floats) -> Floats:
        first, second = (
            known + lattice.variances(own)
            for known, lattice, own in zip(self._sampling_variance, self._lattices, np.hsplit(scales, 2), strict=True)
        )
        precision = self._present[0] / first
        pooled_variance = 1 / (precision + self._rest_precision)
        pooled = pooled_variance * (precision * self._residual[0] + self._rest_precision * self._rest)
        agreement = normal_kernel(self._residual[0] - self._rest, first + 1 / self._rest_precision)
        agreement = np.where(self._present[0] & (self._rest_precision > 0), agreement, 1)
        # Where the second is absent its error is 0 and its variance 1, whatever the scales.
        present = self._present[1]
        variance = (present * pooled_variance)[:, None] + np.where(present, second, 1)
        masses = normal_kernel((present * (self._residual[1] - pooled))[:, None], variance)
        masses *= (agreement * self._lattices[0].prior)[:, None]
        masses *= self._lattices[1].prior
        return masses.reshape(-1, *masses.shape[2:])

    def log_locals(self, point: Integers) -> list[Floats]:
        points = np.divmod(point, len(self._lattices[1].local))
        return [
            lattice.log_local(own)[:, level.area]
            for lattice, own, level in zip(self._lattices, points, self._levels, strict=True)
        ]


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
