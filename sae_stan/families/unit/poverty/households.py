"""The census's households, and the outright simulation of their incomes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, Mask, blocks, group_sums, is_whole
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.parts.transforms import Transform
from sae_stan.survey.population import ListedClusters, Population


@dataclass(frozen=True)
class Households:
    """Each array has one entry for each row of the census."""

    design: Callable[[Integers], Floats]  # builds some rows of the design matrix
    block_rows: int  # that may be built at once
    area: Integers
    areas: int
    units: Floats  # the households that the row stands for
    weight: Floats  # of each of them
    clusters: ListedClusters | None = None  # where the census names them

    def clusters_of(self, rows: Integers) -> tuple[Integers, Integers]:
        """The distinct clusters of these rows, by their numbers in the sample or -1; and which is each row's."""
        if self.clusters is None:
            return rows[:0], rows[:0]
        distinct, which = np.unique(self.clusters.of_row[rows], return_inverse=True)
        return self.clusters.in_sample[distinct], which

    def effective_sizes(self) -> Floats:
        """Kish's number of households in each area."""
        return self.total_weights() ** 2 / group_sums(self.units * self.weight**2, self.area, self.areas)

    def total_weights(self) -> Floats:
        return group_sums(self.units * self.weight, self.area, self.areas)

    def rows_in(self, areas: Mask) -> Integers:
        """The rows of these areas, sorted by area and cluster."""
        rows = np.flatnonzero(areas[self.area])
        keys = (self.area[rows],) if self.clusters is None else (self.clusters.of_row[rows], self.area[rows])
        return rows[np.lexsort(keys)]

    def by_area(self, areas: Mask) -> Iterator[tuple[Integers, Floats]]:
        """Each area's rows and their design, which is built for many areas at once."""
        rows = self.rows_in(areas)
        starts = np.flatnonzero(np.diff(self.area[rows], prepend=-1))
        first_of_block = np.unique(starts // self.block_rows, return_index=True)[1]
        for block in np.split(rows, starts[first_of_block[1:]]) if len(rows) else ():
            cuts = np.flatnonzero(np.diff(self.area[block])) + 1
            yield from zip(np.split(block, cuts), np.split(self.design(block), cuts), strict=True)


def list_households(population: Population, clusters: ListedClusters | None) -> Households:
    """A fraction of a household is simulated as a whole one, with less weight."""
    rows = population.cells()
    units = population.size
    weight = population.weight
    if population.size_column and not is_whole(units).all():
        weight = weight * units / np.ceil(units)
        units = np.ceil(units)
    return Households(rows.at, rows.block_rows, population.area, len(population.areas), units, weight, clusters)


def simulate_area(
    households: Households,
    rows: Integers,
    x: Floats,
    laws: AreaLaws,
    scale: Transform,
    indicators: Indicators,
    rng: Generator,
) -> Floats:
    """Draws (draw, indicator), from a fresh income for every household in these rows of one area."""
    copies = households.units[rows].round().astype(int)
    rows = np.repeat(rows, copies)
    x = np.repeat(x, copies, axis=0)
    law = laws.errors_among(households.clusters is not None)
    clusters, cluster = households.clusters_of(rows)
    values = np.empty((len(laws), len(indicators.names)))
    for block in blocks(len(values), 4 * len(rows)):
        errors = law.subset(block).draw(len(rows), rng)
        if len(clusters) and laws.cluster_effects:
            errors += laws.cluster_effects(block, clusters, rng)[:, cluster]
        modelled = laws.respond(block, x, households.area[rows[:1]], errors)
        values[block] = indicators.of(scale.back(modelled), households.weight[rows])
    return values
