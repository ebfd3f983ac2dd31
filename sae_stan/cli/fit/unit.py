"""`sae-stan fit unit`."""

from __future__ import annotations

from typing import Any

import click

from sae_stan.cli.shared import fit_options, run_fit_command


@click.command("unit")
@click.argument("data")
@click.option("--formula", required=True, help='Such as "income ~ age + sex" or "log(cost) ~ log(area)".')
@click.option("--area", required=True, metavar="COL", help="The column of area codes, in every table.")
@click.option("--population", metavar="FILE", help="One row an area, with the mean of each design column.")
@click.option("--size", metavar="COL", help="Units in each area, in --population: gives finite population means.")
@click.option("--census", metavar="FILE", help="One row for every unit of the population, instead of --population.")
@click.option("--weight", metavar="COL", help="Survey weights.")
@fit_options("unit")
def command(**options: Any) -> None:
    """Survey records: one row a person, household or farm.

    \b
    Example:
      sae-stan fit unit corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \\
          --area county --population corn_counties.csv --size segments --out run
    """
    run_fit_command("unit", options)
