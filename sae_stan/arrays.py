"""Array types, and the small array helpers that several stages share."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

_BLOCK_CELLS = 250_000


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items of `width` cells each into slices small enough to stay in cache."""
    step = max(1, _BLOCK_CELLS // max(width, 1))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def group_sums(values: Floats, group: Integers, groups: int) -> Floats:
    """Sum the rows of a vector or matrix within groups numbered from 0."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(float)
    sums = np.empty((groups, values.shape[1]))
    for index, column in enumerate(values.T):
        sums[:, index] = np.bincount(group, column, groups)
    return sums


def spaced(count: int, most: int) -> Integers:
    """At most `most` evenly spaced positions out of `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def is_whole(values: Floats) -> Mask:
    return np.abs(values - np.round(values)) <= 1e-9


def in_natural_order(labels: Collection[str]) -> list[str]:
    """Sort labels as numbers if they all are numbers, so that 10 follows 9; otherwise as text."""
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        return sorted(labels, key=lambda label: (float(label), label))
    return sorted(labels)
