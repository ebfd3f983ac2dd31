"""The flags that settle how a file is read, for every command that takes a table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add flags whose values reach the command as the keywords of `options.ReadOptions`."""
    for option in (
        click.option("--sheet", metavar="NAME", help="The worksheet to read."),
        click.option("--header-row", type=int, metavar="N", help="The row that holds the column names."),
        click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1252."),
        click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,"),
        click.option("--separator", metavar="MARK", help="The mark between cells."),
    ):
        command = option(command)
    return command
