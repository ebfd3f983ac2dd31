"""Estimates for larger regions."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.publish import runs
from sae_stan.publish.adjustments import as_averaged, from_averaged
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.results.layout import Layout, Quantity
from sae_stan.results.result import Result
from sae_stan.tables.inputs import Inputs, Source


def aggregate(
    run: Result, inputs: Inputs, *, regions: Source, area: str, region: str, size: str, quantity: str | None
) -> Result:
    layout = run.layout
    chosen = runs.choose_quantities(layout.quantities, quantity)
    runs.require_combining(layout, chosen, "aggregated")
    quantities = [layout.quantities[k] for k in chosen]
    groups = read_regions(inputs, regions, run, area, region, size)
    inputs.check_options_applied()
    if any(each.combines == "logs" for each in quantities):
        inputs.notices.append("Geometric means are combined on the log scale, so each region's is geometric too.")

    draws = [_combined(groups, layout.quantities[k], run.draws.estimates[..., k]) for k in chosen]
    direct = [_combined(groups, layout.quantities[k], layout.direct[:, k]) for k in chosen]
    direct_se = [
        _combined_se(groups, layout.quantities[k], layout.direct[:, k], layout.direct_se[:, k]) for k in chosen
    ]
    counted = groups.share > 0
    runs.explain_empty_cells(layout, counted, chosen, inputs.notices)
    moments = runs.least_moments(layout.cell_moments[:, chosen], counted, groups.member, len(groups.keys))
    n = group_sums(np.asarray(layout.n, dtype=float), groups.member, len(groups.keys))
    combined = Layout(groups.keys, quantities, n, np.column_stack(direct), np.column_stack(direct_se), moments)
    given = {"regions": regions, "area": area, "region": region, "size": size, "quantity": quantity}
    return runs.derive(run, np.stack(draws, axis=-1), combined, {"command": "aggregate", "options": given}, inputs, {})


def _combined(groups: Regions, quantity: Quantity, values: Floats) -> Floats:
    return from_averaged(groups.combine(as_averaged(values, quantity)), quantity)


def _combined_se(groups: Regions, quantity: Quantity, direct: Floats, direct_se: Floats) -> Floats:
    if quantity.combines == "mean":
        return np.sqrt(groups.combine(direct_se**2, power=2))
    floor = quantity.lower or 0
    relative_se = np.sqrt(groups.combine((direct_se / (direct - floor)) ** 2, power=2))
    return (_combined(groups, quantity, direct) - floor) * relative_se
