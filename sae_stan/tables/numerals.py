"""Read numbers as people write them: either decimal mark, grouped thousands, per cent signs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from sae_stan.tables.agency_symbols import split_flag

MISSING = frozenset({"", "NA", ".", "-", "N/A", "(X)", "**", "***", "#N/A"})
# These could be levels of a factor, so they are gaps only where a number is wanted.
NO_NUMBER = MISSING | {
    "n/a",
    "na",
    "NaN",
    "nan",
    "NULL",
    "null",
    "<NA>",
    "..",
    "...",
    ":",
    "\u2013",
    "\u2014",
}
NO_NUMBER |= {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"}

OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u00a0\u2009\u202f\u2019"
_UNIT = re.compile(r"([-+]?)\s*([$€£])\s*(.+)|(.+?)\s*([%$€£])")
_BOUND = re.compile(r"(?:[<>]=?|[≤≥])\s*(.+)|(.+?)\s*[-+]")
_POSSIBLE = re.compile(r"[-+±/\u2212$€£\s]*[.,]?[0-9]")


def _grammar(mark: str) -> re.Pattern[str]:
    group = f"[{OTHER_MARK[mark]}{_SPACERS}]"
    point = re.escape(mark)
    thousands = rf"[1-9]\d{{0,2}}(?P<group>{group})\d{{3}}(?:(?P=group)\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    plain = rf"(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{plain}|(?:{thousands}{lakhs})(?:{point}\d+)?)", re.ASCII)


_GRAMMAR = {mark: _grammar(mark) for mark in OTHER_MARK}
_TO_PYTHON = {mark: str.maketrans(mark, ".", other + _SPACERS) for mark, other in OTHER_MARK.items()}


def split_unit(text: str) -> tuple[str, str]:
    """The digits, and the per cent or currency sign beside them."""
    text = text.replace("\u2212", "-")
    if text[-1:].isdigit() and text[:1].isdigit():
        return text, ""
    match = _UNIT.fullmatch(text)
    if not match:
        return text, ""
    return (match[1] + match[3], match[2]) if match[2] else (match[4], match[5])


def possible_marks(digits: str) -> str:
    """The decimal marks under which this is a number: none, one or both."""
    return ("." if _GRAMMAR["."].fullmatch(digits) else "") + ("," if _GRAMMAR[","].fullmatch(digits) else "")


def to_float(digits: str, mark: str) -> float:
    return float(digits.translate(_TO_PYTHON[mark]))


def is_numeral(text: str) -> bool:
    if not _POSSIBLE.match(text):
        return False
    digits = _digits(text.strip())
    return bool(_GRAMMAR["."].fullmatch(digits) or _GRAMMAR[","].fullmatch(digits))


def is_bound(text: str) -> bool:
    """Whether this is a top- or bottom-coded value, such as `250,000+`, `2,500-` or `<5`."""
    match = _BOUND.fullmatch(text)
    return bool(match and is_numeral(match[1] or match[2]))


def proven_marks(texts: Iterable[str]) -> frozenset[str]:
    """The decimal marks that some value of a column needs. A column of words proves nothing."""
    distinct = set(texts) - NO_NUMBER
    marked = [text for text in distinct if "." in text or "," in text]
    if not marked or 2 * sum(1 for text in distinct if _POSSIBLE.match(text)) <= len(distinct):
        return frozenset()
    return frozenset({possible_marks(_digits(text)) for text in marked} & OTHER_MARK.keys())


def _digits(text: str) -> str:
    return split_unit(split_flag(text)[0])[0]


def customary_mark(separator: str | None) -> str | None:
    """The mark to assume for `1.234`. Spreadsheets in decimal-comma countries write tabs and semicolons."""
    return None if separator in (";", "\t") else "."


@dataclass(frozen=True)
class Convention:
    """What is known of a file's decimal mark before a column is looked at."""

    given: str | None = None
    proven: frozenset[str] = frozenset()
    customary: str | None = "."

    def mark(self, needed: Counter[str], open_marks: set[str]) -> str | None:
        """The decimal mark of a column, or None if it cannot be told.

        `needed` counts the values that are numbers under one mark only. `open_marks` are the marks in
        values such as `1,234`, which are numbers under both.
        """
        if self.given:
            return self.given
        if needed:
            mark = max(".,", key=lambda mark: (needed[mark], mark in self.proven))
            # To multiply by a thousand takes a file in which nothing speaks against it.
            disputed = OTHER_MARK[mark] in open_marks and OTHER_MARK[mark] in self.proven
            return None if disputed else mark
        if not open_marks:
            return "."
        if self.proven:
            return min(self.proven) if len(self.proven) == 1 else None
        return self.customary if open_marks == {self.customary} else None
