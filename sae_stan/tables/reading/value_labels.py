"""Judge the value labels of a Stata, SAS or SPSS column: levels of a factor, or a few special codes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sae_stan.tables.conversion import label

_NO_ANSWER = re.compile(
    r"(?i)\b(refus\w*|missing|unknown|do(n.?t| not) know|dk|n/a|niu|inapplicable|no (answer|response|data)"
    r"|not (applicable|stated|asked|ascertained|reported|in universe))\b"
)
_ZERO = re.compile(
    r"(?i)none|zero|nil|nothing|never|keine?|aucune?|ningun[oa]|nenhuma?|(less than|under) (1|one)\b.*"
    r"|no (?!info|reply|record|value|opinion|code|entry|report|interview|contact)[a-z ]+"
)
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


@dataclass(frozen=True)
class ValueLabels:
    texts: Mapping[str, str]  # by code
    factor: bool
    special: tuple[float, ...] = ()  # codes that stand for no measurement, such as 99 for a refusal
    doubtful: tuple[float, ...] = ()  # labelled codes that may well be measurements, such as 1 for low


def judge(column: pd.Series, given: Mapping[Any, str]) -> ValueLabels | None:
    """None if no value in the column has a label."""
    named = {value: text for value, raw in given.items() if (text := label(raw)) and text != label(value)}
    counts = column.value_counts()
    labelled = [value for value in counts.index if value in named]
    if not labelled:
        return None
    # Two counties called Washington must stay two areas.
    uses = Counter(named.values())
    texts = {
        str(label(value)): text if uses[text] == 1 else f"{text} ({label(value)})" for value, text in named.items()
    }
    if any(isinstance(value, str) for value in counts.index):
        return ValueLabels(texts, factor=True)
    bare = [value for value in counts.index if value not in named]
    special = [value for value in labelled if _NO_ANSWER.search(named[value])]
    levels = [value for value in labelled if value not in special]
    if not bare or (len(levels) > 2 * len(bare) and counts.loc[levels].sum() > counts.loc[bare].sum()):
        return ValueLabels(texts, factor=True, special=tuple(special))
    low = min(bare)
    high = max(bare)
    levels = [value for value in levels if not _states_its_value(value, named[value])]
    special += [value for value in levels if _is_sentinel(value) and not low <= value <= high + 1]
    special += [value for value in levels if value not in special and re.search(r"\+|or more", named[value])]
    doubtful = tuple(value for value in levels if value not in special)
    return ValueLabels(texts, factor=False, special=tuple(special), doubtful=doubtful)


def _states_its_value(value: float, text: str) -> bool:
    """Whether a label only says the number again, as `0 = none` and `1 = 1 child` do."""
    if value == 0 and _ZERO.fullmatch(text):
        return True
    first_word, *others = text.casefold().split()
    in_words = first_word in _NUMBER_WORDS and _NUMBER_WORDS.index(first_word) == value
    # More words may make it a bound, as in `90 or more`.
    return (first_word == label(value) or in_words) and len(others) <= 1 and not re.search(r"\+|plus|over|more", text)


def _is_sentinel(value: float) -> bool:
    """The codes that surveys reserve: negative ones, and 7 to 9, 77, 88, 95 to 99, 995 to 999 and so on."""
    return value < 0 or bool(re.fullmatch(r"7+|8+|9|9+[5-9]", str(label(value))))
