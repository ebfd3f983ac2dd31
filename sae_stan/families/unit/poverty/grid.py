"""Read indicators from binned households, on an even grid of the transformed scale.

In each draw the bins are placed on the grid, and one matrix product spreads many areas' predictors over incomes. An
area's steps are in proportion to its spread, so the same product serves areas whose spreads differ.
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
from sae_stan.families.unit.poverty.indicators import Indicators, percentile_level
from sae_stan.families.unit.spec import ADDITIVE
from sae_stan.parts.transforms import Transform

NODES_PER_SD = 5
_NEGLIGIBLE = 1e-12  # far smaller chances would make subnormal numbers, which are slow
_MARGIN_SDS = 3  # of the grid, past the bounds on incomes


@dataclass(frozen=True)
class Grids:
    """Each array has an entry for each area, or one that serves them all."""

    scale: Transform
    start: Floats
    step: Floats
    count: Integers

    def subset(self, areas: Integers) -> Grids:
        if len(self.step) == 1:
            return self
        return Grids(self.scale, self.start[areas], self.step[areas], self.count[areas])

    def incomes_at(self, places: Floats) -> Floats:
        """(area, place), where a node's place is its number."""
        return self.scale.back(self.start[:, None] + self.step[:, None] * places)


def lay_grids(scale: Transform, line: float | None, step: Floats) -> Grids:
    """The poverty line lies midway between two nodes, so that each node is wholly on one side."""
    lowest, highest = scale.bounds
    low, anchor, high = scale.forward(np.array([lowest, highest if line is None else line, highest]))
    margin = _MARGIN_SDS * NODES_PER_SD
    first = (low - anchor) // step - margin
    last = (high - anchor) // step + margin
    return Grids(scale, anchor + step * (first + 0.5), step, (last - first).astype(int))


def place_bins(grids: Grids, bins: Bins, owner: Integers, predictor: Floats) -> tuple[Floats, Floats]:
    """The shares and the squared shares, as (area, node). Each bin is split between the nodes on either side of it."""
    own = grids.subset(owner)
    place = np.clip((predictor - own.start) / own.step, 0, own.count - 1.000001)
    node = place.astype(int)
    to_next = place - node
    count = grids.count.max()
    cell = owner * count + node
    cells = (owner[-1] + 1) * count

    def on_nodes(values: Floats) -> Floats:
        upper = values * to_next
        sums = np.bincount(cell, values - upper, cells).astype(float, copy=False)
        sums[1:] += np.bincount(cell, upper, cells)[:-1]
        return sums.reshape(-1, count)

    return on_nodes(bins.share), on_nodes(bins.squared_share)


class GriddedIncomes:
    """Some areas' distributions of income in one draw."""

    def __init__(self, grids: Grids, share: Floats, squared_share: Floats, error_cdf: Floats) -> None:
        """`error_cdf` is that of an error at ..., -1/2, 1/2, 3/2, ... steps, with 1/2 in the middle."""
        count = grids.count.max()
        middle = len(error_cdf) // 2
        self._grids = grids
        self._income = grids.incomes_at(np.arange(count, dtype=float))
        self._squared_share = squared_share[:, :count].astype(np.float32)  # single precision is ample for the noise
        # Both are (predictor's node, income's node).
        self._at_most = linalg.toeplitz(error_cdf[middle::-1][:count], error_cdf[middle:][:count])
        self._at_most[:, -1] = 1
        kernel = np.diff(self._at_most, axis=1, prepend=0)
        self._probability = share[:, :count] @ kernel
        self._kernel = (kernel * (kernel > _NEGLIGIBLE)).astype(np.float32)
        self._squared_probability = self._squared_share @ self._kernel
        self._cumulative = np.cumsum(self._probability, axis=1)

    def draw(self, indicators: Indicators, rng: Generator) -> Floats:
        """(area, indicator). The noise is drawn apart for each indicator."""
        noise = rng.standard_normal((len(indicators.names), len(self._probability)))
        columns = []
        for name, own_noise in zip(indicators.names, noise, strict=True):
            if name == "mean":
                columns.append(self._mean_of(self._income, own_noise))
            elif name in ADDITIVE:
                poor = 1 + np.count_nonzero(self._income.min(axis=0) < indicators.line)  # all nodes past them are 0
                columns.append(self._mean_of(indicators.each_household(name, self._income[:, :poor]), own_noise))
            elif name == "gini":
                columns.append(self._gini(own_noise))
            else:
                columns.append(self._percentile(percentile_level(name), own_noise))
        return np.column_stack(columns)

    def _sd(self, influence: Floats) -> Floats:
        """Of the areas' means of a household's influence, which is given at its income's first nodes and is 0 after."""
        nodes = influence.shape[1]
        origin = influence[:, :1] if nodes == len(self._kernel) else 0  # a large constant would swamp the variance
        single = (influence - origin).astype(np.float32)
        given_predictor = single @ self._kernel[:, :nodes].T
        variance = _dot(self._squared_probability[:, :nodes], single**2) - _dot(self._squared_share, given_predictor**2)
        return np.sqrt(np.maximum(variance, 0))

    def _mean_of(self, values: Floats, noise: Floats) -> Floats:
        mean = _dot(self._probability[:, : values.shape[1]], values) + self._sd(values) * noise
        return np.clip(mean, *np.sort(values[:, [0, -1]], axis=1).T)

    def _gini(self, noise: Floats) -> Floats:
        income = self._income
        earned = np.cumsum(self._probability * income, axis=1)
        mean = earned[:, -1:]
        distance = income * (2 * self._cumulative - 1) + mean - 2 * earned  # E|income - Y|
        gini = _dot(self._probability, distance) / (2 * mean[:, 0])
        gini += noise * self._sd(distance - gini[:, None] * income) / np.abs(mean[:, 0])
        return np.clip(gini, 0, 1) if income[0, 0] >= 0 else gini

    def _percentile(self, level: float, noise: Floats) -> Floats:
        """Read off at a noisy level, between two nodes on the probit scale."""
        chance_below = self._at_most.T[(self._cumulative < level).sum(axis=1)]
        sd = np.sqrt(np.maximum(_dot(self._squared_share, chance_below * (1 - chance_below)), 0))
        levels = np.clip(level + noise * sd, 1e-6, 1 - 1e-6)
        node = np.clip((self._cumulative < levels[:, None]).sum(axis=1), 1, len(self._kernel) - 1)
        either_side = self._cumulative[np.arange(len(node)), np.array([node - 1, node])]
        under, over = special.ndtri(np.clip(either_side, 1e-15, 1 - 1e-15))
        fraction = (special.ndtri(levels) - under) / (over - under + 1e-12)
        return self._grids.incomes_at((node + fraction - 0.5)[:, None])[:, 0]


def _dot(by_area: Floats, values: Floats) -> Floats:
    """Over the nodes. One row of values may serve every area."""
    return by_area @ values[0] if len(values) == 1 else np.einsum("an,an->a", by_area, values)
