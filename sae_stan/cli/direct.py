"""`sae-stan direct`."""

from __future__ import annotations

from typing import Any

import click

import sae_stan
from sae_stan.cli.flags import flags_of, reading_options
from sae_stan.cli.output import show_table
from sae_stan.options.commands import DirectOptions


@click.command()
@flags_of(DirectOptions)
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
