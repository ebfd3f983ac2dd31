"""Find the row of column names among titles and preambles, and any row of labels under it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from sae_stan.errors import counted
from sae_stan.tables.agency_symbols import is_mark
from sae_stan.tables.conversion import label
from sae_stan.tables.numerals import NO_NUMBER, is_numeral
from sae_stan.tables.reading.instructions import Instructions
from sae_stan.tables.reading.stacked import join_rows, names_more_columns

Row: TypeAlias = Sequence[Any]

SEARCHED_ROWS = 2000
_EVIDENCE_ROWS = 30
_MOST_STACKED = 3  # rows above the row of names, and below it
_LIKE_NUMBER = re.compile(r"[-+±/<>≤≥$€£\s]*[.,]?\d")
_SUPPRESSED = re.compile(
    r"\*+|#.+[!?]|\(?[A-Zcx]\)?|(?i:withheld|suppressed|confidential|missing|unknown|not available|n\.[ad]\.)"
)


@dataclass(frozen=True)
class Header:
    position: int
    names: list[str]  # empty where a column has none
    first_data: int
    top: int  # the first row of a stacked header
    other_names: Sequence[str] = ()  # the joined names if `names` are those of one row, and the reverse


def texts(row: Row) -> list[str]:
    return [label(cell) or "" for cell in row]


def excerpt(row: Row) -> str:
    text = " ".join(", ".join(filter(None, texts(row))).split())
    return f"'{text}'" if len(text) <= 40 else f"'{text[:37]}...'"


def find_header(rows: Sequence[Row], instructions: Instructions) -> Header:
    given = instructions.option("header_row")
    position = (
        _given(rows, given, instructions)
        if given
        else _guess([texts(row) for row in rows[:SEARCHED_ROWS]], instructions)
    )
    names = texts(rows[position])
    instructions.check_size(columns=len(names))
    top = _first_heading_row(rows, position)
    first_data = _first_data_row(rows, top, position)
    width = max(len(row) for row in rows[position:first_data])
    plain = names + [""] * (width - len(names))
    joined = join_rows([texts(row) for row in rows[top:first_data]], width)
    is_stacked = names_more_columns(joined, plain)

    start = top if is_stacked else position
    above = [row for row in rows[:start] if any(texts(row))]
    if above and not given:
        instructions.remarks.append(
            f"took row {start + 1:,} as the header and skipped {counted(len(above), 'row')} above it, "
            f"from {excerpt(above[0])} ({instructions.flag('header_row', 'N')} sets another)"
        )
    if is_stacked:
        example = max(joined, key=lambda name: len(name.split()))
        instructions.remarks.append(f"joined rows {top + 1:,} to {first_data:,} into names such as '{example}'")
        return Header(position, joined, first_data, top, other_names=plain)
    for place in range(position + 1, first_data):
        instructions.remarks.append(f"skipped row {place + 1:,}, a second header ({excerpt(rows[place])})")
    return Header(position, names, first_data, position, other_names=joined)


def _given(rows: Sequence[Row], given: str, instructions: Instructions) -> int:
    position = int(given) - 1
    if position >= len(rows) or not any(texts(rows[position])):
        raise instructions.error(
            f"row {given} is empty or past the end, so it cannot be the header. "
            f"{instructions.flag('header_row', 'N')} counts every row from 1, empty ones too."
        )
    return position


def _first_heading_row(rows: Sequence[Row], position: int) -> int:
    """Headings stand right above the names. A title, unlike them, has the table's first column to itself."""
    nearby = [texts(row) for row in rows[position : position + _EVIDENCE_ROWS]]
    first_column = min(column for row in nearby for column, text in enumerate(row) if text)
    top = position
    while top > max(position - _MOST_STACKED, 0):
        row = texts(rows[top - 1])
        if not any(row[first_column + 1 :]) or any(is_numeral(text) and not _is_year(text) for text in row):
            break
        top -= 1
    return top


def _first_data_row(rows: Sequence[Row], top: int, position: int) -> int:
    end = position + 1
    while end < min(len(rows), position + 1 + _MOST_STACKED):
        header = [texts(row) for row in rows[top:end]]
        row, *below = [texts(row) for row in rows[end : end + 1 + _EVIDENCE_ROWS]]
        describes = end == position + 1 and _describes_columns(row, header[-1], below)
        if not describes and not _completes_names(row, header, below):
            break
        end += 1
    return end


def _completes_names(row: list[str], header: list[list[str]], below: list[list[str]]) -> bool:
    """Whether a row of words or years tells apart numeric columns that the rows above it do not."""
    numeric = _numeric_columns(below)
    over_numbers = [text for column, text in enumerate(row) if text and column in numeric]
    if all(text in NO_NUMBER or is_mark(text) or _SUPPRESSED.fullmatch(text) for text in over_numbers):
        return False
    if not all(_is_word(text) or _is_year(text) for text in over_numbers):
        return False
    width = max(map(len, [*header, row]))
    names = join_rows(header, width)
    if any(map(_is_year, over_numbers)):
        # Years may be data, unless the row has no area and the rows under it have no years.
        has_area = any(text and column not in numeric and text != names[column] for column, text in enumerate(row))
        columns = [column for column, text in enumerate(row) if _is_year(text)]
        if has_area or any(all(_is_year("".join(other[c : c + 1])) for c in columns) for other in below):
            return False
    joined = join_rows([*header, row], width)
    inside = [column for column in numeric if column < width]
    return names_more_columns([joined[column] for column in inside], [names[column] for column in inside])


def _guess(rows: list[list[str]], instructions: Instructions) -> int:
    """The first row that spans the table's columns, unless what follows shows it to be a title."""
    filled = [frozenset(column for column, text in enumerate(row) if text) for row in rows]
    if not any(filled):
        raise instructions.error("is empty.")
    used = _used_columns(filled)
    # An index written by R or pandas has no name.
    needed = used - {min(used)} if len(used) > 1 else used
    covered = [len(needed & columns) for columns in filled]
    most = max(covered)
    spanning = [place for place, count in enumerate(covered) if count == most]
    position = spanning[0]
    if _is_data(rows[position]):
        # This is data already if a header that lacks some names stands above it.
        worded = (p for p in range(position - 1, -1, -1) if filled[p] and not _has_number(rows[p]))
        place = next(worded, None)
        if place is not None and len(filled[place]) > 1 and _heads(rows, place):
            position = place
    if _is_table(rows[position : position + _EVIDENCE_ROWS]) and _has_number(rows[position + 1]):
        return position
    for place in spanning:
        if place <= position or _has_number(rows[place]) or rows[place] == rows[position]:
            continue
        if _is_preamble(rows[position:place], rows[place]) and _heads(rows, place):
            position = place
    return position


def _used_columns(filled: list[frozenset[int]]) -> frozenset[int]:
    """The columns that most of the wide rows fill."""
    counts = Counter(len(columns) for columns in filled if columns)
    widest = max((count for count, rows in counts.items() if rows > 1), default=max(counts))
    wide = [columns for columns in filled if len(columns) >= 0.75 * widest]
    uses = Counter(column for columns in wide for column in columns)
    return frozenset(column for column, count in uses.items() if 2 * count >= len(wide)) or wide[0]


def _has_number(row: list[str]) -> bool:
    return any(map(is_numeral, row))


def _is_year(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d\D{0,4}", text))


def _is_year_row(row: list[str]) -> bool:
    numbers = [text for text in row if is_numeral(text)]
    return len(numbers) > 1 and all(map(_is_year, numbers))


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for row in rows:
        for column, text in enumerate(row):
            if text not in NO_NUMBER and not is_mark(text):
                (numbers if is_numeral(text) else words)[column] += 1
    return [column for column, count in numbers.items() if count > words[column]]


def _is_word(text: str) -> bool:
    return text not in NO_NUMBER and not _LIKE_NUMBER.match(text)


def _may_be_value(text: str) -> bool:
    return not _is_word(text) or is_mark(text)


def _is_data(row: list[str]) -> bool:
    if _has_number(row):
        return not _is_year_row(row)
    # A single letter may be a name, as N is, but other marks are not.
    return any(is_mark(text) and not text.isalpha() and text != "#" for text in row)


def _heads(rows: list[list[str]], place: int) -> bool:
    """Whether the row has words where the rows under it have numbers."""
    cells = rows[place]
    numeric = _numeric_columns(rows[place + 1 : place + 1 + _EVIDENCE_ROWS])
    above = [cells[column] for column in numeric if column < len(cells) and cells[column]]
    return bool(above) and all(map(_is_word, above))


def _is_table(rows: list[list[str]]) -> bool:
    """Whether the rows are a header over a column of numbers."""
    body = [row for row in rows[1 : 1 + _EVIDENCE_ROWS] if sum(map(bool, row)) > 1]
    if len(body) < 2 or (_has_number(rows[0]) and not _is_year_row(rows[0])):
        return False
    return any(
        all(_may_be_value("".join(row[column : column + 1])) for row in body[1:]) for column in _numeric_columns(body)
    )


def _is_preamble(above: list[list[str]], names: list[str]) -> bool:
    first = next(filter(None, above[0]))
    if re.match(r"#|//|.*:( |$)", first) and not _is_table(above):
        return True
    if len(above) > 1:
        set_apart = sum(map(bool, above[-1])) <= 1
        return (set_apart or _has_number(above[0])) and not _is_table(above)
    if sum(map(bool, above[0])) < sum(map(bool, names)):  # headings over groups of columns
        return True
    # Of two rows of words, the names are the one that a program would accept.
    plain_names = all(name.isidentifier() for name in names) and len(set(names)) == len(names)
    return _has_number(above[0]) or (plain_names and " " in first)


def _describes_columns(row: list[str], names: list[str], below: list[list[str]]) -> bool:
    """Whether a row holds labels or units. A data row with a word such as `withheld` does not."""
    if _has_number(row):
        return False
    numeric = _numeric_columns(below)
    if not numeric:  # the first rows of a census table may be all gaps
        numeric = [c for c in range(len(row)) if below and all("".join(r[c : c + 1]) in NO_NUMBER for r in below)]
    over_numbers = {column: text for column, text in enumerate(row[: len(names)]) if text and column in numeric}
    if not over_numbers or not all(_is_word(text) or text == "-" for text in over_numbers.values()):
        return False
    if any(text and other[c : c + 1] == [text] for other in below for c, text in enumerate(row)):
        return False
    words = {text for text in over_numbers.values() if text != "-"}
    if any(_SUPPRESSED.fullmatch(word) or is_mark(word) for word in words):
        return False
    echoes = any(
        re.search(rf"\b{re.escape(names[column])}\b|!!", text, re.IGNORECASE)
        for column, text in over_numbers.items()
        if names[column]
    )
    unnamed = len(over_numbers) == sum(map(bool, row)) < len(names)
    return bool(words) and (len(words) > 1 or echoes or unnamed)
