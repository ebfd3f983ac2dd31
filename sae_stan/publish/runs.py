"""Choose a run's quantities, and build a new result from draws derived from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some, suggestion
from sae_stan.results import convergence, summary
from sae_stan.results.changes import change_tables
from sae_stan.results.folder import as_json
from sae_stan.results.layout import Layout, Quantity
from sae_stan.results.ranges import range_notices
from sae_stan.results.result import Result, layout_record
from sae_stan.tables.inputs import Inputs


def choose_quantities(quantities: Sequence[Quantity], name: str | None) -> list[int]:
    names = [quantity.name for quantity in quantities]
    if name is not None and name not in names:
        raise InputError(f"The run has no quantity '{name}'.{suggestion(name, names)} It has {some(names, 12)}.")
    return [k for k, each in enumerate(names) if name in (None, each)]


def require_combining(layout: Layout, chosen: Sequence[int], operation: str) -> None:
    refused = [layout.quantities[k] for k in chosen if layout.quantities[k].combines == "never"]
    if not refused:
        return
    kind = refused[0].kind
    names = some(quantity.name for quantity in refused if quantity.kind == kind)
    others = [quantity.name for quantity in layout.quantities if quantity.combines != "never"]
    remedy = f" Pass --quantity {some(others).replace(', ', ' or ')} to leave them out." if others else ""
    raise InputError(
        f"{kind[0].upper()}{kind[1:]}s ({names}) cannot be {operation}: a region's {kind} is not the mean of its "
        f"areas' {kind}s, weighted by the areas' sizes.{remedy}"
    )


def quantity_sets(quantities: Sequence[Quantity]) -> list[slice]:
    """The quantities that must move together: all the shares of a whole, and otherwise each alone."""
    if all(quantity.kind == "share" for quantity in quantities):
        return [slice(None)]
    return [slice(k, k + 1) for k in range(len(quantities))]


def last_step(run: Result, command: str) -> Mapping[str, Any] | None:
    """The options of the latest such step between the fit and this run."""
    return next((step["options"] for step in run.run.get("derived", [])[::-1] if step["command"] == command), None)


def least_moments(moments: Integers, counted: Mask, region: Integers, regions: int) -> Integers:
    """For each region and quantity, the fewest moments that any of its counted rows has."""
    least = np.full((regions, moments.shape[1]), 2)
    np.minimum.at(least, region[counted], moments[counted])
    return least


def named_rows(layout: Layout, rows: Mask) -> str:
    return some(dict.fromkeys(np.repeat(layout.keys.names, layout.keys.period_count)[rows]))


def explain_empty_cells(layout: Layout, counted: Mask, chosen: Sequence[int], notices: list[str]) -> None:
    lacking = (layout.cell_moments[:, chosen] < 2).any(axis=1) & counted
    if lacking.any():
        notices.append(
            f"The posterior has no mean or no SD in {named_rows(layout, lacking)}, so neither has any "
            "figure that takes those areas in. Use the median and the interval there."
        )


def derive(
    parent: Result,
    estimates: Floats,
    layout: Layout,
    step: Mapping[str, Any],
    inputs: Inputs,
    tables: Mapping[str, pd.DataFrame],
) -> Result:
    """A result with new estimates, and its parent's model, parameters and verdicts."""
    options = parent.run["options"]
    intervals = summary.Intervals(options["level"], options["hpd"])
    table = summary.estimates_table(estimates, layout, intervals)
    checked = convergence.check_convergence(
        table, parent.parameters, parent.draws.statistics, parent.run["sampling"]["max_depth"]
    )
    diagnostics = {**parent.diagnostics, **checked} if parent.converged else parent.diagnostics
    converged = not diagnostics["failures"]
    out_of_range = range_notices(table, {**parent.run, **layout_record(layout)})
    inputs.notices.extend(notice for notice in out_of_range if notice not in parent.run["notices"])
    step = {**step, "options": step["options"] | asdict(inputs.reading), "inputs": inputs.record}
    run = {name: value for name, value in parent.run.items() if name != "loo"} | {
        "derived": [*parent.run.get("derived", []), step],
        **layout_record(layout),
        "converged": converged,
        "diagnostics": diagnostics,
        "notices": [*parent.run["notices"], *inputs.notices],
    }
    checks = parent.tables.get("checks")
    tables = {**tables, **change_tables(estimates, layout, intervals), **({} if checks is None else {"checks": checks})}
    table = summary.with_flags(table, run)
    draws = replace(parent.draws, keys=layout.keys, quantities=layout.names, estimates=estimates)
    # Attachments, such as the shapes of a map, describe the parent's areas.
    attachments = parent.attachments if layout.keys is parent.draws.keys else {}
    return Result(table, parent.parameters, tables, as_json(run), parent.program, draws, attachments)
