"""The areas and periods that get an estimate, and their covariates, gathered from the rows that the tables have."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError, counted, some
from sae_stan.survey.holding import hold_means
from sae_stan.survey.joins import agree, column_of, one_value_each
from sae_stan.survey.periods import Periods
from sae_stan.tables.areas import Areas
from sae_stan.tables.formula import Formula
from sae_stan.tables.matrix import build_matrix, find_factors, require_levels
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class AreaPeriods:
    """A cell is an area in a period. They are numbered through the first area's periods, and then the second's."""

    column: str  # of area codes
    areas: Areas
    periods: Periods | None

    def __len__(self) -> int:
        return len(self.areas) * self.period_count

    @property
    def period_count(self) -> int:
        return len(self.periods) if self.periods else 1

    @cached_property
    def names(self) -> np.ndarray:
        suffixes = [f" in {period}" for period in self.periods.names] if self.periods else [""]
        return np.array([area + suffix for area in self.areas.codes for suffix in suffixes])

    def locate(self, table: Table) -> Integers:
        area = self.areas.locate(table, self.column)
        return area * len(self.periods) + self.periods.locate(table) if self.periods else area

    def in_cells(self, table: Table, values: np.ndarray, name: str) -> np.ndarray:
        """A table without periods gives each area's value to all its cells."""
        has_periods = self.periods is not None and table.find(self.periods.column)
        repeats = 1 if has_periods else self.period_count
        key = self.locate(table) if has_periods else self.areas.locate(table, self.column)
        each, varies = (np.repeat(part, repeats) for part in one_value_each(values, key, len(self) // repeats))
        if varies.any():
            raise InputError(
                f"{table.name}: '{name}' differs between the rows of one area, in {some(self.names[varies])}. "
                "A covariate describes the area, so it must be the same for every source."
            )
        return each


def cell_covariates(
    formula: Formula, cells: AreaPeriods, tables: Sequence[Table], sampled: Integers
) -> tuple[tuple[str, ...], Floats]:
    """The design's column names, and its row for each cell. A cell dropped for a missing value has NaN."""
    data = tables[0]
    factors = find_factors(formula, *tables)
    # A population that has all the covariates, where the data have only some, is the one to follow.
    has_all = [all(map(table.find, formula.covariates)) for table in tables]
    follows_population = cells.periods is None and has_all == [False, True]
    holders = tables[::-1] if follows_population else tables
    columns = {name: _variable(name, factors, cells, holders, follows_population) for name in formula.covariates}
    gaps = pd.DataFrame(columns, cells.names).isna()
    # Its rows are named for their cells, and so they are in any message.
    table = Table(
        " with ".join(table.name for table in tables), pd.DataFrame(columns, cells.names), notices=data.notices
    )
    complete = ~gaps.to_numpy().any(axis=1)
    if not complete.any():
        raise InputError(f"{data.name}: every row lacks a value in {some(map(repr, gaps.columns[gaps.any()]))}.")
    for name in factors:
        levels = table.labels(name)
        require_levels(name, levels[complete], table.name, levels.iloc[sampled], "the set of areas with an estimate")
    matrix = build_matrix(formula, table.subset(complete), factors)
    values = np.full((len(cells), len(matrix.names)), np.nan)
    if len(tables) > 1 and not complete.all():  # the population may give design columns under their own names
        values = matrix.rows_of(table, gaps.columns[~gaps.any()]).at(slice(None))
        for k, name in matrix.named_in(tables[1]).items():
            if name not in factors:
                values[:, k] = cells.in_cells(tables[1], tables[1].numbers(name), name)
                _require_agreement(name, matrix.values[:, k], values[complete, k], cells.names[complete], tables)
                hold_means(tables[1], name, matrix.values[:, k], data.name, cells.column)
    values[complete] = matrix.values

    dropped = np.isnan(values).any(axis=1)
    if dropped.any():
        name = gaps.columns[gaps[dropped].any()][0]
        if not data.drop_missing:
            raise InputError(
                f"{data.name}: '{name}' has no value for {some(cells.names[dropped & gaps[name]])}. Every estimate "
                "needs its covariates. Give them in --population, or in rows with an empty estimate, or pass "
                "--drop-missing to do without those estimates."
            )
        lacking = f"{counted(int(dropped.sum()), 'estimate')}: {some(cells.names[dropped])}"
        data.notify(f"with no value in '{name}', the model leaves out {lacking}.")
        values[dropped] = np.nan
    return matrix.names, values


def _variable(
    name: str, factors: Collection[str], cells: AreaPeriods, tables: Sequence[Table], first_prevails: bool
) -> np.ndarray:
    """One column's value in each cell. If it depends on the area alone, or on the period alone, gaps are filled in."""
    first, *others = (table for table in tables if table.find(name))
    area, period = np.divmod(np.arange(len(cells)), cells.period_count)
    if cells.periods and first.find(name) == first.find(cells.periods.column):
        return (np.array(cells.periods.names, dtype=object) if name in factors else cells.periods.times)[period]

    values = cells.in_cells(first, column_of(first, name, factors), name)
    for table in others:
        given = cells.in_cells(table, column_of(table, name, factors), name)
        if not first_prevails:
            _require_agreement(name, values, given, cells.names, [first, table])
        elif not agree(values, given).all():
            first.notify(f"its '{name}' is used, though that differs from {table.name}.")
        values = np.where(pd.isna(values), given, values)
    for group in (area, period) if cells.periods else ():
        each, varies = one_value_each(values, group, group.max() + 1)
        if not varies.any():
            return each[group]
    return values


def _require_agreement(
    name: str, first: np.ndarray, second: np.ndarray, cells: np.ndarray, tables: Sequence[Table]
) -> None:
    clash = ~agree(first, second)
    if clash.any():
        raise InputError(
            f"'{name}' differs between {tables[0].name} and {tables[1].name}, for {some(cells[clash])}. "
            "Make the two agree."
        )
