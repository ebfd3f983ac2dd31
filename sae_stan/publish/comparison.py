"""Compare runs on the same data by their leave-one-out predictions."""

from __future__ import annotations

import os

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.progress import Progress
from sae_stan.publish.runs import Run, open_run, warn_unless_converged
from sae_stan.results.fit import Fit

HIGH_PARETO_K = 0.7


def compare(*runs: Run, quiet: bool = False) -> pd.DataFrame:
    """Rank runs by their expected log predictive density (PSIS-LOO), the best first.

    Args:
        *runs: Two or more `Fit`s or result folders, of one family and on the same data.
        quiet: Print no notices.

    Returns:
        One row a run: `elpd_loo` and its `se`; `elpd_diff` from the best run and its `diff_se`; `high_k`, the number
        of observations whose Pareto k passes 0.7; `converged`; and the measures of the family's paper.
    """
    if len(runs) < 2:
        raise InputError("Comparing needs two runs or more.")
    fits = [open_run(run) for run in runs]
    names = [f"run {k}" if isinstance(run, Fit) else os.fspath(run) for k, run in enumerate(runs, 1)]
    for name, fit in zip(names, fits, strict=True):
        _require_comparable(name, fit, names[0], fits[0])
        warn_unless_converged(fit)
    densities = np.array([fit.tables["loo"]["log_density"] for fit in fits])
    total = fits[0].run["loo"]["total"]
    unit = fits[0].run["loo"]["unit"]
    differences = densities - densities[densities.mean(axis=1).argmax()]

    def standard_error(values: Floats) -> Floats:
        """Of the sum over all observations. For a subsample this takes in the error of subsampling."""
        return total * values.std(axis=1) / np.sqrt(values.shape[1])

    table = pd.DataFrame(
        {
            "run": names,
            "model": [fit.run["model"] for fit in fits],
            "elpd_loo": total * densities.mean(axis=1),
            "se": standard_error(densities),
            "elpd_diff": total * differences.mean(axis=1),
            "diff_se": standard_error(differences),
            "high_k": [int((fit.tables["loo"]["pareto_k"] > HIGH_PARETO_K).sum()) for fit in fits],
            "converged": [fit.converged for fit in fits],
        }
    ).join(pd.DataFrame([fit.run["measures"] for fit in fits], dtype=float))
    table = table.sort_values("elpd_loo", ascending=False, kind="stable", ignore_index=True)
    Progress(quiet).say(*_notices(table, densities.shape[1], total, unit))
    return table


def _require_comparable(name: str, fit: Fit, first_name: str, first: Fit) -> None:
    if "loo" not in fit.run:
        raise InputError(f"{name} was aggregated or benchmarked, and predicts no data. Compare the runs it came from.")
    if (fit.run["family"], fit.run["loo"]) != (first.run["family"], first.run["loo"]):
        sizes = [f"{each.run['family']} family, {each.run['loo']['total']:,} observations" for each in (first, fit)]
        raise InputError(
            f"{first_name} ({sizes[0]}) and {name} ({sizes[1]}) were fitted to different data, so their predictions "
            "cannot be compared. They need the same family, responses and areas, with the same rows dropped."
        )


def _notices(table: pd.DataFrame, used: int, total: int, unit: str) -> list[str]:
    notices = [f"Each {unit} is left out in turn" + (f", for {used:,} of the {total:,}." if used < total else ".")]
    notices += [
        f"Warning: {row.run} has a Pareto k above {HIGH_PARETO_K} for {row.high_k:,} of {used:,} observations, "
        "so its elpd_loo may be too hopeful. loo.csv lists them."
        for row in table.itertuples()
        if row.high_k
    ]
    close = [row.run for row in table[1:].itertuples() if -row.elpd_diff <= max(2 * row.diff_se, 4)]
    if close:
        notices.append(f"The data do not clearly prefer {table['run'][0]} to {', '.join(close)}.")
    return notices
