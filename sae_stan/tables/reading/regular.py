"""Read a long, regular text table at the speed of pandas. Anything irregular is left to `grid`."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.errors import InputError
from sae_stan.tables import numerals
from sae_stan.tables.reading import delimited
from sae_stan.tables.reading.content import count, first_lines
from sae_stan.tables.reading.grid import may_be_note
from sae_stan.tables.reading.header import Header, find_header, texts
from sae_stan.tables.reading.instructions import Instructions

SAMPLE_ROWS = 200
_NO_MARK = "\x01"  # as the decimal mark, it makes pandas accept whole numbers only


@dataclass(frozen=True)
class Body:
    """The text under the header, kept so that a column read as numbers can be read again as codes."""

    content: bytes
    start: int
    separator: str
    padded: bool  # a space may stand before a quote; allowing for it slows pandas down

    def parse(self, **options: Any) -> pd.DataFrame:
        stream = io.BytesIO(self.content)
        stream.seek(self.start)
        return pd.read_csv(
            stream,
            sep=self.separator,
            header=None,
            keep_default_na=False,
            skipinitialspace=self.padded,
            skip_blank_lines=False,
            **options,
        )

    def spelling(self, position: int) -> pd.Series:
        return self.parse(usecols=[position], dtype=object, na_filter=False)[position]

    def count(self, character: str) -> int:
        return count(self.content, character, self.start)


def body_of(content: bytes, start: int, separator: str) -> Body:
    return Body(content, start, separator, padded=b'"' in content and b' "' in content)


@dataclass(frozen=True)
class Shape:
    """What the first rows say of all the others."""

    types: Mapping[int, str]  # by position
    mark: str  # the decimal one
    header_cells: list[str]

    def parse(self, body: Body, wanted: Collection[int] | None = None) -> pd.DataFrame | None:
        """At least the `wanted` columns; None unless every line is one data row of the header's width."""
        if wanted is not None and _is_evenly_split(body, len(self.types)):
            frame = _parse(body, {position: self.types[position] for position in wanted}, self.mark, whole=False)
            # A row that is blank in these columns may not be so in the others.
            if frame is not None and not _has_blank_or_header(frame, self.header_cells):
                return frame
        frame = _parse(body, self.types, self.mark, whole=True)
        return frame if frame is not None and _is_regular(frame, body, self.header_cells) else None

    def parse_alone(self, body: Body, position: int) -> pd.DataFrame | None:
        return _parse(body, {position: self.types[position]}, self.mark, whole=False)


@dataclass(frozen=True)
class Regular:
    header: Header
    columns: list[pd.Series]
    body: Body
    marks: frozenset[str]  # the decimal marks that the first rows prove
    shape: Shape


def read_regular(content: bytes, instructions: Instructions) -> Regular | None:
    """None unless every line under the header is one data row of the same width."""
    head = first_lines(content, SAMPLE_ROWS)
    if len(head) == len(content):
        return None
    trial = replace(instructions, remarks=[])
    lines = delimited.lines_of(head)
    try:
        separator = delimited.find_separator(lines, trial)
        rows = delimited.split(lines, separator, trial)
        header = find_header(rows, trial)
        if content.endswith((b"\n\n", b"\n\r\n")):
            content = content.rstrip(b"\r\n")
        last_line = delimited.lines_of(content[content.rfind(b"\n", 0, -1) + 1 :])
        last = delimited.split(last_line, separator, trial)[0]
    except InputError:
        return None
    sample = rows[header.first_data :]
    width = len(header.names)
    if separator == delimited.SPACES or not separator.isascii() or len(rows) != len(lines):
        return None
    if not sample or width == 1 or any(len(row) != width for row in sample) or may_be_note(last, width):
        return None
    body = body_of(content, len(first_lines(head, header.first_data)), separator)
    cells = [[text.strip() for text in column] for column in zip(*sample, strict=True)]
    marks = frozenset().union(*map(numerals.proven_marks, cells))
    mark = _decimal_mark(marks, separator, instructions)
    header_cells = (texts(rows[header.position]) + [""] * width)[:width]
    shape = Shape({position: _type(column, mark) for position, column in enumerate(cells)}, mark, header_cells)
    frame = shape.parse(body)
    if frame is None:
        return None
    instructions.remarks.extend(trial.remarks)
    return Regular(header, [frame[position] for position in frame], body, marks, shape)


def _decimal_mark(marks: frozenset[str], separator: str, instructions: Instructions) -> str:
    marks = frozenset(instructions.option("decimal") or marks or numerals.customary_mark(separator) or ())
    return min(marks) if len(marks) == 1 and separator not in marks else _NO_MARK


def _parse(body: Body, types: Mapping[int, str], mark: str, *, whole: bool) -> pd.DataFrame | None:
    as_text = {position: "object" if kind == "float64" else kind for position, kind in types.items()}
    # Text further down in a column of numbers fails the first attempt.
    for attempt in (types, as_text):
        gaps = {position: numerals.NO_NUMBER for position, kind in attempt.items() if kind == "float64"}
        try:
            frame = body.parse(dtype=attempt, na_values=gaps, decimal=mark, usecols=None if whole else list(types))
        except (ValueError, TypeError):
            continue
        if frame.shape[1] != len(types):
            return None
        columns = {
            position: _decoded(frame[position], kind, body) if kind.startswith("S") else frame[position]
            for position, kind in attempt.items()
        }
        return pd.DataFrame(columns, copy=False)
    return None


def _type(sample: list[str], mark: str) -> str:
    """The cheapest type that loses nothing."""
    values = {text for text in sample if text not in numerals.NO_NUMBER}
    repeats = len(set(sample)) < len(sample)
    longest = max((len(text.encode()) for text in values), default=0)
    plain = re.compile(rf"-?(0|[1-9][0-9]*)?({re.escape(mark)}[0-9]+)?([eE][-+]?[0-9]+)?")
    may_be_code = repeats and not any(mark in text for text in values)
    if not may_be_code and all(map(plain.fullmatch, values)):
        return "float64"
    if not repeats or longest > 40:
        return "object"
    if _categories_stay_text():
        return "category"
    room = 1 if all(map(str.isdigit, values)) else 12
    return f"S{(longest + room) // 8 * 8 + 8}"


@cache
def _categories_stay_text() -> bool:
    """From version 3.1, pandas reads the category 01001 as the number 1001."""
    return bool(pd.read_csv(io.StringIO("code\n01"), dtype="category")["code"][0] == "01")


def _decoded(column: pd.Series, kind: str, body: Body) -> pd.Series:
    """Bytes of a fixed width as a categorical. They are compared eight at a time, as integers."""
    cells = np.ascontiguousarray(column.to_numpy(), dtype=kind)
    if cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any():  # some cell may have been cut short
        return body.spelling(column.name)
    first, *others = cells.view(np.uint64).reshape(len(cells), -1).T
    codes, distinct = pd.factorize(first)
    for word in others:
        if word.any():
            more, words = pd.factorize(word)
            codes, distinct = pd.factorize(codes * len(words) + more)
    example = np.empty(len(distinct), dtype=np.intp)
    example[codes] = np.arange(len(cells))
    texts = pd.Index([cell.decode() for cell in cells[example].tolist()], dtype=object)
    return pd.Series(pd.Categorical.from_codes(codes, texts, validate=False))


def _is_regular(frame: pd.DataFrame, body: Body, names: list[str]) -> bool:
    """Count the separators and lines, since pandas pads short rows and lets a quote swallow lines."""
    between = body.count(body.separator)
    if body.content.find(b'"', body.start) >= 0:
        if body.count("\n") + (not body.content.endswith(b"\n")) != len(frame):
            return False
        between -= sum(_count_inside(frame[position], body.separator) for position in frame)
    if between != len(frame) * (len(names) - 1):
        return False
    return not _has_blank_or_header(frame, names)


def _is_evenly_split(body: Body, width: int) -> bool:
    """Whether every line has this many cells, in text with no quotes."""
    if body.content.find(b'"', body.start) >= 0:
        return False
    data = np.frombuffer(body.content, np.uint8)[body.start :]
    line_ends = np.append(np.flatnonzero(data[:-1] == ord("\n")), len(data))
    separators_so_far = np.searchsorted(np.flatnonzero(data == ord(body.separator)), line_ends)
    return bool((np.diff(separators_so_far, prepend=0) == width - 1).all())


def _has_blank_or_header(frame: pd.DataFrame, names: list[str]) -> bool:
    return _has_row(frame, [""] * len(names)) or _has_row(frame, names)


def _count_inside(column: pd.Series, separator: str) -> int:
    if isinstance(column.dtype, pd.CategoricalDtype):
        each = np.array([text.count(separator) for text in column.cat.categories])
        return int(each[column.cat.codes.to_numpy()].sum()) if each.any() else 0
    return "".join(column.dropna()).count(separator) if column.dtype == object else 0


def _has_row(frame: pd.DataFrame, wanted: list[str]) -> bool:
    """Whether a row holds these texts. Floats are the quickest to rule rows out, so they go first."""
    for position in sorted(frame, key=lambda position: frame[position].dtype != float):
        column = frame[position]
        if column.dtype == float and not numerals.is_numeral(wanted[position]):
            frame = frame[column.isna() & (not wanted[position])]
        elif column.dtype != float:
            distinct = column.unique().tolist()
            alike = [cell for cell, text in zip(distinct, texts(distinct), strict=True) if text == wanted[position]]
            frame = frame[column.isin(alike)]
        if frame.empty:
            return False
    return True
