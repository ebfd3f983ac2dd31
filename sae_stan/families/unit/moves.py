"""Move the area effects of Stan's draws, keeping the posterior. This repeats the template's law of the errors."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, blocks
from sae_stan.families.unit.scaled import ScaledUnits, UnitDraws

_FEW_UNITS = 10
_JUMPS = 3


def jump_between_peaks(sample: ScaledUnits, draws: UnitDraws, rng: Generator) -> None:
    """Move the effects of small areas, in place, by Metropolis steps that keep their conditional posterior.

    Where a few units disagree the effect has a peak near each, and NUTS crosses between them slowly.
    """
    count = np.bincount(sample.area)
    by_area = np.argsort(sample.area, kind="stable")
    first_unit = np.cumsum(count) - count
    for size in np.unique(count[count <= _FEW_UNITS]):
        areas = np.flatnonzero(count == size)
        units = by_area[first_unit[areas] + np.arange(size)[:, None]]  # (unit within area, area)
        for block in blocks(len(draws.effects), 4 * units.size):
            few = draws.subset(block)
            residuals = sample.y[units][:, None] - few.coefficients @ sample.x[units].transpose(0, 2, 1)
            weights = sample.weight[units][:, None]
            draws.effects[block, areas] = _jump(few, few.effects[:, areas], residuals, weights, rng)


def _jump(draws: UnitDraws, current: Floats, residuals: Floats, weights: Floats, rng: Generator) -> Floats:
    """Propose from the posterior that one random unit would give, taken as narrow. Arrays are (unit, draw, area)."""
    shrinkage = draws.area_variance / (draws.area_variance + draws.narrow)
    centres = shrinkage * residuals
    variance = shrinkage * draws.narrow

    def log_importance(effect: Floats) -> Floats:
        target = (weights * np.logaddexp(*draws.errors.by_component(residuals - effect))).sum(axis=0)
        proposal = np.exp(-0.5 * (effect - centres) ** 2 / variance).sum(axis=0)
        with np.errstate(divide="ignore"):
            return target - 0.5 * effect**2 / draws.area_variance - np.log(proposal)

    importance = log_importance(current)
    for _ in range(_JUMPS):
        unit = rng.integers(len(residuals), size=(1, *current.shape))
        proposed = np.take_along_axis(centres, unit, axis=0)[0] + np.sqrt(variance) * rng.standard_normal(current.shape)
        proposed_importance = log_importance(proposed)
        accept = proposed_importance + rng.standard_exponential(current.shape) > importance
        current = np.where(accept, proposed, current)
        importance = np.where(accept, proposed_importance, importance)
    return current
