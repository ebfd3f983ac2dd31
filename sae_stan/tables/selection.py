"""The rows that `--where` keeps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sae_stan.arrays import Mask
from sae_stan.errors import InputError, some, suggestion
from sae_stan.tables import conversion
from sae_stan.tables.numerals import NO_NUMBER
from sae_stan.tables.table import Table

Where: TypeAlias = Mapping[str, object] | Sequence[str] | str


@dataclass(frozen=True)
class Condition:
    column: str
    value: str
    excludes: bool = False

    def __str__(self) -> str:
        return f"{self.column}{'!=' if self.excludes else '='}{self.value}"


def parse_where(where: Where | None) -> list[Condition]:
    if isinstance(where, Mapping):
        return [_condition(str(column), value) for column, given in where.items() for value in _values(column, given)]
    conditions = []
    for text in [where] if isinstance(where, str) else where or ():
        column, equals, value = str(text).partition("=")
        if not equals or column.endswith(("<", ">")):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not '{text}'.")
        conditions.append(_condition(column, value))
    return conditions


def rows_with(table: Table, column: str, value: str) -> Mask:
    codes = table.codes(column)
    named = table.value_labels(column)
    # The value as typed comes first; then 2020.0 for 2020, and the code behind a value label.
    spellings = [value, conversion.without_zero_decimal(value), named.texts.get(value, value) if named else value]
    for spelling in dict.fromkeys(spellings):
        matching = (codes == spelling).to_numpy()
        if matching.any():
            return matching
    return codes.isna().to_numpy() & (value in NO_NUMBER)


def select(table: Table, matches: Mapping[Condition, Mask]) -> Table:
    """The rows that have one of the wanted values in each column, and none of the excluded ones."""
    keep = np.ones(len(table), dtype=bool)
    wanted: dict[str, Mask] = {}
    for condition, matching in matches.items():
        if condition.excludes:
            keep &= ~matching
        else:
            column = table.column(condition.column)
            wanted[column] = matching | wanted.get(column, False)
    for matching in wanted.values():
        keep &= matching
    if not keep.any():
        raise InputError(f"{table.name}: no row has {' and '.join(map(str, matches))}.")
    return table.subset(keep)


def no_match(table: Table, condition: Condition) -> str:
    known = sorted(table.codes(condition.column).dropna().unique())
    return (
        f"no row has {condition.column}={condition.value}.{suggestion(condition.value, known)} It holds {some(known)}."
    )


def _condition(column: str, value: object) -> Condition:
    column = column.strip()
    return Condition(column.removesuffix("!").strip(), conversion.label(value) or "", excludes=column.endswith("!"))


def _values(column: object, given: object) -> list[object]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return [given]
    values = sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)
    if not values:
        raise InputError(f"--where has an empty list of values for '{column}'.")
    return values
