"""The population mean of each design column in each area."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.design import INTERCEPT, Design
from sae_stan.tables.table import Table


def population_means(
    design: Design, sample: Table, population: Table, area: str, also_complete: Sequence[str] = ()
) -> tuple[Table, Floats]:
    """The usable rows of a table with one row an area, and their design means: NaN where it gives none.

    A mean stands under the design column's own name. A covariate that is constant within areas may
    stand as it is in the sample instead, and then goes through the formula. No other may: the log of
    a mean is not the mean of the logs.
    """
    by_name = {_plain(column): column for column in population.names}
    given = {k: by_name[_plain(name)] for k, name in enumerate(design.names) if _plain(name) in by_name}
    given = {k: column for k, column in given.items() if design.names[k] != INTERCEPT}
    wanted = set().union(*(needs for k, needs in enumerate(design.variables) if k not in given))
    raw = [
        name
        for name in design.formula.covariates
        if name in wanted and population.find(name) and _same_in_area(design, sample, name, area)
    ]
    population = population.complete(numbers=[*given.values(), *also_complete], codes=[area])
    population = design.complete(population, raw)
    require_one_row_each(population, [area])
    for name in raw:
        _require_agreement(design, sample, population, name, area)
    if population.origin.unselected and not all(
        _same_in_area(design, sample, name, area) for name in design.formula.covariates
    ):
        population.notice_unselected("table of population means")
    means = design.apply(population, raw)
    for k, column in given.items():
        means[:, k] = population.numbers(column)
        if design.variables[k] <= design.levels.keys():
            outside = (means[:, k] < 0) | (means[:, k] > 1)
            population.refuse(outside, column, "is outside 0 to 1", "It is a share, not a per cent.", area=area)
        elif not _overlaps(design.matrix[:, k], means[:, k]):
            population.notify(f"'{column}' lies wholly outside its range in {sample.name}. Are the units the same?")
    return population, means


def constant_within_areas(matrix: Floats, area: Integers, areas: int) -> tuple[Mask, Floats]:
    """Which columns never vary within an area, and one row for each area (NaN for areas with none)."""
    one_row = np.full((areas, matrix.shape[1]), np.nan)
    one_row[area] = matrix
    constant = [np.array_equal(column, one_row[area, k]) for k, column in enumerate(matrix.T)]
    return np.array(constant), one_row


def fill_from_sample(design: Design, area: Integers, means: Floats, population: Table | None) -> Floats:
    """Fill in the means of columns that are constant within areas. Any other gap is an error."""
    if not np.isnan(means).any():
        return means
    constant, one_row = constant_within_areas(design.matrix, area, len(means))
    one_row[:, [name == INTERCEPT for name in design.names]] = 1
    means = np.where(np.isnan(means) & constant, one_row, means)
    lacking = np.isnan(means).any(axis=0)
    if lacking.any():
        names = some((f"'{name}'" for name in np.array(design.names)[lacking]), 12)
        if population is None:
            raise InputError(
                f"{design.source}: the area means of {names} cannot be had from the sample. "
                "Give them in --population, one row an area, under those names."
            )
        raise InputError(
            f"{population.name} lacks the area means of {names}. Add a column for each, under that name: "
            "the mean of the transformed values, or the share of units at a factor's level."
        )
    return means


def _plain(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace("^", "**").casefold()


def _values(design: Design, table: Table, name: str, area: str) -> pd.Series:
    values = table.labels(name).to_numpy() if name in design.levels else table.numbers(name)
    return pd.Series(values, index=table.codes(area).to_numpy())


def _same_in_area(design: Design, sample: Table, name: str, area: str) -> bool:
    return bool((_values(design, sample, name, area).groupby(level=0).nunique() <= 1).all())


def _require_agreement(design: Design, sample: Table, population: Table, name: str, area: str) -> None:
    listed = _values(design, population, name, area)
    sampled = _values(design, sample, name, area).groupby(level=0).first().reindex(listed.index)
    agree = listed == sampled if name in design.levels else np.isclose(listed, sampled, rtol=1e-3, atol=0)
    differs = np.asarray(sampled.notna() & ~agree)
    advice = "Make the two agree; if it varies within areas, give the mean of each design column instead."
    population.refuse(differs, name, f"differs from {sample.name}", advice, area=area)


def _overlaps(sampled: Floats, means: Floats) -> bool:
    return bool(means.min() <= sampled.max() and means.max() >= sampled.min())
