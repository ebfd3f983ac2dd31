"""Estimates for larger regions."""

from __future__ import annotations

from copy import deepcopy

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.options.commands import AggregateOptions
from sae_stan.publish import runs
from sae_stan.publish.adjustments import as_averaged, from_averaged
from sae_stan.publish.gaps import Gaps, find_gaps, notice_of_shared_errors
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.publish.shocks import centres_and_spreads, is_certain, shocked, standard_shocks, step_generator
from sae_stan.results.layout import Layout, Quantity
from sae_stan.results.result import Result
from sae_stan.tables.inputs import Inputs


def aggregate(run: Result, inputs: Inputs, options: AggregateOptions) -> Result:
    layout = run.layout
    chosen = runs.choose_quantities(layout.quantities, options.quantity)
    runs.require_combining(layout, chosen, "aggregated")
    quantities = [layout.quantities[k] for k in chosen]
    groups = read_regions(inputs, run, options)
    inputs.check_options_applied()
    if any(each.combines == "logs" for each in quantities):
        inputs.notices.append("Geometric means are combined on the log scale, so each region's is geometric too.")

    draws = np.stack([_combined(groups, layout.quantities[k], run.draws.pooled[..., k]) for k in chosen], axis=-1)
    direct = [_combined(groups, layout.quantities[k], layout.direct[:, k]) for k in chosen]
    direct_se = [
        _combined_se(groups, layout.quantities[k], layout.direct[:, k], layout.direct_se[:, k]) for k in chosen
    ]
    counted = groups.share > 0
    moments = runs.least_moments(layout.cell_moments[:, chosen], counted, groups.member, len(groups.keys))
    n = group_sums(np.asarray(layout.n, dtype=float), groups.member, len(groups.keys))
    combined = Layout(groups.keys, quantities, n, np.column_stack(direct), np.column_stack(direct_se), moments)
    gaps = find_gaps(run, groups, chosen)
    if _was_benchmarked_exactly(run):
        inputs.notices.extend(_notice_of_unfixed_regions(draws, combined))
    elif not options.exact:
        inputs.notices.extend(_widen(draws, combined, gaps, run))
    inputs.notices.extend(notice_of_shared_errors(run, gaps, options.region))
    runs.explain_empty_cells(layout, counted, chosen, inputs.notices)

    by_chain = draws.reshape(*run.draws.estimates.shape[:2], *combined.shape)
    return runs.derive(run, by_chain, combined, {"command": "aggregate", "options": vars(options)}, inputs, {})


def _was_benchmarked_exactly(run: Result) -> bool:
    options = runs.last_step(run, "benchmark")
    return options is not None and options.get("exact", True)  # version 0.1 knew no other way


def _notice_of_unfixed_regions(draws: Floats, layout: Layout) -> list[str]:
    if is_certain(*centres_and_spreads(draws, layout.cell_moments)).any(axis=1).all():
        return []
    return [
        "The run was benchmarked with --exact, so the regions keep the model's own intervals. Those are too short "
        "for a region that had no target of its own, if its areas err together."
    ]


def _widen(draws: Floats, layout: Layout, gaps: Gaps, run: Result) -> list[str]:
    """Add each region's shock to (draw, row, quantity), in place. Returns what to tell the user."""
    if gaps.is_one_area.all():
        return []
    if not gaps.is_known.any():
        return [
            "The run has no direct estimates to show whether a region's areas err together, so the regions keep the "
            "model's own intervals, which may be too short."
        ]

    rng = step_generator(run)
    z = standard_shocks(gaps.groups, len(draws), rng)
    centre, before = centres_and_spreads(draws, layout.cell_moments)
    rows = np.flatnonzero(~gaps.is_one_area)
    for together in runs.quantity_sets(layout.quantities):
        shock = gaps.sizes(together, len(draws), deepcopy(rng)) * z[..., None]  # the same lenders for each quantity
        draws[:, rows, together] = shocked(
            draws[:, rows, together],
            shock[:, rows],
            centre[rows, together],
            layout.cell_moments[rows, together],
            layout.quantities[together][0],
        )

    uncertain = (before > 0) & ~gaps.is_one_area[:, None]
    growth = centres_and_spreads(draws, layout.cell_moments)[1][uncertain] / before[uncertain]
    notices = [
        "A region's areas can err together, so its interval allows for its gap from its own survey figure. That made "
        f"a typical one {max(np.median(growth) - 1, 0) if len(growth) else 0:.0%} wider than the model's own."
    ]
    if gaps.leans:
        notices.append(
            "The sample has no weights and is unlike the population, which the model allows for. So the gap that all "
            "areas share is not counted."
        )
    unsampled = ~(gaps.is_known | gaps.is_one_area)
    if unsampled.any():
        where = " in some periods" if layout.keys.periods else ""
        notices.append(
            f"These regions have no sample{where}, and take the others' gaps: {runs.named_rows(layout, unsampled)}."
        )
    if runs.last_step(run, "aggregate") is not None:
        notices.append(
            "The run's areas are regions already. For the best intervals, aggregate the run that they came from."
        )
    return notices


def _combined(groups: Regions, quantity: Quantity, values: Floats) -> Floats:
    return from_averaged(groups.combine(as_averaged(values, quantity)), quantity)


def _combined_se(groups: Regions, quantity: Quantity, direct: Floats, direct_se: Floats) -> Floats:
    if quantity.combines == "mean":
        return np.sqrt(groups.combine(direct_se**2, power=2))
    floor = quantity.lower or 0
    relative_se = np.sqrt(groups.combine((direct_se / (direct - floor)) ** 2, power=2))
    return (_combined(groups, quantity, direct) - floor) * relative_se
