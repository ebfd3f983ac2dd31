"""`sae-stan fit categorical`."""

from __future__ import annotations

from typing import Any

import click

from sae_stan.cli.shared import fit_options, run_fit_command


@click.command("categorical")
@click.argument("data")
@click.option("--area", required=True, metavar="COL", help="The column of area codes, in every table.")
@click.option("--counts", metavar="A,B,C", help="For one row an area: a column of counts for each category.")
@click.option("--category", metavar="COL", help="Instead of --counts: the column that names each row's category.")
@click.option("--count", metavar="COL", help="With --category: the counts. Without it, each row is one person.")
@click.option("--population", metavar="FILE", help="One row an area. Areas with no sample get predictions.")
@click.option("--size", metavar="COL", help="Each area's population, in either table: gives finite population shares.")
@click.option("--reference-category", metavar="NAME", help="The last category, for the global-local models' logits.")
@click.option("--truncation", type=int, help="Sticks in a Dirichlet process model. Raise it if the fit says so.")
@fit_options("categorical")
def command(**options: Any) -> None:
    """Counts by area and category: estimates each area's shares.

    \b
    Example:
      sae-stan fit categorical bmd.csv --area county \\
          --counts normal,osteopenia,osteoporosis --out run
    """
    run_fit_command("categorical", options)
