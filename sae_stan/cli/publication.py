"""Commands that start from a result folder: `compare`, `aggregate`, `benchmark` and `rank`."""

from __future__ import annotations

from typing import Any

import click

import sae_stan
from sae_stan.cli.flags import flags_of, quiet_option, reading_options, save_options
from sae_stan.cli.output import exit_unless_converged, show_fit, show_table
from sae_stan.options.commands import AggregateOptions, BenchmarkOptions, RankOptions

_csv_option = click.option("--csv", is_flag=True, help="Print CSV with every digit, instead of a table.")


@click.command()
@click.argument("runs", metavar="RUN RUN...", nargs=-1, required=True)
@_csv_option
@quiet_option
def compare(runs: tuple[str, ...], csv: bool, quiet: bool) -> None:
    """Compare runs on the same data by leave-one-out prediction.

    \b
    Example:
      sae-stan compare run-normal run-mixture
    """
    table = sae_stan.compare(*runs, quiet=quiet)
    show_table(table, dict.fromkeys(("elpd_loo", "se", "elpd_diff", "diff_se", "DIC", "LPML"), 1), csv=csv)
    failed = ", ".join(table["run"][~table["converged"]])
    exit_unless_converged(f"These runs did not pass their convergence checks: {failed}." if failed else None)


@click.command()
@click.argument("run")
@flags_of(AggregateOptions)
@save_options
@reading_options
def aggregate(**options: Any) -> None:
    """Estimate larger regions from a run's areas.

    \b
    Example:
      sae-stan aggregate run --regions counties.csv --area county --region state --size people --out states
    """
    show_fit(sae_stan.aggregate(**options), options["out"], options["quiet"])


@click.command()
@click.argument("run")
@flags_of(BenchmarkOptions)
@save_options
@reading_options
def benchmark(**options: Any) -> None:
    """Adjust the estimates so that their size-weighted mean meets a trusted figure.

    \b
    Example:
      sae-stan benchmark run --regions corn_counties.csv --area county --size segments --target 121 --out final
    """
    show_fit(sae_stan.benchmark(**options), options["out"], options["quiet"])


@click.command()
@click.argument("run")
@flags_of(RankOptions)
@_csv_option
def rank(run: str, csv: bool, **options: Any) -> None:
    """Rank the areas, with intervals. Rank 1 is the highest value.

    \b
    Example:
      sae-stan rank run --above 120
    """
    from sae_stan.results.convergence import verdict

    fit = sae_stan.load(run)
    show_table(sae_stan.rank(fit, **options), {"mean_rank": 1, "p_above": 3}, csv=csv)
    exit_unless_converged(None if fit.converged else verdict(fit.diagnostics))
