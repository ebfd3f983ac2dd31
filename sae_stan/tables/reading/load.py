"""Read a source of any kind into a table."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.errors import InputError
from sae_stan.options.reading import FILE_OPTIONS, Reading
from sae_stan.tables import numerals
from sae_stan.tables.conversion import label
from sae_stan.tables.names import name_columns
from sae_stan.tables.reading import content as contents
from sae_stan.tables.reading import delimited, frames, typed
from sae_stan.tables.reading.archives import unpack
from sae_stan.tables.reading.encoding import to_utf8
from sae_stan.tables.reading.grid import cut_table
from sae_stan.tables.reading.header import SEARCHED_ROWS, texts
from sae_stan.tables.reading.instructions import Instructions
from sae_stan.tables.reading.origin import Origin
from sae_stan.tables.reading.r_frames import read_r
from sae_stan.tables.reading.regular import SAMPLE_ROWS, read_regular
from sae_stan.tables.reading.row_names import with_full_header
from sae_stan.tables.reading.streamed import Streamed, read_streamed
from sae_stan.tables.reading.value_labels import judge
from sae_stan.tables.reading.workbook import read_sheet
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class _Columns:
    kind: str
    names: list[str]
    cells: list[pd.Series]
    separator: str | None = None
    marks: frozenset[str] = frozenset()
    spelling: Callable[[int], pd.Series] | None = None
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    other_names: Sequence[str] = ()
    unread: frozenset[int] = frozenset()  # the positions of columns that were left in the file
    opening: Sequence[pd.Series] = ()  # then, every column's first cells and its last


def load(role: str, source: object, reading: Reading, using: Collection[str] | None = None) -> tuple[Table, set[str]]:
    """The table, with at most one notice, and the reading options that applied to it.

    With `using`, a long text file keeps the columns that it does not name until they are asked for.
    """
    if isinstance(source, pd.DataFrame):
        instructions = Instructions(f"the {role} table", role, reading)
        instructions.check_size(rows=len(source), columns=source.shape[1])
        columns = _Columns("a data frame", *frames.columns_of(source))
        sha256 = frames.fingerprint(columns.names, columns.cells)
    elif isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        if not path:
            raise InputError(f"The name of the {role} file is empty.")
        instructions = Instructions("standard input" if path == contents.STANDARD_INPUT else path, role, reading)
        try:
            streamed = None if using is None else read_streamed(path, using, instructions)
            if streamed is None:
                content = contents.fetch(path, instructions)
                sha256 = hashlib.sha256(content).hexdigest()
                columns = _read_file(content, path, instructions)
            else:
                sha256 = streamed.sha256
                columns = _with_unread(streamed)
        except MemoryError:
            raise instructions.error(
                "does not fit in memory. Keep only the rows and columns that are needed."
            ) from None
    else:
        raise InputError(f"The {role} table must be a path or a pandas data frame, not {type(source).__name__}.")
    table = _assemble(columns, sha256, instructions)
    for option in FILE_OPTIONS:
        if option not in instructions.asked and (value := reading.aimed_at(option, role)):
            raise instructions.error(
                f"{instructions.flag(option, value)} does not apply to {columns.kind}. Leave it out."
            )
    if instructions.remarks:
        table.notify("; ".join(instructions.remarks) + ".")
    return table, instructions.asked


def _with_unread(streamed: Streamed) -> _Columns:
    opening = streamed.opening
    positions = range(len(opening.columns))
    empty = pd.Series(pd.arrays.SparseArray(np.broadcast_to(np.nan, streamed.rows)))  # takes no memory
    return _Columns(
        "a text file",
        opening.header.names,
        [streamed.columns.get(position, empty) for position in positions],
        opening.body.separator,
        opening.marks,
        streamed.body.spelling,
        other_names=opening.header.other_names,
        unread=frozenset(positions).difference(streamed.columns),
        opening=opening.columns,
    )


def _read_file(packed: bytes, path: str, instructions: Instructions) -> _Columns:
    content = unpack(packed, instructions)
    kind = contents.format_of(content, instructions)
    if kind == "text":
        return _read_text(to_utf8(content, instructions), instructions)
    if kind == "Excel":
        header, cells = cut_table(read_sheet(content, instructions), instructions)
        return _Columns("a workbook", header.names, cells, other_names=header.other_names)
    if kind == "R":
        names, cells, labels = read_r(content, instructions)
        return _Columns("an R file", names, cells, value_labels=labels)
    if kind == "Parquet":
        return _Columns("a Parquet file", *frames.columns_of(typed.read_parquet(content, instructions)))
    file = Path(path).expanduser()
    reusable = content is packed and path != contents.STANDARD_INPUT and file.is_file()
    frame, labels = typed.read_statistical(kind, content, file if reusable else None, instructions)
    return _Columns(f"a {kind} file", *frames.columns_of(frame), value_labels=labels)


def _read_text(content: bytes, instructions: Instructions) -> _Columns:
    if len(content) > limits.ROWS:  # fewer bytes cannot make too many lines
        instructions.check_size(rows=contents.count(content, "\n") - SEARCHED_ROWS)
    content = with_full_header(content, instructions)
    regular = read_regular(content, instructions)
    if regular:
        return _Columns(
            "a text file",
            regular.header.names,
            regular.columns,
            regular.body.separator,
            regular.marks,
            regular.body.spelling,
            other_names=regular.header.other_names,
        )
    lines = delimited.lines_of(content)
    separator = delimited.find_separator(lines[: SEARCHED_ROWS + SAMPLE_ROWS], instructions)
    rows = delimited.split(lines, separator, instructions)
    del lines
    header, cells = cut_table(rows, instructions, pad=separator != delimited.SPACES)
    return _Columns("a text file", header.names, cells, separator, other_names=header.other_names)


def _assemble(columns: _Columns, sha256: str, instructions: Instructions) -> Table:
    if not columns.cells or not len(columns.cells[0]):
        raise instructions.error("has no data rows.")
    instructions.check_size(rows=len(columns.cells[0]))
    index = pd.RangeIndex(1, len(columns.cells[0]) + 1)
    kept = {}
    spellings = {}
    unread = {}
    names = name_columns(columns.names, columns.other_names)
    for position, (key, cells) in enumerate(zip(names.by_position, columns.cells, strict=True)):
        if position in columns.unread:
            unread[key] = label(columns.opening[position].iloc[-1])
        elif not columns.names[position] and not any(texts(cells.dropna().unique())):
            continue
        kept[key] = cells.set_axis(index)
        if columns.spelling and (cells.dtype == float or key in unread):
            spellings[key] = partial(columns.spelling, position)
    judged = {name: judge(kept[name], given) for name, given in columns.value_labels.items() if name in kept}
    origin = Origin(
        instructions.role,
        _convention(columns, instructions),
        {name: labels for name, labels in judged.items() if labels},
        names,
        _header_hint(columns, instructions),
        declares_factors=columns.separator is None,
        spellings=spellings,
        unread=unread,
    )
    return Table(instructions.name, pd.DataFrame(kept, index=index, copy=False), sha256, origin=origin)


def _convention(columns: _Columns, instructions: Instructions) -> numerals.Convention:
    given = instructions.option("decimal", plain=columns.separator is not None)
    if given:
        return numerals.Convention(given=given)
    marks = columns.marks
    if not marks:
        # The first rows of a long table are evidence enough; a column in use is judged in full.
        for cells in columns.opening or columns.cells:
            if not pd.api.types.is_numeric_dtype(cells):
                first = cells.iloc[:SEARCHED_ROWS].unique()
                marks |= numerals.proven_marks(cell.strip() for cell in first if isinstance(cell, str))
    return numerals.Convention(proven=marks, customary=numerals.customary_mark(columns.separator))


def _header_hint(columns: _Columns, instructions: Instructions) -> str:
    if columns.separator and len(columns.names) == 1:
        return f" If the cells were not split, pass {instructions.flag('separator', 'MARK')}."
    if "header_row" in instructions.asked and (instructions.remarks or any(map(numerals.is_numeral, columns.names))):
        return f" If those are not the names, pass {instructions.flag('header_row', 'N')}."
    return ""
