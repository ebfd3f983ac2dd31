"""The flags that settle how a file is read, for every command that takes a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

_FLAGS = (
    ("--separator", "MARK", "The mark between cells, or tab or space. For every text table, or for ROLE."),
    ("--decimal", "MARK", "The decimal mark, a point or a comma. For every text table, or for ROLE."),
    ("--encoding", "NAME", "The text encoding, such as cp1252. For every text table, or for ROLE."),
    ("--header-row", "N", "The row of column names, counted from 1. For the main table, or for ROLE."),
    (
        "--sheet",
        "NAME",
        "The worksheet, file in a zip or R data frame. For the main table, or for ROLE.",
    ),
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add flags whose values reach the command as the keywords of `options.ReadOptions`."""
    command = click.option(
        "--missing",
        metavar="[COL=]CODES",
        multiple=True,
        callback=_simplest,
        help="Codes for a missing value, such as 7777,9999. For every numeric column in use, or for COL.",
    )(command)
    for name, value, text in reversed(_FLAGS):
        option = click.option(name, metavar=f"[ROLE=]{value}", multiple=True, callback=_simplest, help=text)
        command = option(command)
    return command


def _simplest(_context: click.Context, _flag: click.Parameter, values: tuple[str, ...]) -> str | list[str] | None:
    return list(values) if len(values) > 1 else next(iter(values), None)
