"""The table that puts each area in a region, and gives its size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_stan.arrays import Floats, Integers, blocks, group_sums
from sae_stan.errors import InputError, some
from sae_stan.options.commands import RegionOptions
from sae_stan.results.layout import Keys
from sae_stan.results.result import Result
from sae_stan.survey.population import read_sizes
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each, with_near_matches
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

EVERYWHERE = "all"


@dataclass(frozen=True)
class Regions:
    """With periods, a region in each period is a row of its own, as an area is."""

    names: Areas
    periods: Sequence[str] | None
    member: Integers  # for each row of the run, the row of its region
    share: Floats  # each row's share of its region

    @property
    def keys(self) -> Keys:
        return Keys(self.names.codes, self.periods)

    @property
    def place_in_run(self) -> Integers:
        """Each region's rank by its first row in the run, which no name and no order of the table can change."""
        return np.argsort(np.argsort(np.unique(self.member, return_index=True)[1]))

    def combine(self, values: Floats, power: int = 1) -> Floats:
        """Size-weighted means over the last axis, of rows. An area of size zero counts for nothing, even if NaN."""
        counted = np.flatnonzero(self.share)
        cells = self.share[counted] ** power, (self.member[counted], counted)
        weights = sparse.csr_array(cells, shape=(len(self.keys), len(self.share)))
        flat = values.reshape(-1, len(self.share))
        combined = np.empty((len(flat), len(self.keys)))
        for block in blocks(*flat.shape):
            combined[block] = (weights @ flat[block].T).T
        return combined.reshape(*values.shape[:-1], len(self.keys))


def time_column(run: Result, table: Table) -> str | None:
    """The table's column of periods, named as in the fit or as in estimates.csv."""
    if run.draws.keys.periods is None:
        return None
    return table.find(run.run["options"].get("time") or "time") or table.find("time")


def locate_periods(periods: Sequence[str], table: Table, column: str) -> Integers:
    """Each row's position among the run's periods, or -1."""
    position = pd.Index(periods, dtype=object).get_indexer(table.codes(column))
    if (position < 0).all():
        raise InputError(f"{table.name}: column '{column}' has none of the run's periods, which are {some(periods)}.")
    return position


def read_regions(inputs: Inputs, run: Result, options: RegionOptions) -> Regions:
    area, region, size = options.area, options.region, options.size
    keys = run.draws.keys
    table = inputs.read("regions", options.regions)
    time = time_column(run, table)
    if time and keys.periods:
        table = table.subset(locate_periods(keys.periods, table, time) >= 0)
    table = table.complete(numbers=[size], codes=[area, region] if region else [area])
    require_one_row_each(
        table, [area, time] if time else [area], "Give each area one row, with the sum of its cells' sizes."
    )
    line = _line_of_each_row(table, keys, area, time)
    sizes = read_sizes(table, size, area)
    names = list_areas(region, table) if region else Areas((EVERYWHERE,), table.name)
    in_region = names.locate(table, region) if region else np.zeros(len(table), dtype=int)
    member = in_region[line] * keys.period_count + np.tile(np.arange(keys.period_count), len(keys.areas))
    totals = group_sums(sizes[line], member, len(names) * keys.period_count)
    if not totals.all():
        empty = (totals == 0).reshape(len(names), -1).any(axis=1)
        raise InputError(f"{table.name}: the sizes in '{size}' are all zero in region {names.named(empty)}.")
    return Regions(names, keys.periods, member, sizes[line] / totals[member])


def _line_of_each_row(table: Table, keys: Keys, area: str, time: str | None) -> Integers:
    """A table with no column of periods serves them all."""
    listed = set(table.codes(area))
    missing = [code for code in keys.areas if code not in listed]
    if missing:
        raise InputError(
            f"{table.name} lacks areas of the run: {with_near_matches(missing, listed)}. Every area needs a row."
        )
    # An area that the run lacks is an error too: its region's figure would leave part of it out.
    position = Areas(tuple(keys.areas), "the run").locate(table, area)
    if time is None or keys.periods is None:
        return np.repeat(np.argsort(position), keys.period_count)
    line = np.full((len(keys.areas), keys.period_count), -1)
    line[position, locate_periods(keys.periods, table, time)] = np.arange(len(table))
    if (line < 0).any():
        lacking = some(f"{keys.areas[k]} in {keys.periods[period]}" for k, period in np.argwhere(line < 0))
        raise InputError(
            f"{table.name} has no row for {lacking}. Give every period, or leave out the column '{time}', so that "
            "one size serves all periods."
        )
    return line.ravel()
