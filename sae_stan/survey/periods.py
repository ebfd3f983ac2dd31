"""Periods: their names, their order, and how far apart they are."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.options.declaring import number_list
from sae_stan.tables.table import Table

MOST_PERIODS = 200
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)(?:-(\d\d))?")
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d(\.?(0[1-9]|1[0-2])|\.?[1-4])")
_ADVICE = "A time is a number, such as 2024 or 2024.25, or an ISO date, such as 2024-03-31 or 2024-03."


@dataclass(frozen=True)
class Periods:
    column: str
    names: Sequence[str]  # in order of time, each as it was first written
    times: Floats
    unit: str  # of `times`, with a space before it: months, days, or nothing for plain numbers
    position: Mapping[str, int]  # of every spelling, since 2020 and 2020.0 are one period

    def __len__(self) -> int:
        return len(self.names)

    def locate(self, table: Table) -> Integers:
        return table.codes(self.column).map(self.position).to_numpy(dtype=int)

    def steps(self, has_data: Mask, data: Table) -> Floats:
        """Each period's time in steps. A step is the smallest gap between periods that have data."""
        if has_data.sum() < 2:
            raise InputError(
                f"{data.name}: --time needs estimates in at least two periods, and '{self.column}' has them in "
                f"{some(np.array(self.names)[has_data]) or 'none'}. For one period, leave --time out."
            )
        gaps = np.diff(self.times[has_data])
        if has_data.sum() == 2:
            data.notify("with two periods the data say nothing about rho, so its posterior is only its prior.")
        if gaps.max() > 1.001 * gaps.min():
            coded = all(_YEAR_AND_MONTH.fullmatch(name) for name in self.names)
            data.notify(
                f"the periods with data are from {gaps.min():g} to {gaps.max():g}{self.unit} apart, and the model "
                "allows more change over the longer gaps."
                + (" If they are years with a month or a quarter, write them as dates, such as 2024-03." * coded)
            )
        return (self.times - self.times[0]) / gaps.min()


def read_periods(column: str, tables: Sequence[Table]) -> Periods:
    """Every period that these tables name. Each of their rows has one."""
    spellings = list(dict.fromkeys(code for table in tables for code in table.codes(column).unique()))
    if any(_ISO_DATE.fullmatch(spelling) for spelling in spellings):
        times, unit = _dates(column, tables, spellings)
    else:
        times = _numbers(column, tables, spellings)
        unit = ""
    distinct, first, position = np.unique(times, return_index=True, return_inverse=True)
    if len(distinct) > MOST_PERIODS:
        raise InputError(
            f"{tables[0].name}: column '{column}' has {len(distinct):,} periods, and the limit is {MOST_PERIODS}. "
            "Group them, or keep the latest."
        )
    return Periods(
        column, [spellings[index] for index in first], distinct, unit, dict(zip(spellings, position, strict=True))
    )


def error_correlations(steps: Floats, has_data: Mask, by_lag: Sequence[float]) -> Floats:
    """The correlation of an area's sampling errors between each two periods. `by_lag` starts at one step apart."""
    values = np.r_[1, by_lag, 0]
    lags = np.abs(steps[:, None] - steps).round().astype(int)
    matrix = values[np.minimum(lags, len(values) - 1)] * np.outer(has_data, has_data)
    np.fill_diagonal(matrix, 1)
    return matrix


def read_error_correlation(
    given: str | float | Sequence[float], steps: Floats, has_data: Mask, periods: Periods
) -> Sequence[float]:
    by_lag = number_list([given] if isinstance(given, int | float) else given, "--error-correlation")
    gaps = np.diff(steps[has_data])
    uneven = np.abs(gaps - gaps.round()) > 0.02  # allows for 2024.083 as a month
    if uneven.any():
        names = np.array(periods.names)[has_data]
        raise InputError(
            f"--error-correlation counts whole steps, but {names[uneven.argmax()]} and {names[uneven.argmax() + 1]} "
            f"are {gaps[uneven.argmax()]:.3g} steps apart. A step is the smallest gap between periods with data."
        )
    in_range = np.all(np.abs(by_lag) < 1)
    if not in_range or np.linalg.eigvalsh(error_correlations(steps, has_data, by_lag))[0] < 1e-6:
        raise InputError(
            f"--error-correlation {','.join(f'{value:g}' for value in by_lag)} cannot be true of any errors: the "
            "correlations are not positive definite. Each must lie between -1 and 1, and lags that are not listed "
            "count as 0, so list them until they fade, as in 0.8,0.6,0.4,0.2."
        )
    return by_lag


def _numbers(column: str, tables: Sequence[Table], spellings: Sequence[str]) -> Floats:
    values: dict[str, float] = {}
    for table in tables:
        codes = table.codes(column)
        _refuse_times(table, column, ~codes.str.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?").to_numpy(dtype=bool))
        numbers = table.numbers(column)
        _refuse_times(table, column, np.isnan(numbers))
        values |= dict(zip(codes, numbers, strict=True))
    return np.array([values[spelling] for spelling in spellings])


def _dates(column: str, tables: Sequence[Table], spellings: Sequence[str]) -> tuple[Floats, str]:
    """In months if the dates keep to one day of the month, or to its last, since months differ in length."""
    dates = {spelling: date for spelling in spellings if (date := _date(spelling))}
    for table in tables:
        _refuse_times(table, column, ~table.codes(column).isin(dates).to_numpy())
    days = list(dates.values())
    month_ends = all((day + datetime.timedelta(1)).day == 1 for day in days)
    if month_ends or len({day.day for day in days}) == 1:
        return np.array([12.0 * day.year + day.month for day in days]), " months"
    return np.array([float(day.toordinal()) for day in days]), " days"


def _date(text: str) -> datetime.date | None:
    parts = _ISO_DATE.fullmatch(text)
    try:
        return datetime.date(*map(int, parts.groups("1"))) if parts and parts[1] != "9999" else None
    except ValueError:
        return None


def _refuse_times(table: Table, column: str, wrong: Mask) -> None:
    table.refuse(wrong, column, "does not hold all numbers or all dates, as", _ADVICE)
