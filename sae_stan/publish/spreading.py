"""Give each area's draws a new mean, and a wider spread that allows for the move (You, Rao and Dick, 2004)."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.errors import InputError
from sae_stan.results.layout import Quantity

_SHAPING_STEPS = 40
_MOST_STEPS = 2000
_TOLERANCE = 1e-12
_MOST_POWER = 8.0  # bounds may leave no room for the whole spread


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


def move_draws(draws: Floats, moments: Integers, wanted: Floats, quantity: Quantity) -> Floats:
    """`draws` is (draw, area, quantity): one quantity, or shares that add up to 1. `wanted` holds the new centres."""
    centre, spread = centres_and_spreads(draws, moments)
    new_spread = np.hypot(spread, wanted - centre)
    # One factor for all of an area's shares keeps their sum, and leaves none of them too narrow.
    factor = np.divide(new_spread, spread, out=np.ones_like(spread), where=spread > 0).max(axis=-1, keepdims=True)
    moved = wanted + factor * (draws - centre)
    lower = -np.inf if quantity.lower is None else quantity.lower
    upper = np.inf if quantity.upper is None else quantity.upper
    strays = np.flatnonzero(((moved < lower) | (moved > upper)).any(axis=(0, 2)))
    for block in blocks(len(strays), draws[:, 0].size):
        areas = strays[block]
        width = upper - lower if np.isfinite(upper) else 1.0
        moved[:, areas] = lower + width * _within_bounds(
            (draws[:, areas] - lower) / width,
            moments[areas],
            (wanted[areas] - lower) / width,
            new_spread[areas] / width,
            are_shares=bool(np.isfinite(upper)),
        )
    return moved


def _within_bounds(draws: Floats, moments: Integers, wanted: Floats, spread: Floats, are_shares: bool) -> Floats:
    """The same move on the scale of logs, or of log odds: each draw becomes a multiple of a power of itself."""
    if are_shares and draws.shape[-1] == 1:
        both = np.concatenate([draws, 1 - draws], axis=-1)
        wanted = np.concatenate([wanted, 1 - wanted], axis=-1)
        return _within_bounds(both, moments.repeat(2, -1), wanted, spread.repeat(2, -1), are_shares)[..., :1]
    logs = np.log(np.clip(draws / centres_and_spreads(draws, moments)[0].clip(1e-300), 1e-12, 1e12))
    multiple = wanted.copy()
    power = np.ones((len(wanted), 1))
    for step in range(_MOST_STEPS):
        moved = multiple * np.exp(power * logs)
        if are_shares:
            moved /= moved.sum(axis=-1, keepdims=True)
        centre, reached = centres_and_spreads(moved, moments)
        correction = np.divide(wanted, centre, out=np.ones_like(centre), where=centre > 0)
        if step >= _SHAPING_STEPS and np.abs(correction - 1).max() < _TOLERANCE:
            return moved
        multiple *= correction
        if step < _SHAPING_STEPS:
            shortfall = np.divide(
                spread, reached * correction, out=np.ones_like(spread), where=reached * correction > 0
            )
            power = np.clip(power * shortfall.max(axis=-1, keepdims=True) ** 0.3, 1 / _MOST_POWER, _MOST_POWER)
    raise InputError("The target is too far from the estimates to be met within their range. Check its units.")
