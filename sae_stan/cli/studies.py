"""`sae-stan simulate` and `sae-stan reproduce`."""

from __future__ import annotations

from typing import Any

import click

import sae_stan
from sae_stan.cli.flags import quiet_option, stack, worker_options
from sae_stan.cli.output import exit_unless_converged, show_table
from sae_stan.options.declaring import dashed
from sae_stan.options.fitting import ENGINES
from sae_stan.reproduction import TARGETS
from sae_stan.studies import STUDIES

_SHOWN = "scenario method quantity replicates failed_checks refused bias rmse rmse_mcse coverage coverage_mcse length"
_CHECKED = "caught covered_or_caught region_coverage published published_coverage"
_study_options = stack(
    click.option("--full", is_flag=True, help="The papers' whole designs, instead of reduced ones."),
    click.option("--replicates", type=int, metavar="N", help="Simulated data sets for each scenario."),
    worker_options,
    click.option("--out", metavar="DIR", help="Write the tables here. The same command resumes an interrupted run."),
    click.option("--overwrite", is_flag=True, help="Start again, in place of an earlier run in --out."),
    click.option("--engine", type=click.Choice(ENGINES), default="embedded", show_default=True, help="What runs Stan."),
    quiet_option,
)
_SAMPLING = {
    "population": (str, "FILE", "one row a unit. By default a simulated one."),
    "formula": (str, "TEXT", "the model, for --population."),
    "area": (str, "COL", "its column of area codes."),
    "largest": (int, "N", "keep only the N largest areas."),
    "pps": (str, "COL", "the survey's size measure. By default equal chances."),
    "log_odds": (str, "COL", "log odds of joining the non-probability sample, up to a constant."),
    "survey_size": (str, "A,B", "units in the smallest and the largest area (20,40)."),
    "nonprob_size": (int, "N", "the expected size of the non-probability sample (1000)."),
    "selection_on_y": (float, "B", "log odds for one SD of the response, in that scenario (0.3)."),
}


@click.command()
@click.argument("study", type=click.Choice(STUDIES))
@click.option("--only", metavar="TEXT", help="Run just the scenarios whose name holds this text; A|B for several.")
@click.option("--models", metavar="A,B", help="For sources: fit just these models, to both sources.")
@click.option("--seed", type=int, help="Fixes every number. By default one is drawn and recorded.")
@_study_options
@stack(
    *(
        click.option(dashed(name), type=kind, metavar=value, help=f"For sampling: {text}")
        for name, (kind, value, text) in _SAMPLING.items()
    )
)
def simulate(study: str, **options: Any) -> None:
    """Score the models on simulated data, where the truth is known.

    \b
    errors       unit-level models under five error laws
    sources      area-level models with aberrant areas and sources
    sampling     the integrated models, over repeated samples from a population
    calibration  each family's coverage and false alarms, on data from its own model
    stress       each family's default, on data that its model does not fit
    poverty      poverty indicators, over repeated surveys of one population

    \b
    Example:
      sae-stan simulate errors --replicates 10 --seed 1 --out study
    """
    design = {name: value for name in _SAMPLING if (value := options.pop(name)) is not None}
    if design and study != "sampling":
        raise sae_stan.InputError(f"{dashed(min(design))} applies to the sampling study, not to {study}.")
    models = options.pop("models")
    if models is not None:
        if study != "sources":
            raise sae_stan.InputError(f"--models applies to the sources study, not to {study}.")
        design["models"] = models
    summary = sae_stan.simulate(study, **options, **design)["summary"]
    checked = _CHECKED.split() if summary["caught"].notna().any() else []
    show_table(summary[[*_SHOWN.split(), *checked]], dict.fromkeys(("coverage", "coverage_mcse", *checked), 3))


@click.command()
@click.argument("target", type=click.Choice(TARGETS))
@click.option("--data", metavar="FILE", help="For sources and integration: use this instead of the simulated example.")
@click.option("--nonprob", metavar="FILE", help="For integration: the non-probability sample that goes with --data.")
@click.option("--formula", help="The formula for those files.")
@click.option("--area", metavar="COL", help="Their column of area codes. By default county.")
@click.option("--seed", default=1, show_default=True, help="Fixes every number.")
@_study_options
def reproduce(**options: Any) -> None:
    """Repeat a paper's analysis, and judge each printed value against ours.

    \b
    Example:
      sae-stan reproduce corn --out corn
    """
    comparison = sae_stan.reproduce(**options)
    if options["out"] is None:
        show_table(comparison)
    else:
        counts = comparison.groupby(["table", "model", "measure", "verdict"], sort=False).size()
        show_table(counts.unstack(fill_value=0, sort=False).reset_index())
    failed = ", ".join(comparison.attrs["not_converged"])
    exit_unless_converged(f"These models failed their convergence checks: {failed}." if failed else None)
