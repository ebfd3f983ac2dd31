"""A census: one row for every unit of the population."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.tables.areas import Areas, list_areas
from sae_stan.tables.design import Design
from sae_stan.tables.table import Table


def average_census(design: Design, census: Table, area: str) -> tuple[Areas, Floats, Floats]:
    """The areas, their means of the design columns, and their sizes."""
    census = design.complete(census.complete(codes=[area]))
    areas = list_areas(area, census)
    position = areas.locate(census, area)
    sizes = np.bincount(position).astype(float)
    return areas, group_sums(design.apply(census), position, len(areas)) / sizes[:, None], sizes
