"""The options that commands share, checked once. Light enough for `--help` to import."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypedDict


class ReadOptions(TypedDict, total=False):
    """How to read a file that does not explain itself. A mapping gives a value for each table, by role."""

    separator: str | Mapping[str, str] | None
    decimal: str | Mapping[str, str] | None
    encoding: str | Mapping[str, str] | None
    header_row: int | Mapping[str, int] | None
    sheet: str | Mapping[str, str] | None


@dataclass(frozen=True)
class Reading:
    separator: str | Mapping[str, str] | None = None
    decimal: str | Mapping[str, str] | None = None
    encoding: str | Mapping[str, str] | None = None
    header_row: int | Mapping[str, int] | None = None
    sheet: str | Mapping[str, str] | None = None
