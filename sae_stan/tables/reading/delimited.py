"""Find the separator of a text table, and split the text into rows of cells."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sae_stan.errors import counted
from sae_stan.tables.numerals import is_numeral
from sae_stan.tables.reading.instructions import Instructions

SPACES = " "  # any run of them
_SAMPLE_LINES = 100


@dataclass(frozen=True)
class _Fit:
    """How well a separator explains some lines, judged on the rows of the commonest width."""

    separator: str
    rows: int = 0
    rows_with_numbers: int = 0
    headed: bool = False


def lines_of(content: bytes) -> list[str]:
    # Not splitlines, which also breaks at characters that cells may hold.
    return content.decode().replace("\r\n", "\n").removesuffix("\n").split("\n")


def find_separator(lines: list[str], instructions: Instructions) -> str:
    given = instructions.option("separator")
    if given:
        return given
    declared = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*', lines[0], re.IGNORECASE)
    if declared:
        return declared.group(1)
    lines = [line for line in lines if line.strip()]
    if len(lines) > 2 * _SAMPLE_LINES:  # a preamble may fill the first lines
        lines = lines[:_SAMPLE_LINES] + lines[-_SAMPLE_LINES:]
    fits = [_fit(lines, separator) for separator in "\t;|,"]
    best = max(fits, key=lambda fit: fit.rows + fit.rows_with_numbers)
    # Commas also sit in numbers and in titles, so a rarer mark wins if it makes a table.
    for fit in fits[:-1]:
        if fit.headed and 2 * fit.rows_with_numbers >= max(fit.rows, best.rows_with_numbers):
            return fit.separator
    if not best.headed or 2 * best.rows < len(lines):
        spaced = _fit(lines, SPACES)
        if spaced.headed and spaced.rows > max(best.rows, 0.7 * len(lines)) and spaced.rows_with_numbers:
            instructions.remarks.append(f"split it at spaces ({instructions.flag('separator', 'MARK')} sets a mark)")
            return SPACES
    return best.separator if best.rows else ","


def _fit(lines: list[str], separator: str) -> _Fit:
    with _long_cells():
        rows = [row for row in _reader([line for line in lines if separator in line], separator) if row[1:]]
    if not rows:
        return _Fit(separator)
    widths = Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width] - 1) * width)
    numeric = [any(map(is_numeral, row)) for row in rows if len(row) == width]
    headed = not numeric[0] or any(row[0] and not any(map(is_numeral, row)) for row in rows[:1])
    return _Fit(separator, len(numeric), sum(numeric), headed)


def split(lines: list[str], separator: str, instructions: Instructions) -> list[tuple[str, ...]]:
    """One row a line, as a spreadsheet would show them, except that a quoted cell may span lines."""
    rows = []
    done = 0
    spanning = []
    with _long_cells():
        reader = _reader([*lines, ""], separator)  # the extra line exposes a quote left open in the last
        for row in reader:
            if reader.line_num > done + 1:
                _check_quotes(lines[done : reader.line_num], done + 1, separator, instructions)
                spanning.append(done + 1)
            rows.append(tuple(row))  # unlike lists, the garbage collector soon stops visiting these
            done = reader.line_num
    if spanning:
        instructions.remarks.append(
            f"read {counted(len(spanning), 'row')} with a line break inside quotes, from line {spanning[0]:,}"
        )
    return rows[:-1]


def _check_quotes(lines: list[str], first: int, separator: str, instructions: Instructions) -> None:
    """A stray quotation mark would swallow the rows after it."""
    try:
        list(_reader(lines, separator, strict=True))
    except csv.Error:
        raise instructions.error(
            f'line {first:,} opens a quotation mark (") that is not closed at the end of a cell. Close it or remove it.'
        ) from None


def _reader(lines: list[str], separator: str, *, strict: bool = False) -> Any:
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


@contextmanager
def _long_cells() -> Iterator[None]:
    """Unused columns can hold whole boundaries as text, past the csv module's limit, which is global."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)
