"""`sae-stan fit`: one subcommand a family, with the flags that its request declares."""

from __future__ import annotations

from typing import Any

import click

import sae_stan
from sae_stan.cli.flags import GroupedCommand, flags_of, many_fits_option, reading_options, worker_options
from sae_stan.cli.output import show_fit, show_groups
from sae_stan.families import FAMILIES
from sae_stan.families.contract import Family
from sae_stan.options.fitting import Settings


def _command(family: Family) -> click.Command:
    @click.command(family.name, cls=GroupedCommand, help=family.help)
    @flags_of(family.request)
    @flags_of(Settings, prefixes={"model": ", ".join(model.name for model in family.models) + ". "})
    @many_fits_option("--by", metavar="COL", help="Fit each group of rows apart, such as each year. Resumes in --out.")
    @worker_options
    @reading_options
    def command(by: str | None, jobs: int | None, scheduler: str | None, **keywords: Any) -> None:
        from sae_stan.api.fit import make_fit

        if by is not None:
            groups = sae_stan.fit_by(family.name, by=by, jobs=jobs, scheduler=scheduler, **keywords)
            show_groups(groups, keywords["out"], keywords["quiet"])
        elif jobs is not None or scheduler is not None:
            raise sae_stan.InputError(
                "--jobs and --scheduler spread the groups of --by. One fit uses every core anyway."
            )
        else:
            show_fit(make_fit(family, *family.split(keywords)), keywords["out"], keywords["quiet"])

    return command


@click.group(commands=[_command(family) for family in FAMILIES.values()])
def fit() -> None:
    """Fit a model, and estimate every area.

    \b
    Example:
      sae-stan fit area milk.csv --formula "estimate ~ C(major_area)" --area area --se se
    """
