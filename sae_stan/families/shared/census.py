"""A census: one row for every unit of the population, or for every cell of units that are alike."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.tables.areas import Areas, list_areas
from sae_stan.tables.design import Design, DesignRows
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class Census:
    table: Table  # its complete rows
    design: DesignRows
    areas: Areas
    area: Integers  # each row's position in `areas`
    units: Floats  # that each row stands for

    @property
    def sizes(self) -> Floats:
        return group_sums(self.units, self.area, len(self.areas))

    def means(self) -> Floats:
        """Each area's means of the design columns. A row for which the formula has no value is an error."""
        sums = np.zeros((len(self.areas), self.design.width))
        for rows in self.design.blocks():
            matrix = self.design.at(rows)
            if not np.isfinite(matrix).all():
                self.design.refuse_infinite()
            sums += group_sums(matrix * self.units[rows, None], self.area[rows], len(sums))
        return sums / np.maximum(self.sizes, 1)[:, None]


def check_census(design: Design, table: Table, area: str, size: str | None = None, codes: Sequence[str] = ()) -> Census:
    """`size` counts each row's units. Every row also needs a value in the columns of `codes`."""
    table = design.complete(table.complete(codes=[area, *codes], numbers=[size] if size else []))
    areas = list_areas(area, table)
    position = areas.locate(table, area)
    units = table.counts(size) if size else np.broadcast_to(1.0, len(table))
    return Census(table, design.rows_of(table), areas, position, units)
