"""The covariates of every area in every period, gathered from the rows that the tables have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError, counted, some
from sae_stan.families.area.space_time.periods import Periods
from sae_stan.tables.areas import Areas
from sae_stan.tables.design import build_design
from sae_stan.tables.formula import Formula
from sae_stan.tables.names import as_text
from sae_stan.tables.reading.origin import Origin
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class Cells:
    """A cell is an area in a period. They are numbered through the first area's periods, and then the second's."""

    column: str  # of area codes
    areas: Areas
    periods: Periods

    def __len__(self) -> int:
        return len(self.areas) * len(self.periods)

    @property
    def names(self) -> np.ndarray:
        return np.array([f"{area} in {period}" for area in self.areas.codes for period in self.periods.names])

    def locate(self, table: Table) -> Integers:
        """Each row's cell. Two rows for one cell are an error."""
        cell = self.areas.locate(table, self.column) * len(self.periods) + self.periods.locate(table)
        repeated = np.flatnonzero(np.bincount(cell) > 1)
        if len(repeated):
            raise InputError(
                f"{table.name}: more than one row has the same {as_text(self.column)} and {self.periods.column}: "
                f"{some(self.names[repeated])}. Keep one, or choose rows with --where."
            )
        return cell


def cell_covariates(formula: Formula, cells: Cells, tables: Sequence[Table]) -> tuple[tuple[str, ...], Floats]:
    """The design's column names, and its row for each cell. A cell dropped for a missing value has NaN."""
    data = tables[0]
    frame = pd.DataFrame(
        {name: _variable(name, formula, cells, tables) for name in formula.covariates}, range(len(cells))
    )
    complete = frame.notna().all(axis=1).to_numpy()
    if not complete.all():
        name = frame.columns[frame.isna().any()][0]
        lacking = cells.names[frame[name].isna()]
        if not (data.drop_missing and complete.any()):
            raise InputError(
                f"{data.name}: '{name}' has no value for {some(lacking)}. Every area gets an estimate in every "
                "period, so a covariate that changes over time needs a value in each. Add rows with an empty estimate, "
                "or pass --drop-missing to do without those estimates."
            )
        dropped = cells.names[~complete]
        data.notify(f"with no value in '{name}', left out {counted(len(dropped), 'estimate')}: {some(dropped)}.")
    # Its rows are named for their cells, and so they are in any message.
    table = Table(
        data.name, frame.set_axis(cells.names)[complete], origin=Origin(declares_factors=True), notices=data.notices
    )
    design = build_design(formula, table)
    matrix = np.full((len(cells), len(design.names)), np.nan)
    matrix[complete] = design.matrix
    return design.names, matrix


def _variable(name: str, formula: Formula, cells: Cells, tables: Sequence[Table]) -> pd.Series:
    """One column's value in each cell. If it depends on the area alone, or on the period alone, gaps are filled in."""
    holders = [table for table in tables if table.find(name)]
    is_factor = formula.forces_factor(name) or any(table.is_factor(name) for table in holders)
    area, period = np.divmod(np.arange(len(cells)), len(cells.periods))
    if holders[0].find(name) == holders[0].find(cells.periods.column):
        by_period = np.array(cells.periods.names) if is_factor else cells.periods.times
        return pd.Series(by_period[period], dtype="category" if is_factor else float)

    values = pd.Series(np.nan, range(len(cells)), dtype=object if is_factor else float)
    for table in holders:
        given = pd.Series(table.labels(name).to_numpy() if is_factor else table.numbers(name), dtype=values.dtype)
        if table.find(cells.periods.column):
            given = given.set_axis(cells.locate(table)).reindex(values.index)
        else:
            given = given.set_axis(cells.areas.locate(table, cells.column)).reindex(area).set_axis(values.index)
        agree = values == given if is_factor else np.isclose(values, given, rtol=1e-3, atol=0)
        clash = values.notna() & given.notna() & ~agree
        if clash.any():
            raise InputError(
                f"'{name}' differs between {holders[0].name} and {table.name}, for {some(cells.names[clash])}. "
                "Make the two agree."
            )
        values = values.where(values.notna(), given)
    for group in (area, period):
        if values.groupby(group).nunique().max() == 1:
            values = values.groupby(group).transform("first")
            break
    return values.astype("category") if is_factor else values
