"""Rows of the sample or of the population, and their logits at little cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_stan.arrays import Floats, Integers, Mask


@dataclass(frozen=True)
class Rows:
    x: Floats  # (row, design column), the intercept first
    levels: Integers  # (row, varying factor): positions in the list of all levels
    area: Integers

    def __len__(self) -> int:
        return len(self.area)

    def take(self, rows: Integers) -> Rows:
        return Rows(self.x[rows], self.levels[rows], self.area[rows])

    @property
    def columns(self) -> list[np.ndarray]:
        return [*self.x.T, *self.levels.T]

    def personal_columns(self) -> Mask:
        """Which of `columns` vary within some area."""
        first, area = distinct(self.area)
        return np.array([(column != column[first][area]).any() for column in self.columns])


@dataclass(frozen=True)
class Predictor:
    """A row's columns are its pattern's plus its area's, so logits need no matrix of rows by columns."""

    pattern_x: sparse.csr_array  # (pattern, column): zero in the columns that are constant within areas
    area_x: sparse.csr_array  # (area, column): zero in the others
    pattern: Integers
    area: Integers

    def take(self, rows: Integers) -> Predictor:
        patterns, pattern = np.unique(self.pattern[rows], return_inverse=True)
        return Predictor(self.pattern_x[patterns], self.area_x, pattern, self.area[rows])

    def logits(self, coefficients: Floats, area_effect: Floats) -> Floats:
        """(row, draw), from (draw, column) and (draw, area)."""
        area_logit = self.area_x @ coefficients.T + area_effect.T
        return np.take(self.pattern_x @ coefficients.T, self.pattern, axis=0) + np.take(area_logit, self.area, axis=0)


def distinct(*columns: np.ndarray) -> tuple[Integers, Integers]:
    """The first row of each distinct combination of values, in sorted order, and each row's combination."""
    combination = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        code, values = pd.factorize(column, sort=True)
        combination = pd.factorize(combination * len(values) + code, sort=True)[0]
    return np.unique(combination, return_index=True)[1], combination


def split_columns(rows: Rows, areas: int, levels: int) -> Predictor:
    """The columns are the design's, then an indicator for each of the `levels`."""
    personal = rows.personal_columns()
    width = rows.x.shape[1]

    def matrix(chosen: Rows, kept: Mask) -> sparse.csr_array:
        positions = chosen.levels[:, kept[width:]]
        owners = np.repeat(np.arange(len(chosen)), positions.shape[1])
        indicators = sparse.csr_array((np.ones(len(owners)), (owners, positions.ravel())), shape=(len(chosen), levels))
        return sparse.csr_array(sparse.hstack([sparse.csr_array(chosen.x * kept[:width]), indicators]))

    columns = rows.columns
    first, pattern = distinct(columns[0], *(columns[k] for k in np.flatnonzero(personal)))
    one_row = np.zeros(areas, dtype=int)
    one_row[rows.area] = np.arange(len(rows))
    return Predictor(matrix(rows.take(first), personal), matrix(rows.take(one_row), ~personal), pattern, rows.area)
