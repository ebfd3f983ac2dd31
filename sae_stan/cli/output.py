"""Tables for standard output, the verdict for standard error, and the exit status."""

from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from sae_stan.api.fit import Fit
    from sae_stan.batch.groups import Groups

_ROWS_BESIDE_A_FOLDER = 60
_ONLY_IN_THE_FILE = ["rhat", "ess_bulk", "ess_tail", "mcse_mean"]


class Status(enum.IntEnum):
    FAILED = 1
    BAD_INPUT = 2
    NOT_CONVERGED = 3


def show_table(
    table: pd.DataFrame, decimals: Mapping[str, int | Sequence[int | None]] | None = None, *, csv: bool = False
) -> None:
    """Print every row, with text to the left and numbers to the right. An empty cell shows as `-`.

    `decimals` has a number for a whole column, or one for each of its rows.
    """
    import pandas as pd
    from rich.cells import cell_len

    from sae_stan.results.csv_text import csv_bytes
    from sae_stan.results.decimals import number_style

    if csv:
        click.echo(csv_bytes(table).decode(), nl=False)
        return
    columns = []
    decimals = decimals or {}
    for name in table:
        kind = table[name].dtype.kind
        places = decimals.get(name)
        by_row = places if isinstance(places, Sequence) else [places] * len(table)
        styles = ["" if kind != "f" else ".5g" if n is None else number_style(n, grouped=False) for n in by_row]
        values = zip(table[name], styles, strict=True)
        cells = [str(name), *("-" if pd.isna(value) else format(value, style) for value, style in values)]
        cells = ["".join(c if c.isprintable() else " " for c in cell) for cell in cells]
        width = max(map(cell_len, cells))
        padding = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([pad + cell if kind in "fiu" else cell + pad for pad, cell in zip(padding, cells, strict=True)])
    click.echo("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def show_estimates(estimates: pd.DataFrame, out: object, quiet: bool) -> None:
    """All the rows if they are saved nowhere; otherwise the first, unless `quiet`."""
    from sae_stan.results.decimals import ON_THE_DATA_SCALE, decimals_by_row

    if out is not None and quiet:
        return
    shown = estimates if out is None else estimates.head(_ROWS_BESIDE_A_FOLDER)
    decimals = dict.fromkeys(ON_THE_DATA_SCALE, decimals_by_row(estimates)[: len(shown)])
    if "label" in shown:  # people read the name first
        shown = shown[sorted(shown, key=lambda name: name not in ("group", "area", "label"))]
    show_table(shown.drop(columns=_ONLY_IN_THE_FILE), {**decimals, "cv": 3})
    if len(shown) < len(estimates):
        click.echo(f"... and {len(estimates) - len(shown):,} more rows.", err=True)
    if out is not None:
        click.echo(f"Results are in {out}.", err=True)


def show_fit(fit: Fit, out: object, quiet: bool) -> None:
    """Print the estimates and both verdicts, and exit with status 3 if the fit did not converge."""
    from sae_stan.results import adequacy, convergence

    show_estimates(fit.estimates, out, quiet)
    if not quiet:
        run = fit.run
        options = fit.run["options"]
        intervals = f"{100 * options['level']:g}% {'highest-density' if options['hpd'] else 'equal-tailed'} intervals"
        click.echo(f"Model '{run['model']}', {run['engine']} engine, seed {run['seed']}; {intervals}.", err=True)
    if not (quiet and fit.converged):
        click.echo(convergence.verdict(fit.diagnostics), err=True)
    if fit.adequate is False or not quiet:
        click.echo(adequacy.verdict(fit.tables.get("checks")), err=True)
    if not fit.converged:
        raise click.exceptions.Exit(Status.NOT_CONVERGED)


def show_groups(result: Groups, out: object, quiet: bool) -> None:
    """Exit with status 1 if a group has no result, and otherwise with 3 if one failed its checks."""
    from sae_stan.batch.groups import CONVERGED, NOT_CONVERGED

    show_estimates(result.estimates, out, quiet)
    for row in result.groups.itertuples():
        if row.status != CONVERGED or row.adequate is False or (row.message and not quiet and out is None):
            unsuited = ", but the model does not suit the data" if row.adequate is False else ""
            click.echo(f"{row.group}: {row.status}{unsuited}. {row.message}", err=True)
    statuses = result.groups["status"]
    tally = f"{(statuses == CONVERGED).sum():,} of {len(statuses):,} groups converged."
    if not statuses.isin([CONVERGED, NOT_CONVERGED]).all():
        click.echo(tally, err=True)
        raise click.exceptions.Exit(Status.FAILED)
    exit_unless_converged(None if (statuses == CONVERGED).all() else tally)
    if not quiet:
        click.echo(tally + ("" if out is None else " groups.csv holds each one's notices."), err=True)


def exit_unless_converged(failure: str | None) -> None:
    if failure is not None:
        click.echo(failure, err=True)
        raise click.exceptions.Exit(Status.NOT_CONVERGED)
