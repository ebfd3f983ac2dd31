"""The ways to name a column: as it is headed, by another row of its header, or by position."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from sae_stan.tables.conversion import label

# A list, or names with commas between them, stands for several columns that make one code.
Name: TypeAlias = str | Sequence[str]


@dataclass(frozen=True)
class Names:
    """What a header says beyond the keys of the data frame."""

    by_position: tuple[str, ...] = ()  # the key of every column in the file, even of an empty one
    aliases: Mapping[str, str] = field(default_factory=dict)  # the key that each stands for
    repeats: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # the keys of the columns that bear each

    def every(self, keys: Sequence[str]) -> list[str]:
        present = set(keys)
        aliases = [alias for alias, key in self.aliases.items() if key in present]
        return list(dict.fromkeys([*keys, *aliases, *self.repeats]))

    def spelling(self, typed: str, keys: Sequence[str]) -> str | None:
        """The header's own spelling of the name of one column."""
        known = self.every(keys)
        if typed in known:
            return typed
        alike = [name for name in known if folded(name) == folded(typed)]
        if alike:
            return alike[0] if len({self.aliases.get(name, name) for name in alike}) == 1 else None
        number = position_in(typed)
        by_position = self.by_position or keys
        if number is not None and number <= len(by_position) and by_position[number - 1] in keys:
            return by_position[number - 1]
        return None

    def spellings(self, typed: str, keys: Sequence[str]) -> list[str]:
        """The columns that a name lists, or none. A name may itself hold a comma, so the longest is tried first."""
        whole = self.spelling(typed, keys)
        if whole is not None:
            return [whole]
        for comma in reversed([match.start() for match in re.finditer(",", typed)]):
            first = self.spelling(typed[:comma], keys)
            others = [] if first is None else self.spellings(typed[comma + 1 :], keys)
            if first is not None and others:
                return [first, *others]
        return []

    def keys_named(self, typed: Iterable[str], keys: Sequence[str]) -> list[str]:
        """The keys of the columns that these names stand for. A name of no column is passed over."""
        spellings = (spelling for name in typed for spelling in self.spellings(name, keys))
        return [key for key in dict.fromkeys(self.aliases.get(each, each) for each in spellings) if key in keys]

    def shown(self, key: str) -> str:
        """A column as a message lists it: a repeated name comes with its position."""
        repeated = [name for name, keys in self.repeats.items() if key in keys]
        return f"{repeated[0]} ({key})" if repeated and position_in(key) else key


def name_columns(headings: Sequence[str], other_headings: Sequence[str] = ()) -> Names:
    """A column with no heading of its own is keyed by its position."""
    uses = Counter(headings)
    keys = []
    for number, heading in enumerate(headings, 1):
        if heading and uses[heading] == 1:
            keys.append(heading)
        else:
            keys.append(f"column {number}" + (" (by position)" if f"column {number}" in uses else ""))
    bearers: dict[str, dict[str, None]] = {}
    for row in (headings, other_headings):
        for heading, key in zip(row, keys, strict=False):
            if heading and uses[heading] != 1:
                bearers.setdefault(heading, {})[key] = None
    return Names(
        tuple(keys),
        aliases={heading: next(iter(columns)) for heading, columns in bearers.items() if len(columns) == 1},
        repeats={heading: tuple(columns) for heading, columns in bearers.items() if len(columns) > 1},
    )


def as_text(name: Name) -> str:
    return ",".join(map(str, name)) if isinstance(name, list | tuple) else str(name)


def position_in(name: str) -> int | None:
    """The 4 of `column 4`."""
    match = re.fullmatch(r"column ([1-9][0-9]{0,8})", folded(name))
    return int(match[1]) if match else None


def folded(name: object) -> str:
    return " ".join((label(name) or "").split()).casefold()
