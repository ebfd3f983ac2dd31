"""`sae-stan fit integrated`."""

from __future__ import annotations

from typing import Any

import click

from sae_stan.cli.shared import fit_options, run_fit_command


@click.command("integrated")
@click.argument("data")
@click.option("--nonprob", metavar="FILE", help="The non-probability sample. Only survey-only models need none.")
@click.option("--formula", required=True, help='Such as "bmi ~ age + sex". It also gives the propensity model.')
@click.option("--weight", required=True, metavar="COL", help="Survey weights that add up to the population size.")
@click.option("--area", metavar="COL", help="The column of area codes, in every table. Without it, one area.")
@click.option("--population", metavar="FILE", help="One row an area, with the means of any design columns.")
@click.option("--percentiles", metavar="P,Q", help="Such as 85,95, to estimate beside the mean.")
@click.option(
    "--propensity",
    type=click.Choice(["logit", "t-mixture"]),
    default="logit",
    show_default=True,
    help="The link of the propensity model.",
)
@fit_options("integrated")
def command(**options: Any) -> None:
    """A survey joined with a non-probability sample.

    \b
    Example:
      sae-stan fit integrated simulated_bmi_survey.csv --nonprob simulated_bmi_panel.csv \\
          --formula "bmi ~ age + race + sex" --weight weight --area county --percentiles 85 --out run
    """
    run_fit_command("integrated", options)
