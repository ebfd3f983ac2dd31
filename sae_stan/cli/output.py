"""Tables for standard output, the verdict for standard error, and the exit status."""

from __future__ import annotations

import enum
import math
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from sae_stan.results.fit import Fit

_ON_THE_DATA_SCALE = ["mean", "sd", "median", "lower", "upper", "direct", "direct_se"]
_ROWS_BESIDE_A_FOLDER = 60


class Status(enum.IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3


def show_table(table: pd.DataFrame, decimals: dict[str, int] | None = None) -> None:
    """Print every row, with text to the left and numbers to the right. An empty cell shows as `-`."""
    import pandas as pd
    from rich.cells import cell_len

    columns, decimals = [], decimals or {}
    for name in table:
        numeric = table[name].dtype.kind in "fiu"
        style = "" if table[name].dtype.kind != "f" else f".{decimals[name]}f" if name in decimals else ".4g"
        cells = [str(name), *("-" if pd.isna(value) else format(value, style) for value in table[name])]
        cells = ["".join(c if c.isprintable() else " " for c in cell) for cell in cells]
        width = max(map(cell_len, cells))
        padding = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([pad + cell if numeric else cell + pad for pad, cell in zip(padding, cells, strict=True)])
    click.echo("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def show_fit(fit: Fit, out: object, quiet: bool) -> None:
    """Print the estimates and the verdict, and exit with status 3 if the checks failed."""
    from sae_stan.results.convergence import verdict

    table = fit.estimates[["area", "quantity", *_ON_THE_DATA_SCALE[:5], "cv", "flag", "n", *_ON_THE_DATA_SCALE[5:]]]
    shown = table if out is None else table.head(_ROWS_BESIDE_A_FOLDER)
    if out is None or not quiet:
        # As many decimals as give a typical interval's half-width three figures.
        half_width = float((table["upper"] - table["lower"]).median()) / 2
        places = max(0, 2 - math.floor(math.log10(half_width))) if half_width > 0 else 4
        show_table(shown, {"cv": 3} | (dict.fromkeys(_ON_THE_DATA_SCALE, places) if places <= 8 else {}))
    if not quiet:
        run, options = fit.run, fit.run["options"]
        kind = "highest-density" if options["hpd"] else "equal-tailed"
        lines = [f"... and {len(table) - len(shown):,} more rows."] if len(shown) < len(table) else []
        lines.append(
            f"\nModel '{run['model']}', {run['engine']} engine, seed {run['seed']}; "
            f"{100 * options['level']:g}% {kind} intervals."
        )
        click.echo("\n".join([*lines, f"Results are in {out}."] if out is not None else lines), err=True)
    if not (quiet and fit.converged):
        click.echo(verdict(fit.diagnostics), err=True)
    if not fit.converged:
        click.get_current_context().exit(Status.NOT_CONVERGED)
