"""The one door through which every command reads its tables."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import pandas as pd

from sae_stan.errors import InputError, some, suggestion
from sae_stan.options import READ_OPTIONS, Reading, flag
from sae_stan.tables import cells
from sae_stan.tables.reading.content import STANDARD_INPUT
from sae_stan.tables.reading.load import load
from sae_stan.tables.table import Table

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Table"


@dataclass(frozen=True)
class Inputs:
    """Reads the tables of one run, and keeps the record of them and the notices for the user."""

    reading: Reading = field(default_factory=Reading)
    where: Mapping[str, object] | Sequence[str] | str = ()
    drop_missing: bool = False
    notices: list[str] = field(default_factory=list)
    record: dict[str, dict[str, object]] = field(default_factory=dict)
    _applied: set[tuple[str, str]] = field(default_factory=set, init=False, repr=False)  # option and role
    _piped: list[str] = field(default_factory=list, init=False, repr=False)

    def read(self, role: str, source: Source) -> Table:
        """Read the table that plays `role` (`data`, `population`, ...), keeping the rows of `where`."""
        table = replace(self._load(role, source), drop_missing=self.drop_missing, notices=self.notices)
        rows_read = len(table)
        for column, value in conditions(self.where):
            # A population table often serves every subset, so only the data must have the column.
            if role == "data" or table.find(column):
                table = _select(table, column, value)
        self.record[role] = {
            "name": table.name,
            "sha256": table.sha256,
            "rows": rows_read,
            "selected": len(table),
        }
        return table

    def check_options_applied(self) -> None:
        """Refuse a reading option that reached no table. Call it once the last table is read."""
        for option in READ_OPTIONS:
            given = self.reading.given(option)
            reached = {role if role in given else None for name, role in self._applied if name == option}
            for role, value in given.items():
                if role not in reached:
                    typed = f"--{option.replace('_', '-')} {f'{role}=' if role else ''}{value}"
                    raise InputError(
                        f"{typed} applies to none of the tables read ({some(self.record) or 'none'}). "
                        f"Leave it out, or aim it at one with {flag(option, 'ROLE', value)}."
                    )

    def _load(self, role: str, source: Source) -> Table:
        if isinstance(source, Table):
            self.notices.extend(notice for notice in source.notices if notice not in self.notices)
            return source
        if isinstance(source, str | os.PathLike) and os.fspath(source) == STANDARD_INPUT:
            if self._piped:
                raise InputError(f"Standard input (-) cannot be both the {self._piped[0]} and the {role} table.")
            self._piped.append(role)
        table, options = load(role, source, self.reading)
        self._applied.update((option, role) for option in options if self.reading.value(option, role))
        self.notices.extend(notice for notice in table.notices if notice not in self.notices)
        return table


def conditions(where: Mapping[str, object] | Sequence[str] | str) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(str(column), cells.label(value) or "") for column, value in where.items()]
    texts = [where] if isinstance(where, str) else list(where)
    malformed = [text for text in texts if "=" not in text]
    if malformed:
        raise InputError(f"--where takes COLUMN=VALUE, not '{malformed[0]}'.")
    return [(column.strip(), value.strip()) for column, _, value in (text.partition("=") for text in texts)]


def _select(table: Table, column: str, value: str) -> Table:
    found = table.codes(column)
    value = cells.label(value) or ""
    named = table.origin.value_labels.get(table.column(column))
    # The value as typed comes first; then 2020.0 for 2020, and the code behind a value label.
    spellings = [value, cells.without_zero_decimal(value), named.texts.get(value, value) if named else value]
    for spelling in dict.fromkeys(spellings):
        keep = (found == spelling if spelling else found.isna()).to_numpy()
        if keep.any():
            return table.subset(keep)
    known = sorted(found.dropna().unique())
    raise InputError(f"{table.name}: no row has {column}={value}.{suggestion(value, known)} It holds {some(known)}.")
