"""Compare runs on the same data by their leave-one-out predictions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError
from sae_stan.results.result import Result

_SAME_VALUES = 1e-3  # between signatures: allows for a file that was rounded
_WHY_NOT = {
    "weights": "Leave-one-out scores the sample, so it would favour the fit that ignores the population.",
    "use of clusters": "Leave-one-out keeps the rest of a cluster, so it would favour the fit that ignores them.",
    "transform": "Each transform takes its variances from the very estimates that are predicted.",
    "variances": "A fit is judged by the sampling variances that it was given.",
}
HIGH_PARETO_K = 0.7
_MOST_TIED = 0.25  # the share of observations that may be paired wrongly, which only makes diff_se larger


def compare(fits: Sequence[Result], names: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the notices that go with it."""
    if len(fits) < 2:
        raise InputError("Comparing needs two runs or more.")
    for name, fit in zip(names, fits, strict=True):
        _require_comparable(name, fit, names[0], fits[0])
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
    notices = _notices(table, fits, densities.shape[1], total, unit)
    unlike = _unlike_bases([fit.run["basis"] for fit in fits])
    if unlike:
        reasons = [f"The runs differ in their {name}. {_WHY_NOT.get(name, '')}".strip() for name in unlike]
        notices += [*reasons, "So elpd_diff is empty, and the order of the runs means nothing. Use their model checks."]
        return table.assign(elpd_diff=np.nan, diff_se=np.nan), notices
    table = table.sort_values("elpd_loo", ascending=False, kind="stable", ignore_index=True)
    close = [row.run for row in table[1:].itertuples() if -row.elpd_diff <= max(2 * row.diff_se, 4)]
    if close:
        notices.append(f"The data do not clearly prefer {table['run'][0]} to {', '.join(close)}.")
    return table, notices


def _unlike_bases(bases: Sequence[Mapping[str, Any]]) -> list[str]:
    def differ(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
        if first["signature"] is None or second["signature"] is None:
            return bool(first["choice"] != second["choice"])
        return not np.allclose(first["signature"], second["signature"], rtol=0, atol=_SAME_VALUES)

    shared = [name for name in bases[0] if all(name in basis for basis in bases)]
    return [name for name in shared if any(differ(bases[0][name], basis[name]) for basis in bases)]


def _require_comparable(name: str, fit: Result, first_name: str, first: Result) -> None:
    if "loo" not in fit.run:
        raise InputError(f"{name} was aggregated or benchmarked, and predicts no data. Compare the runs it came from.")
    if (fit.run["family"], fit.run["loo"]) != (first.run["family"], first.run["loo"]):
        sizes = [f"{each.run['family']} family, {each.run['loo']['total']:,} observations" for each in (first, fit)]
        raise InputError(
            f"{first_name} ({sizes[0]}) and {name} ({sizes[1]}) were fitted to different data, so their predictions "
            "cannot be compared. They need the same family, responses and areas, with the same rows dropped."
            + " Categorical runs need the same weights and clusters too."
            * (fit.run["family"] == "categorical")
        )
    # Folders from before ties were recorded count as having none.
    tied = max(each.run.get("tied_observations", 0) for each in (first, fit))
    if tied > _MOST_TIED and not np.array_equal(_order_of_rows(first), _order_of_rows(fit)):
        raise InputError(
            f"{first_name} and {name} had their rows in different orders. Many rows share an area and a response, so "
            "the runs' predictions cannot be paired. Fit both to the same file."
        )


def _order_of_rows(fit: Result) -> Integers:
    """Ranks within each area, since only rows of one area can be taken for one another."""
    rows = fit.tables["loo"]
    return rows["observation"].astype(int).groupby(rows["area"]).rank().to_numpy(dtype=int)


def _notices(table: pd.DataFrame, fits: Sequence[Result], used: int, total: int, unit: str) -> list[str]:
    notices = [f"Each {unit} is left out in turn" + (f", for {used:,} of the {total:,}." if used < total else ".")]
    notices += [
        f"Warning: {row.run} has a Pareto k above {HIGH_PARETO_K} for {row.high_k:,} of {used:,} observations, "
        "so its elpd_loo may be too hopeful. loo.csv lists them."
        for row in table.itertuples()
        if row.high_k
    ]
    failed = [name for name, fit in zip(table["run"], fits, strict=True) if fit.adequate is False]
    if failed:
        notices.append(f"Warning: whatever their rank, these runs failed their model checks: {', '.join(failed)}.")
    return notices
