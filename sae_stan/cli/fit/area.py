"""`sae-stan fit area`."""

from __future__ import annotations

from typing import Any

import click

from sae_stan.cli.shared import fit_options, run_fit_command


@click.command("area")
@click.argument("data")
@click.option("--formula", required=True, help='Such as "estimate ~ income", or "estimate ~ 1" for no covariates.')
@click.option("--area", required=True, metavar="COL", help="The column of area codes, in every table.")
@click.option("--se", metavar="COL", help="Standard errors. Give this or one of the next three.")
@click.option("--variance", metavar="COL", help="Sampling variances.")
@click.option("--moe", metavar="COL", help="Margins of error.")
@click.option("--interval", metavar="LO,HI", help="The two columns of confidence limits.")
@click.option("--confidence", type=float, metavar="P", help="Of --moe (default 0.90) or --interval (default 0.95).")
@click.option("--source", metavar="COL", help="Which source each row is from, where there are several.")
@click.option("--reference-source", metavar="NAME", help="The unbiased source. Each other one gets an offset.")
@click.option("--population", metavar="FILE", help="One row for every area, with its covariates.")
@click.option("--transform", type=click.Choice(["logit", "log"]), help="Keeps rates within 0 to 1, or values above 0.")
@click.option("--smooth-variances", metavar="COL", help="Replace the variances by a function of these sample sizes.")
@click.option("--prior-scale", type=float, metavar="S", help="Of each tau. Default: 10 SDs of the direct estimates.")
@fit_options("area")
def command(**options: Any) -> None:
    """Published estimates: one row an area and source.

    \b
    Example:
      sae-stan fit area milk.csv --formula "estimate ~ C(major_area)" --area area --se se --out run
    """
    run_fit_command("area", options)
