"""The rows of a table of estimates: their keys, their quantities, and all that is known of them before sampling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers

KEY_COLUMNS = ("area", "time", "quantity")


@dataclass(frozen=True)
class Quantity:
    name: str
    kind: str = "mean"  # in words, for messages. Several of kind `share` add up to 1 in every area.
    lower: float | None = None  # the range that every draw keeps to
    upper: float | None = None
    # How a region's value follows from its areas': as their size-weighted mean, as that of log(value - lower),
    # or not at all.
    combines: Literal["mean", "logs", "never"] = "mean"
    best_flag: str = "publish"  # lower where the intervals are known to be too short

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper


@dataclass(frozen=True)
class Keys:
    """One row an area or, with periods, one an area and period: the first area's periods, then the second's."""

    areas: Sequence[str]
    periods: Sequence[str] | None = None  # in order of time
    labels: Sequence[str] | None = None  # the areas' names, for people

    def __len__(self) -> int:
        return len(self.areas) * self.period_count

    @property
    def period_count(self) -> int:
        return 1 if self.periods is None else len(self.periods)

    @property
    def names(self) -> Sequence[str]:
        return self.areas if self.labels is None else self.labels

    def table(self, quantities: Sequence[str]) -> pd.DataFrame:
        """The key columns of a table with a line for each row and quantity."""
        levels = dict(zip(KEY_COLUMNS, (self.areas, self.periods, quantities), strict=True))
        present = {name: list(values) for name, values in levels.items() if values is not None}
        return pd.MultiIndex.from_product(present.values(), names=list(present)).to_frame(index=False).astype(str)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the areas' names as a last column, where there are any."""
        if self.labels is None:
            return table
        return table.assign(label=table["area"].map(dict(zip(self.areas, self.labels, strict=True))).astype(str))

    def by_period(self, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """A view in which the axis of rows is two: area, then period."""
        return values.reshape(*values.shape[:axis], len(self.areas), self.period_count, *values.shape[axis + 1 :])


@dataclass(frozen=True)
class Layout:
    keys: Keys
    quantities: Sequence[Quantity]
    n: Floats | Integers  # (row,), or (row, quantity) where those differ: the sample size, NaN where unknown
    direct: Floats  # (row, quantity)
    direct_se: Floats
    moments: Integers | int = 2  # broadcasts to (row, quantity): 2 if mean and SD exist, 1 the mean alone, 0 neither

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.keys), len(self.quantities)

    @property
    def names(self) -> list[str]:
        return [quantity.name for quantity in self.quantities]

    @property
    def cell_n(self) -> Floats:
        return np.broadcast_to(np.asarray(self.n, dtype=float).reshape(len(self.keys), -1), self.shape)

    @property
    def cell_moments(self) -> Integers:
        return np.broadcast_to(self.moments, self.shape)


def row_names(table: pd.DataFrame) -> pd.Series:
    """How a message or a plot names each line of a table of estimates, its quantity aside."""
    names = table["label"] if "label" in table else table["area"]
    return names + ", " + table["time"] if "time" in table else names
