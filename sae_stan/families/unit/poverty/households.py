"""The census's households, the draws that predict their incomes, and the outright simulation of those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, Mask, blocks, group_sums, is_whole
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.parts.transforms import Transform
from sae_stan.survey.population import Population


@dataclass(frozen=True)
class Households:
    """Each array has one entry for each row of the census."""

    design: Callable[[Integers], Floats]  # builds some rows of the design matrix
    block_rows: int  # that may be built at once
    area: Integers
    areas: int
    units: Floats  # the households that the row stands for
    weight: Floats  # of each of them
    cluster: Integers | None = None  # where the census names clusters

    def effective_sizes(self) -> Floats:
        """Kish's number of households in each area."""
        return self.total_weights() ** 2 / group_sums(self.units * self.weight**2, self.area, self.areas)

    def total_weights(self) -> Floats:
        return group_sums(self.units * self.weight, self.area, self.areas)

    def rows_in(self, areas: Mask) -> Integers:
        """The rows of these areas, sorted by area and cluster."""
        rows = np.flatnonzero(areas[self.area])
        keys = (self.area[rows],) if self.cluster is None else (self.cluster[rows], self.area[rows])
        return rows[np.lexsort(keys)]

    def by_area(self, areas: Mask) -> Iterator[tuple[Integers, Floats]]:
        """Each area's rows and their design, which is built for many areas at once."""
        rows = self.rows_in(areas)
        starts = np.flatnonzero(np.diff(self.area[rows], prepend=-1))
        first_of_block = np.unique(starts // self.block_rows, return_index=True)[1]
        for block in np.split(rows, starts[first_of_block[1:]]) if len(rows) else ():
            cuts = np.flatnonzero(np.diff(self.area[block])) + 1
            yield from zip(np.split(block, cuts), np.split(self.design(block), cuts), strict=True)


def list_households(population: Population, cluster: Integers | None) -> Households:
    """A fraction of a household is simulated as a whole one, with less weight."""
    rows = population.cells()
    units = population.size
    weight = population.weight
    if population.size_column and not is_whole(units).all():
        weight = weight * units / np.ceil(units)
        units = np.ceil(units)
    return Households(rows.at, rows.block_rows, population.area, len(population.areas), units, weight, cluster)


@dataclass(frozen=True)
class IncomeDraws:
    """g(income) = x'beta + v_i + u_ik + e. Normal errors are a mixture of two equal components."""

    scale: Transform
    coefficients: Floats  # (draw, column)
    effects: Floats  # (draw, area), for every area of the census
    narrow: Floats  # (draw, 1), as are the next two
    wide: Floats
    p_narrow: Floats
    # Gives u as (draw, cluster), for some draws and some of the census's clusters.
    cluster_effects: Callable[[slice, Integers], Floats] | None = None


def draw_errors(narrow: Floats, wide: Floats, p_narrow: Floats, households: int, rng: Generator) -> Floats:
    """(draw, household)"""
    errors = rng.standard_normal((len(narrow), households))
    if (p_narrow < 1).any():
        errors *= np.where(rng.random(errors.shape) < p_narrow, np.sqrt(narrow), np.sqrt(wide))
    else:
        errors *= np.sqrt(narrow)
    return errors


def simulate_area(
    households: Households, rows: Integers, x: Floats, draws: IncomeDraws, indicators: Indicators, rng: Generator
) -> Floats:
    """Draws (draw, indicator), from a fresh income for every household in these rows of one area."""
    copies = households.units[rows].round().astype(int)
    rows = np.repeat(rows, copies)
    x = np.repeat(x, copies, axis=0)
    area = households.area[rows[0]]
    if households.cluster is not None:
        clusters, cluster = np.unique(households.cluster[rows], return_inverse=True)
    values = np.empty((len(draws.effects), len(indicators.names)))
    for block in blocks(len(values), 4 * len(rows)):
        modelled = draw_errors(draws.narrow[block], draws.wide[block], draws.p_narrow[block], len(rows), rng)
        modelled += draws.coefficients[block] @ x.T
        modelled += draws.effects[block, area, None]
        if draws.cluster_effects is not None:
            modelled += draws.cluster_effects(block, clusters)[:, cluster]
        values[block] = indicators.of(draws.scale.back(modelled), households.weight[rows])
    return values
