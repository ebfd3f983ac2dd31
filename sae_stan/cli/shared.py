"""The flags that several commands share, and the body of every `fit` command."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

import sae_stan
from sae_stan.cli.output import show_fit, show_groups
from sae_stan.cli.reading import reading_options
from sae_stan.families.catalog import models_of
from sae_stan.settings import CV_CUTOFFS, ENGINES

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def stack(*decorators: Decorator) -> Decorator:
    """One decorator that lists these options in this order."""

    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


quiet_option = click.option("--quiet", is_flag=True, help="No progress or notices; errors and failed checks remain.")
engine_option = click.option(
    "--engine", type=click.Choice(ENGINES), default="auto", show_default=True, help="What runs Stan."
)
worker_options = stack(
    click.option("--jobs", type=int, metavar="N", help="Local processes for many fits. By default one a core."),
    click.option("--scheduler", metavar="ADDRESS", help="Run many fits on this Dask cluster instead."),
)
save_options = stack(
    click.option("--out", metavar="DIR", help="Write a result folder. Without it, nothing is written."),
    click.option("--overwrite", is_flag=True, help="Replace an earlier result folder."),
    click.option("--no-report", "report", is_flag=True, flag_value=False, default=True, help="Skip report.html."),
    click.option("--excel", is_flag=True, help="Also write a formatted workbook."),
    quiet_option,
)


def fit_options(family: str) -> Decorator:
    names = ", ".join(model.name for model in models_of(family))
    return stack(
        click.option("--model", metavar="NAME", help=f"{names}. `sae-stan models` describes them."),
        click.option("--where", metavar="COL=VALUE", multiple=True, help="Keep only these rows. Repeatable."),
        click.option("--drop-missing", is_flag=True, help="Drop, and count, rows that lack a value."),
        click.option("--level", default=0.95, show_default=True, help="The probability of each interval."),
        click.option("--hpd", is_flag=True, help="Highest-density instead of equal-tailed intervals."),
        click.option(
            "--cv-cutoffs",
            metavar="A,B",
            default=",".join(map(str, CV_CUTOFFS)),
            show_default=True,
            help="The largest CVs flagged publish and caution.",
        ),
        save_options,
        engine_option,
        click.option("--seed", type=int, help="Repeats a run exactly. By default one is drawn and recorded."),
        click.option("--chains", default=4, show_default=True, help="Independent runs of the sampler."),
        click.option("--draws", type=int, help="Draws kept a chain. Setting it turns off the automatic longer run."),
        click.option("--warmup", type=int, help="Warm-up iterations a chain."),
        click.option("--by", metavar="COL", help="Fit each group of rows apart, such as each year. Resumes in --out."),
        worker_options,
        reading_options,
    )


def run_fit_command(family: str, options: dict[str, Any]) -> None:
    """Each flag is the keyword of the same name in `sae_stan.fit_FAMILY`."""
    by, jobs, scheduler = (options.pop(name) for name in ("by", "jobs", "scheduler"))
    if by is not None:
        groups = sae_stan.fit_by(family, by=by, jobs=jobs, scheduler=scheduler, **options)
        show_groups(groups, options["out"], options["quiet"])
    elif jobs is not None or scheduler is not None:
        raise sae_stan.InputError("--jobs and --scheduler spread the groups of --by. One fit uses every core anyway.")
    else:
        show_fit(getattr(sae_stan, f"fit_{family}")(**options), options["out"], options["quiet"])
