"""Mend the header of R's `write.table`, which has no cell above the row names."""

from __future__ import annotations

import re

from sae_stan.errors import InputError
from sae_stan.tables.numerals import is_numeral
from sae_stan.tables.reading import delimited
from sae_stan.tables.reading.content import first_lines
from sae_stan.tables.reading.instructions import Instructions

_SAMPLE_LINES = 200


def with_full_header(content: bytes, instructions: Instructions) -> bytes:
    """A header that is one name short may as well lack its last name, so only R's own habits count as proof."""
    lines = [line for line in delimited.lines_of(first_lines(content, _SAMPLE_LINES)) if line.strip()]
    if len(lines) < 3 or content[:1].isspace():
        return content
    for separator in instructions.reading.value("separator", instructions.role) or "\t;|, ":
        if separator in lines[1] and _has_row_names(lines, separator, instructions):
            instructions.remarks.append("took the first cell of each row as R's row name, and called it column 1")
            return f'""{separator}'.encode() + content
    return content


def _has_row_names(lines: list[str], separator: str, instructions: Instructions) -> bool:
    try:
        header, *rows = delimited.split(
            lines, separator, Instructions(instructions.name, instructions.role, instructions.reading)
        )
    except InputError:
        return False
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1].strip() for row in rows):
        return False
    row_names = [row[0] for row in rows]
    if len(set(row_names)) < len(rows) or not all(header):
        return False
    if separator == "," and all(_may_hold_decimal_comma(row) for row in rows):
        return False
    quoted_header = lines[0].strip() == separator.join(f'"{name}"' for name in header)
    if quoted_header and all(line.startswith('"') for line in lines):
        return True
    numbered = row_names == [str(number) for number in range(1, len(rows) + 1)]
    # Between spaces or commas, the extra cell may be half of a name.
    return numbered and (separator not in " ," or any(is_numeral(cell) for cell in rows[0][1:3]))


def _may_hold_decimal_comma(row: tuple[str, ...]) -> bool:
    text = ",".join(row[1:])
    return bool(re.search(r"(^|,)-?\d+,\d+(,|$)", text)) and not re.search(r"\d\.\d", text)
