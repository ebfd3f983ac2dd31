"""Estimates that add up to a trusted figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, some
from sae_stan.publish import runs
from sae_stan.publish.adjustments import adjust_shares, adjust_values
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.publish.targets import Target, read_targets
from sae_stan.results.delivery import check_output, deliver
from sae_stan.results.fit import Fit
from sae_stan.results.posterior import Layout, Quantity
from sae_stan.settings import SaveOptions, Settings
from sae_stan.tables.inputs import Inputs, Source

_ROUNDING = 0.005  # how far from 1 published shares may add up
_SUSPICIOUS_MOVE = 3  # posterior SDs


def benchmark(
    run: runs.Run,
    *,
    regions: Source,
    area: str,
    size: str,
    target: Target,
    region: str | None = None,
    method: str = "ratio",
    quantity: str | None = None,
    **options: Unpack[SaveOptions],
) -> Fit:
    """Adjust each draw so that the size-weighted mean of the areas meets a trusted figure.

    Args:
        run: A `Fit`, or the path of a result folder.
        regions: One row for each area of the run.
        area: Its column of area codes.
        size: Its column of area sizes, such as populations.
        target: A number; a mapping from categories to shares; or a table with one row a region, and a column
            `target` or one for each category.
        region: The column of region codes, in `regions` and in `target`. Without it all areas form one region.
        method: `"ratio"` or `"difference"`.
        quantity: The quantity that the target is for, where the run has several.
        **options: `out`, `overwrite`, `report`, `excel`, `quiet`, and the options for reading files.
    """
    settings = Settings.from_options(options, SaveOptions)
    if method not in ("ratio", "difference"):
        raise InputError(f"--method must be ratio or difference, not '{method}'.")
    check_output(settings)
    fit = runs.open_run(run)
    inputs = Inputs(settings.reading)
    layout = runs.layout_of(fit)
    aimed = runs.choose_quantities(layout.quantities, quantity)
    _require_meaning([layout.quantities[k] for k in aimed], quantity, method)
    is_shares = layout.quantities[0].kind == "share" and len(layout.quantities) > 1
    kept = list(range(len(layout.quantities))) if is_shares else aimed
    quantities = [layout.quantities[k] for k in kept]
    groups = read_regions(inputs, regions, layout.areas, area, region, size)
    targets = np.full((len(groups.names), len(layout.quantities)), np.nan)
    targets[:, aimed] = read_targets(inputs, target, [layout.quantities[k].name for k in aimed], groups, region)
    inputs.check_options_applied()
    targets = _checked(targets[:, kept], quantities, inputs.notices)

    draws = fit._draws.estimates[..., kept].copy(order="C")
    counted = groups.share > 0
    flat = draws.reshape(-1, *draws.shape[2:])
    empty = ~np.isfinite(flat).all(axis=(0, 2)) & counted
    if empty.any():
        raise InputError(
            f"These areas have no finite estimate, so no mean can be formed: {some(np.array(layout.areas)[empty])}."
        )
    for k, wanted in enumerate(targets):
        members = groups.member == k
        flat[:, members] = _adjust(
            flat[:, members], groups.share[members], wanted, quantities[0], method, inputs.notices
        )
    _pin_lone_areas(flat, groups, targets, layout, inputs.notices)

    own = np.asarray(layout.moments)[:, kept]
    moments = np.minimum(own, runs.least_moments(own, counted, groups.member, len(groups.names))[groups.member])
    runs.explain_empty_cells(layout, counted, kept, inputs.notices)
    adjusted = Layout(layout.areas, quantities, layout.n, layout.direct[:, kept], layout.direct_se[:, kept], moments)
    given = {"regions": regions, "area": area, "size": size, "region": region, "target": target}
    step = {"command": "benchmark", "options": given | {"method": method, "quantity": quantity}}
    moves = _moves(fit, flat, kept, adjusted, groups)
    inputs.notices.append(_describe(moves))
    result = runs.derive(fit, draws, adjusted, step, inputs, {"benchmark": moves})
    return deliver(result, settings, inputs.notices)


def _require_meaning(quantities: Sequence[Quantity], named: str | None, method: str) -> None:
    runs.refuse_percentiles(quantities, "benchmarked")
    if quantities[0].kind == "geometric_mean" and (named is None or method != "ratio"):
        raise InputError(
            "The run estimates geometric means, which do not add up to an ordinary mean. If the target is a "
            "geometric mean too, pass --quantity geometric_mean, with the ratio method."
        )


def _checked(targets: Floats, quantities: Sequence[Quantity], notices: list[str]) -> Floats:
    lower = quantities[0].lower
    upper = quantities[0].upper
    outside = (targets <= (-np.inf if lower is None else lower)) | (targets >= (np.inf if upper is None else upper))
    if outside.any():
        allowed = "above 0" if upper is None else "strictly between 0 and 1; divide per cents by 100"
        raise InputError(f"The target {some(targets[outside])} is out of range. It must be {allowed}.")
    if len(quantities) == 1:
        return targets
    totals = np.nansum(targets, axis=1)
    complete = not np.isnan(targets).any()
    wrong = np.abs(totals - 1) > _ROUNDING if complete else totals >= 1
    if wrong.any():
        raise InputError(f"The target shares add up to {totals[wrong][0]:g}. All the shares together must make 1.")
    if complete and np.abs(totals - 1).max() > 1e-9:
        notices.append("The target shares were rescaled to add up to 1.")
    return targets / totals[:, None] if complete else targets


def _adjust(
    draws: Floats, share: Floats, targets: Floats, quantity: Quantity, method: str, notices: list[str]
) -> Floats:
    """One region's (draw, area, quantity)."""
    if len(targets) > 1:
        return adjust_shares(draws, share, targets, method)
    values = draws[..., 0]
    target = float(targets[0])
    if quantity.kind == "geometric_mean":
        return np.exp(adjust_values(np.log(values), share, np.log(target), "difference"))[..., None]
    adjusted = adjust_values(values, share, target, method)
    if quantity.upper is not None and ((adjusted < 0) | (adjusted > 1)).any():
        kept_in = (
            "the odds were scaled instead"
            if method == "ratio"
            else "those stop at the bound, and the rest move further"
        )
        notice = f"A plain {method} would take some rates outside 0 to 1, so {kept_in}."
        if notice not in notices:
            notices.append(notice)
        return adjust_shares(np.stack([values, 1 - values], axis=-1), share, np.array([target, 1 - target]), method)[
            ..., :1
        ]
    if quantity.lower is not None and (adjusted < quantity.lower).any():
        raise InputError("The difference would make some draws of a positive quantity negative. Pass --method ratio.")
    return adjusted[..., None]


def _pin_lone_areas(draws: Floats, groups: Regions, targets: Floats, layout: Layout, notices: list[str]) -> None:
    """An area that is its whole region equals the target: exactly, so that it passes the checks as a constant."""
    lone = groups.share == 1
    if lone.any():
        wanted = targets[groups.member[lone]]
        if np.isnan(wanted).sum(axis=1).max() == 1:
            wanted = np.where(np.isnan(wanted), 1 - np.nansum(wanted, axis=1, keepdims=True), wanted)
        draws[:, lone] = np.where(np.isnan(wanted), draws[:, lone], wanted)
        notices.append(
            f"These areas are whole regions, so they equal their targets: {some(np.array(layout.areas)[lone])}."
        )


def _moves(fit: Fit, after: Floats, kept: Sequence[int], layout: Layout, groups: Regions) -> pd.DataFrame:
    """The rows of benchmark.csv. Where a mean or an SD does not exist, quantiles stand in."""
    before = fit._draws.estimates.reshape(len(after), *fit._draws.estimates.shape[2:])[..., kept]
    low, median, high = np.quantile(before, [0.1587, 0.5, 0.8413], axis=0)
    moments = np.asarray(layout.moments)
    with np.errstate(all="ignore"):
        start = np.where(moments > 0, before.mean(axis=0), median)
        end = np.where(moments > 0, after.mean(axis=0), np.median(after, axis=0))
        spread = np.where(moments > 1, before.std(axis=0, ddof=1), (high - low) / 2)
        in_sd = np.where(spread > 1e-12 * np.abs(start), (end - start) / spread, np.nan)
    labels = {
        "area": np.repeat(layout.areas, len(kept)),
        "region": np.repeat(np.array(groups.names.codes)[groups.member], len(kept)),
        "quantity": [quantity.name for quantity in layout.quantities] * len(layout.areas),
    }
    numbers = {"before": start, "after": end, "change": end - start, "change_in_sd": in_sd}
    return pd.DataFrame(labels).astype(str).assign(**{name: values.ravel() for name, values in numbers.items()})


def _describe(moves: pd.DataFrame) -> str:
    change = moves["change"].abs()
    in_sd = moves["change_in_sd"].abs()
    text = (
        f"Benchmarking moved the estimates by {change.mean():.3g} on average ({in_sd.mean():.2f} posterior SDs), "
        f"and by {change.max():.3g} at most, in {moves['area'][change.idxmax()]}."
    )
    far = " That is far: check that the target has the same units, population and year."
    return text + (far if in_sd.mean() > _SUSPICIOUS_MOVE else "")
