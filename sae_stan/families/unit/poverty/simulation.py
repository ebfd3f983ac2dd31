"""Draws of each area's indicators: small areas are simulated outright, and large ones are binned."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty.bins import bin_households
from sae_stan.families.unit.poverty.grid import NODES_PER_SD, GriddedIncomes, Grids, lay_grids, place_bins
from sae_stan.families.unit.poverty.households import Households, simulate_area
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.parts.transforms import Transform

FEWEST_TO_BIN = 500  # households; with fewer, an indicator's noise is not close enough to normal
_MOST_NODES = 3000
# The costs of one draw, in simulated households.
_COST_OF_KERNEL_CELL = 0.1
_COST_OF_PRODUCT_CELL = 0.003
_MANY_VALUES = 10_000_000  # are kept in single precision
_AREAS_AT_ONCE = 150  # whose grids differ


def draw_indicators(
    households: Households,
    laws: AreaLaws,
    scale: Transform,
    indicators: Indicators,
    rng: Generator,
    fewest_to_bin: float = FEWEST_TO_BIN,
) -> Floats:
    """(draw, area, indicator)"""
    shape = (*laws.effects.shape, len(indicators.names))
    values = np.empty(shape, np.float32 if np.prod(shape) > _MANY_VALUES else float)
    step = laws.errors_among(households.clusters is not None).typical_sd / NODES_PER_SD
    least_spread = np.ones(households.areas) if laws.spread is None else laws.spread.min(axis=0)
    nodes = lay_grids(scale, indicators.line, step * least_spread).count
    # Incomes that span very many error SDs need a grid that costs more than their households.
    binned = (households.effective_sizes() > fewest_to_bin - 1e-6) & (nodes <= _MOST_NODES)
    binned &= binned.any() and _bins_pay(nodes[binned], float(households.units[binned[households.area]].sum()))
    for rows, x in households.by_area(~binned):
        values[:, households.area[rows[0]]] = simulate_area(households, rows, x, laws, scale, indicators, rng)
    if binned.any():
        for draw, areas, incomes in _gridded_incomes(households, binned, laws, scale, indicators.line, step, rng):
            values[draw, areas] = incomes.draw(indicators, rng)
    return values


def _bins_pay(nodes: Integers, households: float) -> bool:
    return bool(np.median(nodes) ** 2 * (_COST_OF_KERNEL_CELL + _COST_OF_PRODUCT_CELL * len(nodes)) < households)


def _gridded_incomes(
    households: Households,
    binned: Mask,
    laws: AreaLaws,
    scale: Transform,
    line: float | None,
    step: float,
    rng: Generator,
) -> Iterator[tuple[int, Integers, GriddedIncomes]]:
    """`step` is in spreads."""
    bins = bin_households(households, binned, laws.coefficients, step * laws.typical_steps())
    area = households.area[bins.row]
    areas, owner = np.unique(area, return_inverse=True)
    clusters, cluster = households.clusters_of(bins.row)
    # Binning takes variance out of the predictor, and splitting a bin between two nodes adds some.
    errors = laws.errors_among(households.clusters is not None).plus_normal(step**2 * (bins.lost_variance - 1 / 6))
    for draw in range(len(laws)):
        one = slice(draw, draw + 1)
        shared = None
        if len(clusters) and laws.cluster_effects:
            shared = laws.cluster_effects(one, clusters, rng)[:, cluster]
        grids = lay_grids(scale, line, step * (np.ones(1) if laws.spread is None else laws.spread[draw, areas]))
        share, squared_share = place_bins(grids, bins, owner, laws.respond(one, bins.x, area, shared)[0])
        count = grids.count.max()
        error_cdf = errors.subset(one).cdf(step * (np.arange(1 - count, count) + 0.5))[0]
        for some in _alike_in_length(grids, len(areas)):
            yield draw, areas[some], GriddedIncomes(grids.subset(some), share[some], squared_share[some], error_cdf)


def _alike_in_length(grids: Grids, areas: int) -> list[Integers]:
    """The cost is quadratic in the longest grid of those that are worked together."""
    if len(grids.count) == 1:
        return [np.arange(areas)]
    return np.array_split(np.argsort(grids.count, kind="stable"), 1 + areas // _AREAS_AT_ONCE)
