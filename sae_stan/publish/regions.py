"""The table that puts each area in a region, and gives its size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sae_stan.arrays import Floats, Integers, blocks, group_sums
from sae_stan.errors import InputError
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each, with_near_matches
from sae_stan.tables.inputs import Inputs, Source

EVERYWHERE = "all"


@dataclass(frozen=True)
class Regions:
    names: Areas
    member: Integers  # each area's region
    share: Floats  # each area's share of its region

    def combine(self, values: Floats, power: int = 1) -> Floats:
        """Size-weighted means of (..., area, quantity). An area of size zero counts for nothing, even if NaN."""
        counted = np.flatnonzero(self.share)
        cells = self.share[counted] ** power, (self.member[counted], counted)
        weights = sparse.csr_array(cells, shape=(len(self.names), len(self.share)))
        flat = values.reshape(-1, *values.shape[-2:])
        combined = np.empty((len(flat), len(self.names), flat.shape[2]))
        for block in blocks(len(flat), flat[0].size):
            for k in range(flat.shape[2]):
                combined[block, :, k] = (weights @ flat[block, :, k].T).T
        return combined.reshape(*values.shape[:-2], *combined.shape[1:])


def read_regions(
    inputs: Inputs, source: Source, areas: Sequence[str], area: str, region: str | None, size: str
) -> Regions:
    table = inputs.read("regions", source).complete(numbers=[size], codes=[area, region] if region else [area])
    require_one_row_each(table, [area], "Keep one.")
    listed = set(table.codes(area))
    missing = [code for code in areas if code not in listed]
    if missing:
        raise InputError(
            f"{table.name} lacks areas of the run: {with_near_matches(missing, listed)}. Every area needs a row."
        )
    # An area that the run lacks is an error too: its region's figure would leave part of it out.
    order = np.argsort(Areas(tuple(areas), "the run").locate(table, area))
    sizes = table.numbers(size)
    table.refuse(sizes < 0, size, "is negative", "A size counts people or units.", area=area)
    names = list_areas(region, table) if region else Areas((EVERYWHERE,), table.name)
    member = names.locate(table, region) if region else np.zeros(len(table), dtype=int)
    totals = group_sums(sizes, member, len(names))
    if not totals.all():
        raise InputError(f"{table.name}: the sizes in '{size}' are all zero in region {names.named(totals == 0)}.")
    return Regions(names, member[order], (sizes / totals[member])[order])
