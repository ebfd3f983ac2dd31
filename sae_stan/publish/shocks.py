"""One shock that all of a region's areas share, for the errors that the model takes as independent.

A shock is `size * z`, with one standard normal z for each draw, region and period. `benchmark` takes an area's move
as its size, so that its variance gains move^2 (You, Rao and Dick, 2004). `aggregate` takes the region's gap from the
survey.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.errors import InputError
from sae_stan.publish.regions import Regions
from sae_stan.results.layout import Quantity
from sae_stan.results.result import Result
from sae_stan.results.summary import CONSTANT

_SHAPING_STEPS = 40
_MOST_STEPS = 2000
_TOLERANCE = 1e-12
_SPREAD_TOLERANCE = 1e-3
_MOST_POWER = 8.0  # bounds may leave no room for the whole spread


def step_generator(run: Result) -> Generator:
    """Random numbers that the run's seed repeats, and that differ for each step taken from the fit."""
    steps = len(run.run.get("derived", []))
    return np.random.default_rng(np.random.SeedSequence(run.run["seed"], spawn_key=[steps]))


def standard_shocks(groups: Regions, draws: int, rng: Generator) -> Floats:
    """z as (draw, row of a region), with a mean of 0 and an SD of 1 over the draws."""
    z = rng.standard_normal((draws, len(groups.keys)))
    z = (z - z.mean(axis=0)) / z.std(axis=0, ddof=1)
    return z[:, groups.place_in_run]


def centres_and_spreads(draws: Floats, moments: Integers) -> tuple[Floats, Floats]:
    """The means and SDs of (draw, row, quantity). Where one does not exist, quantiles stand in."""
    with np.errstate(all="ignore"):
        centre = draws.mean(axis=0, dtype=float)
        spread = draws.std(axis=0, ddof=1, dtype=float)
        lacking = moments < 2
        if lacking.any():
            low, median, high = np.quantile(draws[:, lacking], [0.1587, 0.5, 0.8413], axis=0)
            centre[lacking] = np.where(moments[lacking] > 0, centre[lacking], median)
            spread[lacking] = (high - low) / 2
    return centre, spread


def is_certain(centre: Floats, spread: Floats) -> np.ndarray:
    return spread <= CONSTANT * np.abs(centre)


def shocked(draws: Floats, shock: Floats, wanted: Floats, moments: Integers, quantity: Quantity) -> Floats:
    """The draws plus the shock, with the centres `wanted`, and within their bounds.

    Both arrays are (draw, row, quantity): one quantity, or shares that add up to 1. The shock is on the scale on
    which areas combine.
    """
    lower, upper = quantity.bounds
    if quantity.combines == "logs":
        above_floor = (draws - lower) * np.exp(shock)
        return lower + above_floor * (wanted - lower) / centres_and_spreads(above_floor, moments)[0]

    spread = np.hypot(centres_and_spreads(draws, moments)[1], shock.std(axis=0, ddof=1))
    moved = draws + shock
    centre, reached = centres_and_spreads(moved, moments)
    # This undoes the shock's chance correlation with the draws. One factor for an area's shares keeps their sum.
    moved = wanted + (moved - centre) * _ratio(spread, reached).max(axis=-1, keepdims=True)

    # In a finite population nobody at all may have a rare outcome, and that must stay possible.
    on_a_bound = (draws == lower) | (draws == upper)
    on_a_bound &= ~on_a_bound.all(axis=0)
    moved[on_a_bound] = draws[on_a_bound]

    # A per cent that was fitted with no transform can have its very centre out of range.
    can_keep_within = ((lower <= wanted) & (wanted <= upper)).all(axis=1)
    strays = np.flatnonzero(((moved < lower) | (moved > upper) | on_a_bound).any(axis=(0, 2)) & can_keep_within)
    width = upper - lower if np.isfinite(upper) else 1.0
    for block in blocks(len(strays), draws[:, 0].size):
        rows = strays[block]
        moved[:, rows] = lower + width * _within_bounds(
            (moved[:, rows] - lower) / width,
            moments[rows],
            (wanted[rows] - lower) / width,
            spread[rows] / width,
            are_shares=bool(np.isfinite(upper)),
        )
    return moved


def _within_bounds(draws: Floats, moments: Integers, wanted: Floats, spread: Floats, are_shares: bool) -> Floats:
    """Reflect the draws that pass zero. A multiple of a power of each draw then restores the centre and the spread."""
    if are_shares and draws.shape[-1] == 1:
        both = np.concatenate([draws, 1 - draws], axis=-1)
        wanted = np.concatenate([wanted, 1 - wanted], axis=-1)
        return _within_bounds(both, moments.repeat(2, -1), wanted, spread.repeat(2, -1), are_shares)[..., :1]

    logs = np.log(np.clip(np.abs(draws) / wanted.clip(1e-300), 1e-12, 1e12))
    logs[draws == 0] = -np.inf
    multiple = wanted.copy()
    power = np.ones_like(wanted)
    is_shaping = True
    for step in range(_MOST_STEPS):
        moved = multiple * np.exp(power * logs)
        if are_shares:
            moved /= moved.sum(axis=-1, keepdims=True)
        centre, reached = centres_and_spreads(moved, moments)
        correction = _ratio(wanted, centre)
        if not is_shaping and np.abs(correction - 1).max() < _TOLERANCE:
            return moved
        multiple *= correction
        if is_shaping:
            shortfall = _ratio(spread, reached * correction)
            power = np.clip(power * shortfall**0.5, 1 / _MOST_POWER, _MOST_POWER)
            is_shaping = step < _SHAPING_STEPS and np.abs(shortfall - 1).max() > _SPREAD_TOLERANCE
    raise InputError("The target is too far from the estimates to be met within their range. Check its units.")


def _ratio(wanted: Floats, reached: Floats) -> Floats:
    return np.divide(wanted, reached, out=np.ones_like(reached), where=reached > 0)
