"""Cut the table out of the rows of a sheet or a text file, and say what was left out."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_stan.errors import counted, some
from sae_stan.tables.numerals import is_numeral
from sae_stan.tables.reading.header import Header, Row, excerpt, find_header, texts
from sae_stan.tables.reading.instructions import Instructions

_NOTE = re.compile(r"(?i)(data )?(sources?|(foot)?notes?|quelle|fuente|fonte|notas?) ?:|```$")
_NOTE_MARK = re.compile(r"[*†‡©#¹²³]|[!~:-] \w+ |\(\w\) |\[\w\] ")


def cut_table(rows: Sequence[Row], instructions: Instructions, *, pad: bool = True) -> tuple[Header, list[pd.Series]]:
    """The header and the columns. With `pad`, a short row is taken to lack its last cells."""
    header = find_header(rows, instructions)
    places = _data_places(rows, header, instructions)
    instructions.check_size(rows=len(places))
    _check_widths(rows, places, header, instructions, pad=pad)
    width = len(header.names)
    cells = np.full((len(places), width), "", dtype=object)
    for index, place in enumerate(places):
        row = rows[place][:width]
        cells[index, : len(row)] = row
    return header, [pd.Series(column, dtype=object) for column in cells.T]


def may_be_note(row: Row, width: int) -> bool:
    filled = [text for text in texts(row) if text]
    if not filled or _NOTE.match(filled[0]):
        return True
    if width == 1 or is_numeral(filled[0]):
        return False
    sparse = len(row) < width or 2 * len(filled) <= width
    # Unquoted commas break a sentence into cells, and a year in it is no datum.
    numbers = [text for text in filled if is_numeral(text) and not re.fullmatch(r"(19|20)\d\d\.?", text)]
    return sparse and not numbers


def _is_empty(row: Row) -> bool:
    return not any(not isinstance(cell, str) or cell.strip() for cell in row)


def _data_places(rows: Sequence[Row], header: Header, instructions: Instructions) -> list[int]:
    places = [place for place in range(header.first_data, len(rows)) if not _is_empty(rows[place])]
    notes = _footnotes(rows, places, len(header.names))
    if notes:
        instructions.remarks.append(
            f"skipped {counted(len(notes), 'row')} of notes below the table, "
            f"from row {notes[0] + 1:,} ({excerpt(rows[notes[0]])})"
        )
        places = places[: -len(notes)]
    if places and (empty := places[-1] + 1 - header.first_data - len(places)):
        instructions.remarks.append(f"skipped {counted(empty, 'empty row')}")
    # Files joined end to end repeat their header, and its byte-order mark.
    headers = [row for row in rows[header.top : header.first_data] if len(row) > 1]
    tails = [row[1:] for row in headers]
    repeats = [p for p in places if rows[p][1:] in tails and texts(rows[p]) in map(texts, headers)]
    if repeats:
        instructions.remarks.append(f"skipped the repeated header in {_numbered(repeats)}")
        return sorted(set(places) - set(repeats))
    return places


def _footnotes(rows: Sequence[Row], places: list[int], width: int) -> list[int]:
    """The last rows, from the first that is plainly a note. An area with empty cells is not one."""
    start = len(places)
    while start > 1 and may_be_note(rows[places[start - 1]], width):
        start -= 1
    if start == len(places):
        return []
    usual = max(len(_first_text(rows[place]).split()) for place in places[max(0, start - 1000) : start])
    unbroken = places[start - 1] - places[0] == start - 1
    for index in range(start, len(places)):
        text = _first_text(rows[places[index]])
        words = len(text.split())
        set_apart = unbroken and places[index] > places[index - 1] + 1
        sentence = words > usual + 3 or (words > usual + 1 and (":" in text or text.endswith(".")))
        if _NOTE.match(text) or _NOTE_MARK.match(text) or sentence or (set_apart and words > usual):
            return places[index:]
    return []


def _first_text(row: Row) -> str:
    return next(filter(None, texts(row)), "")


def _check_widths(
    rows: Sequence[Row], places: list[int], header: Header, instructions: Instructions, *, pad: bool
) -> None:
    """A row of another width than the header may have its values under the wrong names."""
    width = len(header.names)
    named = max(column for column, name in enumerate(header.names) if name) + 1
    uneven = [place for place in places if len(rows[place]) != width]
    short = [place for place in uneven if len(rows[place]) < named]
    wrong = [place for place in uneven if len(rows[place]) > width and not _is_empty(rows[place][named:])]
    wrong = wrong or ([] if pad else short)
    if wrong:
        raise instructions.error(
            f"the header (row {header.position + 1:,}) has {counted(named, 'name')}, but the cells of "
            f"{_numbered(wrong)} do not match them: row {wrong[0] + 1:,} has {len(rows[wrong[0]]):,} "
            f"({excerpt(rows[wrong[0]])}). Name every column and put quotes around cells that hold the "
            f"separator, or pass {instructions.flag('separator', 'MARK')} or {instructions.flag('header_row', 'N')}."
        )
    if short:
        instructions.remarks.append(f"took the last cells as empty in {_numbered(short)}, shorter than the header")
    if uneven:
        usual = max(width, Counter(len(rows[place]) for place in places).most_common(1)[0][0])
        long = [place for place in uneven if len(rows[place]) > usual]
        if long:
            instructions.remarks.append(f"ignored empty cells past the last column in {_numbered(long)}")


def _numbered(places: list[int]) -> str:
    return ("row " if len(places) == 1 else "rows ") + some(place + 1 for place in places)
