"""Open a run, choose its quantities, and build a new result from draws derived from it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import ConvergenceWarning, InputError, some, suggestion
from sae_stan.results import convergence, summary
from sae_stan.results.fit import Fit, load
from sae_stan.results.folder import as_json
from sae_stan.results.posterior import Layout, Quantity
from sae_stan.tables.inputs import Inputs

Run: TypeAlias = "Fit | str | os.PathLike[str]"


def open_run(run: Run) -> Fit:
    return run if isinstance(run, Fit) else load(run)


def warn_unless_converged(fit: Fit) -> None:
    if not fit.converged:
        warnings.warn(convergence.verdict(fit.diagnostics), ConvergenceWarning, stacklevel=3)


def layout_of(fit: Fit) -> Layout:
    """The layout that the estimates were made from. Empty summaries tell which moments exist."""
    areas = fit._draws.areas
    quantities = [Quantity(**quantity) for quantity in fit.run["quantities"]]
    rows = fit.estimates.set_index(["area", "quantity"])
    rows = rows.reindex(pd.MultiIndex.from_product([areas, fit._draws.quantities]))

    def column(name: str) -> Floats:
        return rows[name].to_numpy(dtype=float, na_value=np.nan).reshape(len(areas), -1)

    moments = np.isfinite(column("mean")).astype(int) + np.isfinite(column("sd"))
    return Layout(areas, quantities, column("n")[:, 0], column("direct"), column("direct_se"), moments)


def choose_quantities(quantities: Sequence[Quantity], name: str | None) -> list[int]:
    names = [quantity.name for quantity in quantities]
    if name is not None and name not in names:
        raise InputError(f"The run has no quantity '{name}'.{suggestion(name, names)} It has {some(names, 12)}.")
    return [k for k, each in enumerate(names) if name in (None, each)]


def refuse_percentiles(quantities: Sequence[Quantity], operation: str) -> None:
    percentiles = [quantity.name for quantity in quantities if quantity.kind == "percentile"]
    if percentiles:
        raise InputError(
            f"Percentiles ({some(percentiles)}) cannot be {operation}: a region's percentile is not a weighted mean "
            "of its areas' percentiles. Pass --quantity mean to leave them out."
        )


def least_moments(moments: Integers, counted: np.ndarray, region: Integers, regions: int) -> Integers:
    """For each region and quantity, the fewest moments that any of its counted areas has."""
    least = np.full((regions, moments.shape[1]), 2)
    np.minimum.at(least, region[counted], moments[counted])
    return least


def explain_empty_cells(layout: Layout, counted: np.ndarray, chosen: Sequence[int], notices: list[str]) -> None:
    lacking = (np.asarray(layout.moments)[:, chosen] < 2).any(axis=1) & counted
    if lacking.any():
        notices.append(
            f"The posterior has no mean or no SD in {some(np.array(layout.areas)[lacking])}, so neither has any "
            "figure that takes those areas in. Use the median and the interval there."
        )


def derive(
    parent: Fit,
    estimates: Floats,
    layout: Layout,
    step: Mapping[str, Any],
    inputs: Inputs,
    tables: Mapping[str, pd.DataFrame],
) -> Fit:
    """A result with new estimates, and its parent's model, parameters and failed checks."""
    options = parent.run["options"]
    table = summary.estimates_table(estimates, layout, summary.Intervals(options["level"], options["hpd"]))
    checked = convergence.check_convergence(
        table, parent.parameters, parent._draws.statistics, parent.run["sampling"]["max_depth"]
    )
    diagnostics = {**parent.diagnostics, **checked} if parent.converged else parent.diagnostics
    converged = not diagnostics["failures"]
    step = {**step, "options": step["options"] | asdict(inputs.reading), "inputs": inputs.record}
    run = {name: value for name, value in parent.run.items() if name != "loo"} | {
        "derived": [*parent.run.get("derived", []), step],
        "quantities": [asdict(quantity) for quantity in layout.quantities],
        "converged": converged,
        "diagnostics": diagnostics,
        "notices": [*parent.run["notices"], *inputs.notices],
    }
    names = [quantity.name for quantity in layout.quantities]
    draws = replace(parent._draws, areas=list(layout.areas), quantities=names, estimates=estimates)
    table = summary.with_flags(table, options["cv_cutoffs"], converged)
    return Fit(table, parent.parameters, tables, as_json(run), parent.program, draws)
