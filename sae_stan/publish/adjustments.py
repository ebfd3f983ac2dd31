"""Move each draw of one region's areas so that its size-weighted mean meets a target."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, blocks
from sae_stan.errors import InputError
from sae_stan.results.layout import Quantity

_TOLERANCE = 1e-12
_MOST_ITERATIONS = 5000


def adjust(
    draws: Floats, share: Floats, targets: Floats, quantity: Quantity, method: str, notices: list[str]
) -> Floats:
    """`draws` is (draw, area, quantity): one quantity, or shares that add up to 1. `targets` is (draw, 1, quantity)."""
    if targets.shape[-1] > 1:
        adjusted = _adjust_shares(draws, share, targets, method)
    else:
        adjusted = _adjust_one(draws[..., 0], share, targets[..., 0], quantity, method, notices)[..., None]
    # An area that is its whole region equals the target, to the last digit.
    adjusted[:, share == 1] = np.where(np.isnan(targets), adjusted[:, share == 1], targets)
    return adjusted


def as_averaged(values: Floats, quantity: Quantity) -> Floats:
    """On the scale on which a region's value is the mean of its areas'."""
    return np.log(values - (quantity.lower or 0)) if quantity.combines == "logs" else values


def from_averaged(values: Floats, quantity: Quantity) -> Floats:
    return np.exp(values) + (quantity.lower or 0) if quantity.combines == "logs" else values


def _adjust_one(
    values: Floats, share: Floats, target: Floats, quantity: Quantity, method: str, notices: list[str]
) -> Floats:
    if quantity.combines == "logs":
        log_target = as_averaged(target, quantity)
        return from_averaged(_adjust_values(as_averaged(values, quantity), share, log_target, "difference"), quantity)
    if quantity.upper is not None:
        notice = f"The estimates must stay within 0 to {quantity.upper:g}, so the odds were scaled by one factor."
        if method == "ratio" and notice not in notices:
            notices.append(notice)
        values = np.clip(values, 0, quantity.upper)  # per cents that were fitted with no transform can stray
        both = np.stack([values, quantity.upper - values], axis=-1) / quantity.upper
        targets = np.stack([target, quantity.upper - target], axis=-1) / quantity.upper
        return quantity.upper * _adjust_shares(both, share, targets, method)[..., 0]
    adjusted = _adjust_values(values, share, target, method)
    if quantity.lower is not None and (adjusted < quantity.lower).any():
        raise InputError("The difference would make some values of a positive quantity negative. Pass --method ratio.")
    return adjusted


def _adjust_values(values: Floats, share: Floats, target: Floats, method: str) -> Floats:
    """`values` is (draw, area), and `target` (draw, 1)."""
    counted = share > 0
    mean = (values[:, counted] @ share[counted])[:, None]
    if method == "difference":
        return values + (target - mean)
    if (mean * target <= 0).any():
        raise InputError(
            f"A ratio cannot bring the mean to {target.mean():g}: in some draws the two differ in sign, or one is "
            "zero. Check the target, or pass --method difference."
        )
    return values * (target / mean)


def _adjust_shares(shares: Floats, share: Floats, targets: Floats, method: str) -> Floats:
    """`shares` is (draw, area, category). Categories with no target (NaN) move together, in proportion."""
    free = np.isnan(targets[0, 0])
    if not free.any():
        return _meet(shares, share, targets, method)
    rest = shares[..., free].sum(axis=-1, keepdims=True)
    lumped = np.concatenate([shares[..., ~free], rest], axis=-1)
    given = targets[..., ~free]
    lumped = _meet(lumped, share, np.concatenate([given, 1 - given.sum(axis=-1, keepdims=True)], axis=-1), method)
    within = np.divide(shares[..., free], rest, out=np.full(shares[..., free].shape, 1 / free.sum()), where=rest > 0)
    adjusted = np.empty_like(shares)
    adjusted[..., ~free] = lumped[..., :-1]
    adjusted[..., free] = lumped[..., -1:] * within
    return adjusted


def _meet(shares: Floats, share: Floats, targets: Floats, method: str) -> Floats:
    """Ratio is raking. Difference adds one amount to each category, then takes the nearest valid shares."""
    adjusted = np.empty_like(shares)
    for block in blocks(len(shares), shares[0].size):
        current = shifted = shares[block]
        wanted = targets[block]
        for _ in range(_MOST_ITERATIONS):
            mean = (share[share > 0] @ current[:, share > 0])[:, None]
            if np.abs(mean - wanted).max() < _TOLERANCE:
                break
            if method == "ratio":
                current = current * (wanted / np.where(mean > 0, mean, 1))
                current /= current.sum(axis=-1, keepdims=True)
            else:
                shifted = shifted + (wanted - mean)
                current = _nearest_shares(shifted)
        else:
            raise InputError(
                f"The {method} adjustment cannot meet the target shares: they are too far from the estimates, or a "
                "category is empty in some draws. Check the targets, or try the other --method."
            )
        adjusted[block] = current
    return adjusted


def _nearest_shares(values: Floats) -> Floats:
    """The Euclidean projection onto the simplex."""
    descending = -np.sort(-values, axis=-1)
    cuts = (np.cumsum(descending, axis=-1) - 1) / np.arange(1, values.shape[-1] + 1)
    return np.clip(values - cuts.max(axis=-1, keepdims=True), 0, 1)
