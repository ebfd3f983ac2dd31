"""Codes that stand for a missing value: those that the user declares, and those that only look like one."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from sae_stan.arrays import Floats, Mask
from sae_stan.tables.conversion import Labels, label

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_RUN = re.compile(r"7+|8+|9+|9{2,}[678]")
_MOST_CODES = 6  # at either end of a column
_UNMISTAKABLE_DIGITS = 6  # a run this long needs no repeat


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def among_numbers(values: Floats, codes: Collection[str]) -> Mask:
    numbers = [float(code) for code in codes if is_number(code)]
    # Stata and SAS store 99.9 in single precision, as 99.90000153.
    rounded = [float(np.float32(number)) for number in numbers if abs(number) < 1e7]
    return np.isin(values, numbers + rounded)


def among_labels(labels: Labels, codes: Collection[str]) -> Mask:
    """Which of the distinct labels are these codes, as text or as numbers."""
    values = np.array([float(text) if text and is_number(text) else np.nan for text in labels.distinct])
    return among_numbers(values, codes) | np.array([text in codes for text in labels.distinct])


def undeclared_codes(values: Floats) -> list[str]:
    """Runs of 7s, 8s or 9s that repeat far outside the other values."""
    if not len(values) or not (_run_length(np.fmax.reduce(values)) or _run_length(np.fmin.reduce(values))):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    suspects = [*_far_above(distinct, counts), *(-value for value in _far_above(-distinct[::-1], counts[::-1]))]
    negative = distinct < 0
    # -9 lies near a column of incomes, but is plainly not one of them.
    if negative.any() and not negative.all() and all(map(_run_length, distinct[negative])):
        suspects += distinct[negative & (counts > 1)].tolist()
    return [_written(value) for value in sorted(set(suspects))]


def _far_above(distinct: Floats, counts: np.ndarray) -> list[float]:
    ordinary = np.array([value for value in distinct[:_MOST_CODES] if value >= 0 or not _run_length(value)])
    lowest = ordinary[0] if len(ordinary) else distinct[0]
    suspects: list[float] = []
    for first in range(len(distinct) - 1, max(len(distinct) - 1 - _MOST_CODES, 1), -1):
        digits = _run_length(distinct[first])
        if not digits:
            break
        gap = distinct[first] - distinct[first - 1]
        spread = distinct[first - 1] - lowest
        # The longer the run, the less likely it is by chance, and the smaller the gap that gives it away.
        far = gap > spread * (2 if digits == 1 else 1 if digits < 4 else 0.25)
        if far and (counts[first:].sum() > 1 or digits >= _UNMISTAKABLE_DIGITS):
            suspects = distinct[first:].tolist()
    return suspects


def _run_length(value: float) -> int:
    """The number of digits in 777, -99, 9998 or 999.9, and zero for any other value."""
    if not np.isfinite(value):
        return 0
    digits = _written(abs(value)).replace(".", "")
    return len(digits) if _RUN.fullmatch(digits) else 0


def _written(value: float) -> str:
    single = abs(value) < 1e7 and float(np.float32(value)) == value
    return str(label(np.float32(value) if single else value))
