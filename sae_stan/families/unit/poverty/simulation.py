"""Draws of each area's indicators: small areas are simulated outright, and large ones are binned."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Mask
from sae_stan.families.unit.poverty.bins import bin_households
from sae_stan.families.unit.poverty.grid import Grid, IncomeLaws, choose_grid, error_cdf
from sae_stan.families.unit.poverty.households import Households, IncomeDraws, simulate_area
from sae_stan.families.unit.poverty.indicators import Indicators

FEWEST_TO_BIN = 500  # households; with fewer, an indicator's noise is not close enough to normal
_MOST_NODES = 3000
# The costs of one draw, in simulated households.
_COST_OF_KERNEL_CELL = 0.1
_COST_OF_PRODUCT_CELL = 0.003
_MANY_VALUES = 10_000_000  # are kept in single precision


def draw_indicators(
    households: Households,
    draws: IncomeDraws,
    indicators: Indicators,
    rng: Generator,
    fewest_to_bin: float = FEWEST_TO_BIN,
) -> Floats:
    """(draw, area, indicator)"""
    shape = (*draws.effects.shape, len(indicators.names))
    values = np.empty(shape, np.float32 if np.prod(shape) > _MANY_VALUES else float)
    grid = choose_grid(draws, indicators.line)
    binned = households.effective_sizes() > fewest_to_bin - 1e-6
    binned &= _bins_pay(grid, int(binned.sum()), float(households.units[binned[households.area]].sum()))
    for rows, x in households.by_area(~binned):
        values[:, households.area[rows[0]]] = simulate_area(households, rows, x, draws, indicators, rng)
    if binned.any():
        for draw, laws in enumerate(_income_laws(households, binned, draws, grid)):
            values[draw, binned] = laws.draw(indicators, rng)
    return values


def _bins_pay(grid: Grid, areas: int, households: float) -> bool:
    """Incomes that span very many error SDs need a grid that costs more than their households."""
    cost = grid.count**2 * (_COST_OF_KERNEL_CELL + _COST_OF_PRODUCT_CELL * areas)
    return grid.count <= _MOST_NODES and cost < households


def _income_laws(households: Households, binned: Mask, draws: IncomeDraws, grid: Grid) -> Iterator[IncomeLaws]:
    bins = bin_households(households, binned, draws.coefficients, grid.step)
    area = households.area[bins.row]
    owner = np.unique(area, return_inverse=True)[1]
    if households.cluster is not None:
        clusters, cluster = np.unique(households.cluster[bins.row], return_inverse=True)
    for draw, coefficients in enumerate(draws.coefficients):
        predictor = bins.x @ coefficients + draws.effects[draw, area]
        if draws.cluster_effects is not None:
            predictor += draws.cluster_effects(slice(draw, draw + 1), clusters)[0, cluster]
        yield IncomeLaws(grid, bins, owner, predictor, error_cdf(grid, bins, draws, draw))
