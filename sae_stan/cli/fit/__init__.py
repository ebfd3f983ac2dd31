"""`sae-stan fit`: one subcommand a family."""

from __future__ import annotations

import importlib

import click

from sae_stan.families.catalog import FAMILIES


@click.group(commands=[importlib.import_module(f"{__name__}.{family}").command for family in FAMILIES])
def fit() -> None:
    """Fit a model, and estimate every area.

    \b
    Example:
      sae-stan fit area milk.csv --formula "estimate ~ C(major_area)" --area area --se se
    """
