"""Read indicators from binned households, on an even grid of the transformed scale.

In each draw the bins are placed on the grid, and one matrix product spreads all areas' predictors over incomes.
An indicator is its value in that endless population, plus normal noise with the variance that simulating the real
households would give: the sum over households of a^2 var(influence), with `a` the household's share.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import linalg, special

from sae_stan.arrays import Floats, Integers
from sae_stan.families.unit.poverty.bins import Bins
from sae_stan.families.unit.poverty.households import IncomeDraws
from sae_stan.families.unit.poverty.indicators import Indicators, percentile_level
from sae_stan.families.unit.spec import ADDITIVE
from sae_stan.parts.transforms import Transform

_NODES_PER_SD = 5
_MARGIN_SDS = 3  # of the grid, past the bounds on incomes


@dataclass(frozen=True)
class Grid:
    scale: Transform
    start: float
    step: float
    count: int

    @property
    def nodes(self) -> Floats:
        return self.start + self.step * np.arange(self.count)


def choose_grid(draws: IncomeDraws, line: float | None) -> Grid:
    """The poverty line lies midway between two nodes, so that each node is wholly on one side."""
    typical_variance = np.median(draws.narrow**draws.p_narrow * draws.wide ** (1 - draws.p_narrow))
    step = float(np.sqrt(typical_variance)) / _NODES_PER_SD
    lowest, highest = draws.scale.bounds
    low, anchor, high = draws.scale.forward(np.array([lowest, highest if line is None else line, highest]))
    margin = _MARGIN_SDS * _NODES_PER_SD
    first = (low - anchor) // step - margin
    last = (high - anchor) // step + margin
    return Grid(draws.scale, anchor + step * (first + 0.5), step, int(last - first))


class IncomeLaws:
    """Every binned area's distribution of income in one draw."""

    def __init__(self, grid: Grid, bins: Bins, owner: Integers, predictor: Floats, error_cdf: Floats) -> None:
        """`owner` numbers each bin's area. `error_cdf` is that of an error at 1/2, 3/2, ... steps."""
        self._grid = grid
        self._income = grid.scale.back(grid.nodes)
        place = np.clip((predictor - grid.start) / grid.step, 0, grid.count - 1.000001)
        node = place.astype(int)
        to_next = place - node
        cell = owner * grid.count + node
        cells = (owner[-1] + 1) * grid.count

        def on_nodes(values: Floats) -> Floats:
            """(area, node): each bin is split between the nodes on either side of it."""
            upper = values * to_next
            sums = np.bincount(cell, values - upper, cells).astype(float)
            sums[1:] += np.bincount(cell, upper, cells)[:-1]
            return sums.reshape(-1, grid.count)

        self._squared_share = on_nodes(bins.squared_share)
        # Both are (predictor's node, income's node).
        self._at_most = linalg.toeplitz(np.append(error_cdf[0], 1 - error_cdf[:-1]), error_cdf)
        self._at_most[:, -1] = 1
        self._kernel = np.diff(self._at_most, axis=1, prepend=0)
        self._probability = on_nodes(bins.share) @ self._kernel
        self._cumulative = np.cumsum(self._probability, axis=1)

    def draw(self, indicators: Indicators, rng: Generator) -> Floats:
        """(area, indicator). The noise is drawn apart for each indicator."""
        noise = rng.standard_normal((len(indicators.names), len(self._probability)))
        columns = []
        for name, own_noise in zip(indicators.names, noise, strict=True):
            if name in ADDITIVE:
                columns.append(self._mean_of(indicators.each_household(name, self._income), own_noise))
            elif name == "gini":
                columns.append(self._gini(own_noise))
            else:
                columns.append(self._percentile(percentile_level(name), own_noise))
        return np.column_stack(columns)

    def _sd(self, influence_variance: Floats) -> Floats:
        """From the variance of a household's influence at each node of its predictor, for all areas or for each."""
        if influence_variance.ndim == 1:
            variance = self._squared_share @ influence_variance
        else:
            variance = np.einsum("an,an->a", self._squared_share, influence_variance)
        return np.sqrt(np.maximum(variance, 0))

    def _mean_of(self, values: Floats, noise: Floats) -> Floats:
        sd = self._sd(self._kernel @ values**2 - (self._kernel @ values) ** 2)
        return np.clip(self._probability @ values + sd * noise, values.min(), values.max())

    def _gini(self, noise: Floats) -> Floats:
        income = self._income
        earned = np.cumsum(self._probability * income, axis=1)
        mean = earned[:, -1:]
        distance = income * (2 * self._cumulative - 1) + mean - 2 * earned  # E|income - Y|
        gini = np.einsum("an,an->a", self._probability, distance) / (2 * mean[:, 0])
        influence = (distance - gini[:, None] * income) / mean
        gini += noise * self._sd(influence**2 @ self._kernel.T - (influence @ self._kernel.T) ** 2)
        return np.clip(gini, 0, 1) if income[0] >= 0 else gini

    def _percentile(self, level: float, noise: Floats) -> Floats:
        """Read off at a noisy level, between two nodes on the probit scale."""
        grid = self._grid
        chance_below = self._at_most.T[(self._cumulative < level).sum(axis=1)]
        levels = np.clip(level + noise * self._sd(chance_below * (1 - chance_below)), 1e-6, 1 - 1e-6)
        node = np.clip((self._cumulative < levels[:, None]).sum(axis=1), 1, grid.count - 1)
        either_side = self._cumulative[np.arange(len(node)), np.array([node - 1, node])]
        under, over = special.ndtri(np.clip(either_side, 1e-15, 1 - 1e-15))
        fraction = (special.ndtri(levels) - under) / (over - under + 1e-12)
        return grid.scale.back(grid.nodes[node] + grid.step * (fraction - 0.5))


def error_cdf(grid: Grid, bins: Bins, draws: IncomeDraws, draw: int) -> Floats:
    # Binning takes variance out of the predictor, and splitting a bin between two nodes adds some.
    variances = np.array([draws.narrow[draw], draws.wide[draw]]) + bins.lost_variance - grid.step**2 / 6
    sds = np.sqrt(np.maximum(variances, 1e-4 * grid.step**2))
    narrow, wide = special.ndtr(grid.step * (np.arange(grid.count) + 0.5) / sds)
    return draws.p_narrow[draw] * narrow + (1 - draws.p_narrow[draw]) * wide
