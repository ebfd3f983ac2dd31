"""The errors and warnings that users see, and the wording that they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the options cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input is fine but the machine failed: a compiler error, a killed chain, a full disk."""


class ConvergenceWarning(UserWarning):
    """The fit missed its convergence checks, so its numbers are not fit to publish."""


def some(items: Iterable[object], most: int = 5) -> str:
    """List the first few items, and count the rest."""
    every = list(items)
    shown = ", ".join(str(item) for item in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing when none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(typed.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
