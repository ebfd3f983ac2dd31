"""The one door through which every command reads its tables."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import pandas as pd

from sae_stan.errors import InputError, some, suggestion
from sae_stan.options.declaring import Source
from sae_stan.options.reading import FILE_OPTIONS, Reading, flag
from sae_stan.tables.names import position_in
from sae_stan.tables.reading.content import STANDARD_INPUT
from sae_stan.tables.reading.load import load
from sae_stan.tables.selection import Where, no_match, parse_where, rows_with, select
from sae_stan.tables.table import Table
from sae_stan.tables.totals import notice_last_row


@dataclass(frozen=True)
class Inputs:
    """Reads the tables of one run, and keeps them, the record of them and the notices for the user."""

    reading: Reading = field(default_factory=Reading)
    where: Where = ()
    drop_missing: bool = False
    notices: list[str] = field(default_factory=list)
    record: dict[str, dict[str, object]] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict, init=False, repr=False)  # by role
    before_where: dict[str, Table] = field(default_factory=dict, init=False, repr=False)  # of the data alone
    _applied: set[tuple[str, str]] = field(default_factory=set, init=False, repr=False)  # option and role
    _piped: list[str] = field(default_factory=list, init=False, repr=False)

    def read(self, role: str, source: Source, *, using: Collection[str] | None = None) -> Table:
        """Read the table that plays `role` (`data`, `population`, ...), keeping the rows of `where`.

        `using` lists the columns in use. It saves memory on a long file, and changes no result: another column
        costs one more pass over the file.
        """
        if using is not None:
            using = [*using, *(condition.column for condition in parse_where(self.where))]
        whole = replace(self._load(role, source, using), drop_missing=self.drop_missing, notices=self.notices)
        whole = self._with_missing_codes(whole)
        table = self._selected(role, whole)
        if not isinstance(source, Table | pd.DataFrame):
            notice_last_row(table)
        self.tables[role] = table
        if role == "data":
            self.before_where[role] = whole
        self.record[role] = {
            "name": table.name,
            "sha256": table.sha256,
            "rows": len(whole),
            "selected": len(table),
        }
        return table

    def check_options_applied(self) -> None:
        """Refuse a reading option that reached no table. Call it once the last table is read."""
        for option in FILE_OPTIONS:
            given = self.reading.given(option)
            reached = {role if role in given else None for name, role in self._applied if name == option}
            for role, value in given.items():
                if role not in reached:
                    typed = f"--{option.replace('_', '-')} {f'{role}=' if role else ''}{value}"
                    raise InputError(
                        f"{typed} applies to none of the tables read ({some(self.record) or 'none'}). "
                        f"Leave it out, or aim it at one with {flag(option, 'ROLE', value)}."
                    )
        for column in self.reading.missing_codes():
            if column is not None:
                self.holders(column, "--missing")

    def holders(self, column: str, option: str) -> list[Table]:
        """The tables read so far that have the column which an option names. There must be one."""
        holders = [table for table in self.tables.values() if table.find(self._named_as_in_data(column, table))]
        if not holders:
            known = [name for table in self.tables.values() for name in table.names]
            sources = some(table.name for table in self.tables.values()) or "any table"
            raise InputError(f"{option}: there is no column '{column}' in {sources}.{suggestion(column, known)}")
        return holders[:1] if position_in(column) else holders

    def _load(self, role: str, source: Source, using: Collection[str] | None) -> Table:
        if isinstance(source, Table):
            self.notices.extend(notice for notice in source.notices if notice not in self.notices)
            return source
        if isinstance(source, str | os.PathLike) and os.fspath(source) == STANDARD_INPUT:
            if self._piped:
                raise InputError(f"Standard input (-) cannot be both the {self._piped[0]} and the {role} table.")
            self._piped.append(role)
        table, options = load(role, source, self.reading, using)
        self._applied.update((option, role) for option in options if self.reading.value(option, role))
        self.notices.extend(notice for notice in table.notices if notice not in self.notices)
        return table

    def _named_as_in_data(self, column: str, table: Table) -> str:
        """An option that serves every table counts `column 4` in the data, and finds it elsewhere by its heading."""
        data = self.tables.get("data")
        if data is None or table.origin.role == "data" or not position_in(column):
            return column
        heading = data.find(column) or ""
        return "" if position_in(heading) and heading not in table.columns else heading

    def _with_missing_codes(self, table: Table) -> Table:
        declared = dict(table.origin.missing)
        for column, codes in self.reading.missing_codes().items():
            name = None if column is None else self._named_as_in_data(column, table)
            if name is None or table.find(name):
                key = None if name is None else table.key(name)
                declared[key] = (*declared.get(key, ()), *codes)
        return replace(table, origin=replace(table.origin, missing=declared))

    def _selected(self, role: str, table: Table) -> Table:
        matches = {}
        lacking = []
        for given in parse_where(self.where):
            condition = replace(given, column=self._named_as_in_data(given.column, table))
            # A population table often serves every subset, so only the data must have the column.
            if role != "data" and not table.find(condition.column):
                lacking.append(given.column)
                continue
            matches[condition] = rows_with(table, condition.column, condition.value)
            # One group of a batch need not hold every value that the whole table did.
            if role == "data" and not table.origin.is_piece and not matches[condition].any():
                if not condition.excludes:
                    raise InputError(f"{table.name}: {no_match(table, condition)}")
                table.notify(f"--where {given} leaves nothing out, as {no_match(table, condition)}")
        unmatched = [condition for condition, rows in matches.items() if not condition.excludes and not rows.any()]
        if unmatched and len(unmatched) == len(matches):
            raise InputError(f"{table.name}: {no_match(table, unmatched[0])}")
        table = replace(table, origin=replace(table.origin, unselected=tuple(dict.fromkeys(lacking))))
        return select(table, matches) if matches else table


def where_texts(where: Where) -> list[str]:
    """Each condition as `COL=VALUE` or `COL!=VALUE`, whatever form it was given in."""
    return [str(condition) for condition in parse_where(where)]
