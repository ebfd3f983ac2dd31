"""Estimates for larger regions."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.publish import runs
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.results.delivery import check_output, deliver
from sae_stan.results.fit import Fit
from sae_stan.results.posterior import Layout
from sae_stan.settings import SaveOptions, Settings
from sae_stan.tables.inputs import Inputs, Source


def aggregate(
    run: runs.Run,
    *,
    regions: Source,
    area: str,
    region: str,
    size: str,
    quantity: str | None = None,
    **options: Unpack[SaveOptions],
) -> Fit:
    """Estimate larger regions, as the size-weighted means of their areas in each draw.

    Args:
        run: A `Fit`, or the path of a result folder.
        regions: One row for each area of the run.
        area: Its column of area codes.
        region: Its column of region codes.
        size: Its column of area sizes, such as populations.
        quantity: The one quantity to keep. By default all; percentiles are refused.
        **options: `out`, `overwrite`, `report`, `excel`, `quiet`, and the options for reading files.
    """
    settings = Settings.from_options(options, SaveOptions)
    check_output(settings)
    fit = runs.open_run(run)
    inputs = Inputs(settings.reading)
    layout = runs.layout_of(fit)
    chosen = runs.choose_quantities(layout.quantities, quantity)
    quantities = [layout.quantities[k] for k in chosen]
    runs.refuse_percentiles(quantities, "aggregated")
    groups = read_regions(inputs, regions, layout.areas, area, region, size)
    inputs.check_options_applied()

    draws = fit._draws.estimates[..., chosen]
    direct = layout.direct[:, chosen]
    direct_se = layout.direct_se[:, chosen]
    if quantities[0].kind == "geometric_mean":
        inputs.notices.append("Geometric means are combined on the log scale, so each region's is geometric too.")
        draws = np.exp(groups.combine(np.log(draws)))
        direct_se = _combined_se(groups, direct_se / direct)
        direct = np.exp(groups.combine(np.log(direct)))
        direct_se = direct * direct_se
    else:
        draws = groups.combine(draws)
        direct = groups.combine(direct)
        direct_se = _combined_se(groups, direct_se)
    counted = groups.share > 0
    count = len(groups.names)
    runs.explain_empty_cells(layout, counted, chosen, inputs.notices)
    moments = runs.least_moments(np.asarray(layout.moments)[:, chosen], counted, groups.member, count)
    n = group_sums(np.asarray(layout.n, dtype=float), groups.member, count)
    given = {"regions": regions, "area": area, "region": region, "size": size, "quantity": quantity}
    combined = Layout(groups.names.codes, quantities, n, direct, direct_se, moments)
    result = runs.derive(fit, draws, combined, {"command": "aggregate", "options": given}, inputs, {})
    return deliver(result, settings, inputs.notices)


def _combined_se(groups: Regions, direct_se: Floats) -> Floats:
    return np.sqrt(groups.combine(direct_se**2, power=2))
