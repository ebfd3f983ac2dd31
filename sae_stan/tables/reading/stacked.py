"""Join the rows of a header that has headings over groups of columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence


def join_rows(rows: Sequence[Sequence[str]], width: int) -> list[str]:
    """Each column's headings from the top down, with spaces between them.

    A merged cell keeps its text in its first column, so a heading reaches rightward over empty cells. It stops
    where it, or a heading above it, is followed by another, and it covers only columns that are named lower down.
    """
    grid = [[*row[:width], *[""] * (width - len(row))] for row in rows]
    headings: list[list[str]] = [[] for _ in range(width)]
    for level, row in enumerate(grid):
        reaching = ""
        for column, text in enumerate(row):
            named_below = any(lower[column] for lower in grid[level + 1 :])
            starts_group = any(upper[column] for upper in grid[:level])
            if text or starts_group or not named_below:
                reaching = text if named_below else ""
            heading = " ".join((text or reaching).split())
            if heading and heading not in headings[column][-1:]:
                headings[column].append(heading)
    return [" ".join(words) for words in headings]


def names_more_columns(joined: Sequence[str], plain: Sequence[str]) -> bool:
    """Whether the joined names tell more columns apart, and take no plain name away from its column."""
    own_names = _own_names(plain)
    joined_names = _own_names(joined)
    takes_a_name = any(own_names.get(name, column) != column for name, column in joined_names.items())
    return len(joined_names) > len(own_names) and not takes_a_name


def _own_names(names: Sequence[str]) -> dict[str, int]:
    uses = Counter(names)
    return {name: column for column, name in enumerate(names) if name and uses[name] == 1}
