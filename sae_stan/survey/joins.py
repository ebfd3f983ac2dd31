"""A covariate that describes areas may stand in either table. These take it from one to the other."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from sae_stan.arrays import Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.tables.areas import list_areas
from sae_stan.tables.table import Table


def one_value_each(values: np.ndarray, key: Integers, keys: int) -> tuple[np.ndarray, Mask]:
    """A value for each key, or NaN; and the keys that have several. Gaps, and rows with the key -1, are passed over."""
    known = ~pd.isna(values) & (key >= 0)
    if not known.all():
        values, key = values[known], key[known]
    each = np.full(keys, np.nan, dtype=object if values.dtype == object else float)
    each[key] = values
    return each, np.bincount(key[values != each[key]], minlength=keys) > 0


def agree(first: np.ndarray, second: np.ndarray, rounding: float = 1e-3) -> Mask:
    """Allowing for rounding. A gap agrees with anything."""
    if first.dtype == object:
        same = first == second
    else:  # a centred column has values near zero, which were rounded like the rest
        same = np.isclose(first, second, rtol=rounding, atol=rounding * pd.Series(np.abs(first)).dropna().median())
    return same | pd.isna(first) | pd.isna(second)


def column_of(table: Table, name: str, factors: Collection[str]) -> np.ndarray:
    return table.labels(name).to_numpy(dtype=object) if name in factors else table.numbers(name)


def by_area(name: str, holder: Table, table: Table, area: str, factors: Collection[str]) -> np.ndarray | None:
    """For each row of `table`, its area's value in `holder`. None if the column varies within areas there."""
    key, codes = pd.factorize(holder.codes(area))
    values, varies = one_value_each(column_of(holder, name, factors), key, len(codes))
    return None if varies.any() else np.append(values, np.nan)[codes.get_indexer(table.codes(area))]


def join_to_sample(sample: Table, listed: Table, names: Iterable[str], area: str, factors: Collection[str]) -> Table:
    """The sample, with each covariate that only the population has."""
    for name in (name for name in names if listed.find(name) and not sample.find(name)):
        list_areas(area, listed).locate(sample, area)  # an unknown area is named as such
        values = by_area(name, listed, sample, area, factors)
        if values is None:
            raise InputError(
                f"{sample.name} has no column '{name}', and it varies within areas in {listed.name}, so it cannot be "
                "joined from there. Add it to the sample, or leave it out."
            )
        if pd.isna(values).any():
            lacking = some(sample.codes(area)[pd.isna(values)].unique())
            raise InputError(f"{listed.name} has no value of '{name}' for the sampled areas {lacking}. Fill it in.")
        sample = sample.with_column(name, values)
        sample.notify(f"'{name}' is taken from {listed.name}, as a covariate of the areas.")
    return sample
