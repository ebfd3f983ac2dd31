"""Rules for codes and levels: which are gaps, how several make one, and which look alike."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from sae_stan.errors import InputError
from sae_stan.tables.conversion import Labels
from sae_stan.tables.missing import is_number
from sae_stan.tables.numerals import NO_NUMBER

JOINER = "-"


def with_gaps_among_numbers(codes: Labels) -> Labels:
    """`NA` is Namibia among countries, but a gap where every other code is a number."""
    if NO_NUMBER.isdisjoint(codes.distinct):
        return codes
    others = [code for code in codes.present() if code not in NO_NUMBER]
    if not others or not all(map(is_number, others)):
        return codes
    return codes.emptied(np.array([code in NO_NUMBER for code in codes.distinct]))


def joined(columns: Sequence[Labels], source: str) -> Labels:
    """One code from several columns. It is missing where any of them is."""
    position = np.zeros(len(columns[0].position), dtype=np.intp)
    for column in columns:
        position = pd.factorize(position * len(column.distinct) + column.position % len(column.distinct))[0]
    example_rows = np.unique(position, return_index=True)[1]
    combinations = list(zip(*(column.distinct[column.position[example_rows]] for column in columns), strict=True))
    codes = [None if None in pieces else JOINER.join(pieces) for pieces in combinations]
    meanings: dict[str, tuple[str, ...]] = {}
    for code, pieces in zip(codes, combinations, strict=True):
        if code is not None and meanings.setdefault(code, pieces) != pieces:
            raise InputError(
                f"{source}: {' / '.join(meanings[code])} and {' / '.join(pieces)} both make the code '{code}'. "
                "Name the areas by one column of their own."
            )
    return Labels(position, np.array([*codes, None], dtype=object))


def look_alikes(texts: Iterable[str], skeleton: Callable[[str], str]) -> list[list[str]]:
    """The groups of texts that share a skeleton."""
    spellings: dict[str, list[str]] = {}
    for text in texts:
        spellings.setdefault(skeleton(text), []).append(text)
    return [group for group in spellings.values() if len(group) > 1]


def level_skeleton(level: str) -> str:
    """A level without its case, its spacing or the width of its letters."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split())


def code_skeleton(code: str) -> str:
    """A code without its case, accents, punctuation or leading zeros."""
    if re.fullmatch(r"[\d.\-]+", code):
        return JOINER.join(piece.removesuffix(".0").lstrip("0") for piece in code.split(JOINER))
    letters = unicodedata.normalize("NFKD", code).casefold()
    return re.sub("[\\s_'.\\-\u0300-\u036f]", "", letters)
