"""The one door through which every command reads its tables."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sae_stan.errors import InputError, some, suggestion
from sae_stan.options import Reading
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

    def read(self, role: str, source: Source) -> Table:
        """Read the table that plays `role` (`data`, `population`, ...), and keep the rows that `where` asks for."""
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

    def _load(self, role: str, source: Source) -> Table:
        if isinstance(source, Table):
            return source
        if isinstance(source, pd.DataFrame):
            name, frame = f"the {role} table", source.rename(columns=str)
            content = frame.to_csv(index=False).encode()
        else:
            name, content = os.fspath(source), Path(source).read_bytes()
            frame = pd.read_csv(source, dtype=str, keep_default_na=False)
        return Table(
            name, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), hashlib.sha256(content).hexdigest()
        )


def conditions(where: Mapping[str, object] | Sequence[str] | str) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(column, str(value)) for column, value in where.items()]
    texts = [where] if isinstance(where, str) else list(where)
    if malformed := [text for text in texts if "=" not in text]:
        raise InputError(f"--where takes COLUMN=VALUE, not '{malformed[0]}'.")
    return [(column.strip(), value.strip()) for column, _, value in (text.partition("=") for text in texts)]


def _select(table: Table, column: str, value: str) -> Table:
    found = table.codes(column)
    if not (keep := (found == value).to_numpy()).any():
        known = sorted(found.dropna().unique())
        raise InputError(
            f"{table.name}: no row has {column}={value}.{suggestion(value, known)} It holds {some(known)}."
        )
    return table.subset(keep)
