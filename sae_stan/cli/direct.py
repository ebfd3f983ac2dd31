"""`sae-stan direct`."""

from __future__ import annotations

from typing import Any

import click

import sae_stan
from sae_stan.cli.output import show_table
from sae_stan.cli.reading import reading_options
from sae_stan.surveys.request import CENTRES, LONELY_RULES, METHODS


@click.command()
@click.argument("data")
@click.option("--response", required=True, metavar="COL", help='A column, or an expression such as "I(smokes == 1)".')
@click.option("--area", required=True, metavar="COL", help="The column of area codes.")
@click.option("--weight", required=True, metavar="COL", help="Survey weights.")
@click.option("--time", metavar="COL", help="Give an estimate for each area in each of these periods.")
@click.option("--strata", metavar="COL", help="The strata within which the sample was drawn.")
@click.option("--cluster", metavar="A[,B]", help="The units of the first stage, and of the second.")
@click.option("--fpc", metavar="A[,B]", help="For each stage, how many units the sample was drawn from.")
@click.option("--lonely", type=click.Choice(LONELY_RULES), help="What a stratum with one cluster adds to a variance.")
@click.option("--replicates", metavar="PREFIX", help="Use the replicate weights PREFIX1, PREFIX2, ... instead.")
@click.option("--method", type=click.Choice(METHODS, case_sensitive=False), help="How the replicates were made.")
@click.option("--rho", type=float, metavar="R", help="The coefficient of --method fay.")
@click.option("--multipliers", metavar="FILE", help="For --method jkn: the columns replicate and multiplier.")
@click.option("--centre", type=click.Choice(CENTRES), help="What replicates are measured from. Default: estimate.")
@click.option("--where", metavar="COL=VALUE", multiple=True, help="Estimate for these rows; all stay in the design.")
@click.option("--drop-missing", is_flag=True, help="Leave rows with no response or area out of the estimates.")
@click.option("--out", metavar="FILE", help="Write a CSV file instead of printing the table.")
@click.option("--quiet", is_flag=True, help="No notices; errors remain.")
@reading_options
def direct(**options: Any) -> None:
    """Direct estimates for each area from a complex survey, ready for `fit`.

    \b
    Example:
      sae-stan direct simulated_michigan_survey.csv --response income --area fips --weight weight \\
          --strata region --cluster cluster --out direct.csv
    """
    table = sae_stan.direct(**options)
    if options["out"] is None:
        show_table(table, {"deff": 2, "effective_n": 1})
    if not options["quiet"]:
        saved = f"The estimates are in {options['out']}." if options["out"] else "Save these with --out direct.csv."
        click.echo(f"{saved} Then fit a model, with any covariates in place of the 1:", err=True)
        click.echo(f"  {table.attrs['next_command']}", err=True)
