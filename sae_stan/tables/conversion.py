"""Turn the cells of one column into numbers or into labels."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import some
from sae_stan.tables import agency_symbols as agency
from sae_stan.tables import numerals

_PADDING = re.compile(r"^[\s\ufeff\u200b]+|[\s\ufeff\u200b]+$")
_WHOLE = re.compile(r"-?(0|[1-9][0-9]*)\.0")
# The Census Bureau's API writes these in place of its symbols for suppressed values.
_CENSUS_CODES = [-111111111.0 * digit for digit in (2, 3, 5, 6, 8, 9)]
_CONTROLLED_CODE = -555555555.0
_FEW = 100


class Fault(IntEnum):
    NONE = 0
    TEXT = 1
    BOUND = 2  # top- or bottom-coded
    AMBIGUOUS = 3  # a number under either decimal mark
    OTHER_MARK = 4  # a number only under the mark that the column does not use
    OTHER_UNIT = 5
    CENSUS_CODE = 6
    MARK = 7  # what an agency prints in place of a number
    CONTROLLED = 8


@dataclass(frozen=True)
class Labels:
    """Each distinct label once, then None, which a position of -1 points at."""

    position: Integers
    distinct: np.ndarray

    def spread(self, index: pd.Index, missing: frozenset[str] = frozenset()) -> pd.Series:
        distinct = self.distinct
        if missing:
            distinct = np.array([None if text in missing else text for text in distinct], dtype=object)
        return pd.Series(distinct[self.position], index=index, dtype=object, copy=False)

    def gaps(self, missing: frozenset[str] = frozenset()) -> Mask:
        return np.array([text is None or text in missing for text in self.distinct.tolist()])[self.position]

    def present(self) -> list[str]:
        """The labels that some row bears."""
        borne = np.zeros(len(self.distinct), dtype=bool)
        borne[self.position] = True
        return [text for text in dict.fromkeys(self.distinct[borne]) if text is not None]

    def emptied(self, which: Mask) -> Labels:
        distinct = self.distinct.copy()
        distinct[which] = None
        return Labels(self.position, distinct)

    def renamed(self, names: Mapping[str, str]) -> Labels:
        return Labels(self.position, np.array([names.get(text, text) for text in self.distinct], dtype=object))


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where missing or at fault
    faults: Integers
    remarks: tuple[str, ...] = ()
    may_be_levels: bool = False  # most are like 101A, which is a number with a flag or else a code


def label(value: object) -> str | None:
    """Text without surrounding space; None where empty. The number 1001.0 is `1001`."""
    if isinstance(value, str):
        if value.isascii():
            return value.strip() or None
        return unicodedata.normalize("NFC", _PADDING.sub("", value).replace("\u00a0", " ")) or None
    if isinstance(value, float | np.floating | Decimal) and float(value).is_integer():
        return str(int(value))
    if isinstance(value, bytes):
        return label(value.decode(errors="backslashreplace"))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return None if value is None else label(str(value))


def without_zero_decimal(text: str) -> str:
    return text[:-2] if _WHOLE.fullmatch(text) else text


def _factorize(cells: pd.Series) -> tuple[Integers, list[object]]:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        position = cells.cat.codes.to_numpy().astype(np.intp)
        used = np.zeros(len(cells.cat.categories) + 1, dtype=bool)
        used[position] = True
        if used[:-1].all():
            return position, cells.cat.categories.tolist()
    position, distinct = pd.factorize(cells)
    # A list would widen 0.1 in single precision to 0.10000000149.
    return position, list(distinct.to_numpy()) if cells.dtype.kind == "f" else distinct.tolist()


def as_labels(cells: pd.Series) -> Labels:
    position, distinct = _factorize(cells)
    labels = [label(value) for value in distinct]
    # pandas writes a column of whole numbers with a gap in it as 1001.0, 1003.0, ...
    if all(text is None or text in numerals.MISSING or _WHOLE.fullmatch(text) for text in labels):
        labels = [text and without_zero_decimal(text) for text in labels]
    return Labels(position, np.array([*labels, None], dtype=object))


def as_numbers(cells: pd.Series, convention: numerals.Convention) -> Numbers:
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        faults = _number_faults(values)
        return Numbers(np.where(faults, np.nan, values), faults) if faults.any() else _faultless(values)
    position, distinct = _factorize(cells)
    distinct.append("")
    each = _all_plain(distinct, convention) or _interpret(distinct, convention)
    faults = np.maximum(each.faults, _number_faults(each.values))
    values = np.where(faults, np.nan, each.values)[position]
    faults = faults[position] if faults.any() else np.zeros(len(position), dtype=np.int8)
    return Numbers(values, faults, each.remarks, each.may_be_levels)


def _faultless(values: Floats) -> Numbers:
    """Its faults take no memory, which counts in a census."""
    return Numbers(values, np.broadcast_to(np.int8(Fault.NONE), len(values)))


def _number_faults(values: Floats) -> Integers:
    faults = np.isinf(values).astype(np.int8)
    if (values <= max(_CENSUS_CODES)).any():
        faults[np.isin(values, _CENSUS_CODES)] = Fault.CENSUS_CODE
        faults[values == _CONTROLLED_CODE] = Fault.CONTROLLED
    return faults


def _all_plain(cells: list[Any], convention: numerals.Convention) -> Numbers | None:
    """A shortcut for a long column of text that holds only gaps and numbers with no grouping."""
    if len(cells) < _FEW or set(map(type, cells)) != {str}:
        return None
    text = "|".join(["nan" if cell in numerals.NO_NUMBER else cell for cell in cells])
    mark = "," if "," in text else "."
    if text.replace("nan|", "|").removesuffix("nan").encode().translate(None, f"0123456789+-eE |{mark}".encode()):
        return None
    try:
        values = np.array(text.replace(",", ".").split("|"), dtype=float)
    except ValueError:
        return None
    # The full rules, applied to some of the cells, must agree on what the mark means.
    marked = list(islice((index for index, cell in enumerate(cells) if mark in cell), _FEW))
    trial = _interpret([cells[index] for index in marked], convention)
    if len(values) != len(cells) or trial.faults.any() or not np.array_equal(trial.values, values[marked], True):
        return None
    return Numbers(values, np.zeros(len(cells), dtype=np.int8), trial.remarks)


def _interpret(cells: list[object], convention: numerals.Convention) -> Numbers:
    values = np.full(len(cells), np.nan)
    faults = np.zeros(len(cells), dtype=np.int8)
    written: dict[int, tuple[str, str]] = {}  # the digits, and the marks under which they are a number
    units: dict[int, str] = {}
    flags: dict[int, str] = {}
    for index, cell in enumerate(cells):
        if not isinstance(cell, str) and isinstance(cell, (float, int, Real, Decimal, np.bool_)):
            values[index] = float(cell)
            continue
        text = label(cell) or ""
        if text in numerals.NO_NUMBER:
            continue
        number, flag = agency.split_flag(text)
        digits, unit = numerals.split_unit(number)
        marks = numerals.possible_marks(digits)
        if not marks:
            faults[index] = _fault_of(text)
            continue
        written[index] = digits, marks
        if unit:
            units[index] = unit
        if flag:
            flags[index] = flag
    remarks = _convert(written, convention, values, faults)
    remarks += _check_units(units, values, faults)
    remarks += _check_flags(flags, units, cells, faults)
    like_levels = sum(agency.may_be_level(str(label(cells[index]))) for index in flags)
    return Numbers(values, faults, tuple(remarks), 2 * like_levels > int(np.isfinite(values).sum()))


def _fault_of(text: str) -> Fault:
    if text == agency.CONTROLLED:
        return Fault.CONTROLLED
    if agency.is_mark(text):
        return Fault.MARK
    return Fault.BOUND if numerals.is_bound(text) else Fault.TEXT


def _check_flags(flags: dict[int, str], units: dict[int, str], cells: list[object], faults: Integers) -> list[str]:
    used = set(flags.values())
    doubtful = set()
    if used & agency.GRADES == {"B"}:  # with no other grade beside it, B may be billions
        doubtful.add("B")
    if "£" in units.values():  # pence
        doubtful.add("p")
    faults[[index for index, flag in flags.items() if flag in doubtful]] = Fault.TEXT
    remarks = ["read margins without their sign ±"] if "±" in used else []
    examples = {flag: f"'{label(cells[index])}'" for index, flag in reversed(flags.items()) if flag != "±"}
    if examples:
        remarks.append(f"read numbers without the flags beside them, as in {some(sorted(examples.values()), 3)}")
    return remarks


def _convert(
    written: dict[int, tuple[str, str]], convention: numerals.Convention, values: Floats, faults: Integers
) -> list[str]:
    """Fill in the values under the column's decimal mark, and say how a comma or a grouping was taken."""
    needed = Counter(marks for _, marks in written.values() if len(marks) == 1)
    either = [digits for digits, marks in written.values() if len(marks) == 2]
    mark = convention.mark(needed, {sign for sign in ".," if any(sign in digits for digits in either)})
    for index, (digits, marks) in written.items():
        if mark is None and ("." in digits or "," in digits):
            faults[index] = Fault.AMBIGUOUS if len(marks) == 2 else Fault.NONE
        if mark and mark not in marks:
            faults[index] = Fault.OTHER_MARK
        else:
            values[index] = numerals.to_float(digits, mark or marks[0])
    if mark is None or convention.given:
        return []
    remarks = []
    if mark == "," and any("," in digits for digits, _ in written.values()):
        remarks.append("read commas as decimal marks")
    if any(numerals.OTHER_MARK[mark] in digits and mark in marks for digits, marks in written.values()):
        remarks.append(f"read {'commas' if mark == '.' else 'points'} as thousands separators")
    return remarks


def _check_units(units: dict[int, str], values: Floats, faults: Integers) -> list[str]:
    if not units:
        return []
    usual = Counter(units.values()).most_common(1)[0][0]
    faults[[index for index, unit in units.items() if unit != usual]] = Fault.OTHER_UNIT
    if usual != "%":
        return [f"ignored the sign {usual}"]
    # Beside 12%, a bare 0.12 may mean the same.
    bare = np.abs(values) > 0
    bare[list(units)] = False
    if (np.abs(values[bare]) < 1).all():
        faults[bare] = Fault.OTHER_UNIT
    return ["dropped per cent signs, so that 12% is 12"]
