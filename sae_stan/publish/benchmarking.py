"""Estimates that add up to a trusted figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.publish import runs
from sae_stan.publish.adjustments import adjust, as_averaged, from_averaged
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.publish.spreading import centres_and_spreads, move_draws
from sae_stan.publish.targets import Target, checked_targets, read_targets
from sae_stan.results.layout import Layout, Quantity, row_names
from sae_stan.results.result import Result
from sae_stan.results.summary import worse_flags
from sae_stan.tables.inputs import Inputs, Source

_SUSPICIOUS_MOVE = 3  # posterior SDs
_CERTAIN = 1e-10  # a spread below this share of the value is rounding error


def benchmark(
    run: Result,
    inputs: Inputs,
    *,
    regions: Source,
    area: str,
    size: str,
    target: Target,
    region: str | None,
    method: str,
    quantity: str | None,
    exact: bool,
) -> Result:
    layout = run.layout
    aimed = runs.choose_quantities(layout.quantities, quantity)
    _require_meaning(layout, aimed, quantity, method)
    are_shares = len(layout.quantities) > 1 and all(each.kind == "share" for each in layout.quantities)
    groups = read_regions(inputs, regions, run, area, region, size)
    targets = np.full((len(groups.keys), len(layout.quantities)), np.nan)
    targets[:, aimed] = read_targets(inputs, target, run, [layout.names[k] for k in aimed], groups, region)
    inputs.check_options_applied()
    kept = [k for k in range(targets.shape[1]) if are_shares or not np.isnan(targets[:, k]).all()]
    layout = _narrowed(layout, kept)
    targets = targets[:, kept]

    draws = run.draws.estimates[..., kept].copy(order="C")
    pooled = draws.reshape(-1, *layout.shape)
    counted = groups.share > 0
    empty = np.isnan(pooled).any(axis=(0, 2)) if not exact else ~np.isfinite(pooled).all(axis=(0, 2))
    if (empty & counted).any():
        lacking = runs.named_rows(layout, empty & counted)
        raise InputError(f"These areas have no finite estimate, so no mean can be formed: {lacking}.")
    before = centres_and_spreads(pooled, layout.cell_moments)
    certain = before[1] <= _CERTAIN * np.abs(before[0])
    for together in [slice(None)] if are_shares else [slice(k, k + 1) for k in range(len(kept))]:
        quantities = layout.quantities[together]
        wanted = checked_targets(targets[:, together], quantities[0], inputs.notices)
        step = _Step(layout.cell_moments[:, together], quantities[0], method, exact, inputs.notices)
        unmet = step.apply(pooled[..., together], groups, wanted, np.asarray(certain[:, together].all(axis=1) | empty))
        if unmet.any():
            inputs.notices.append(
                f"These areas have no uncertainty, so they stay as they are and their regions may miss the target: "
                f"{runs.named_rows(layout, unmet)}."
            )
    if exact:
        layout = _with_shared_moments(layout, groups, inputs.notices)

    moves = _moves(before, centres_and_spreads(pooled, layout.cell_moments)[0], layout, groups)
    inputs.notices.append(_describe(moves))
    given = {"regions": regions, "area": area, "size": size, "region": region, "target": target}
    record = {"command": "benchmark", "options": given | {"method": method, "quantity": quantity, "exact": exact}}
    result = runs.derive(run, draws, layout, record, inputs, {"benchmark": moves})
    return result if exact else _with_no_better_flags(result, run)


@dataclass(frozen=True)
class _Step:
    """Benchmarks one quantity, or one set of shares, in every region."""

    moments: Integers
    quantity: Quantity
    method: str
    exact: bool
    notices: list[str]

    def apply(self, draws: Floats, groups: Regions, targets: Floats, stays: Mask) -> Mask:
        """Change (draw, row, quantity) in place. Returns the rows of the regions in which nothing could move."""
        unmet = np.zeros(len(stays), dtype=bool)
        order = np.argsort(groups.member, kind="stable")
        for rows, wanted in zip(np.split(order, np.cumsum(np.bincount(groups.member))[:-1]), targets, strict=True):
            if np.isnan(wanted).all():
                continue
            moving = rows[~stays[rows]]
            room = groups.share[moving].sum()
            if room == 0:
                unmet[rows] = True
                continue
            staying = rows[stays[rows] & (groups.share[rows] > 0)]
            if len(staying):
                wanted = self._left_for_the_rest(wanted, draws[0, staying], groups.share[staying], room)
            draws[:, moving] = self._moved(draws[:, moving].astype(float), moving, groups.share[moving] / room, wanted)
        return unmet

    def _left_for_the_rest(self, wanted: Floats, values: Floats, share: Floats, room: float) -> Floats:
        settled = share @ as_averaged(values.astype(float), self.quantity)
        rest = from_averaged((as_averaged(wanted, self.quantity) - settled) / room, self.quantity)
        lower = -np.inf if self.quantity.lower is None else self.quantity.lower
        upper = np.inf if self.quantity.upper is None else self.quantity.upper
        if ((rest <= lower) | (rest >= upper)).any():
            raise InputError(
                f"The target {some(wanted)} cannot be met: beside the areas that have no uncertainty, the others "
                f"would need {some(f'{value:.3g}' for value in rest)}. Check the target."
            )
        return rest

    def _moved(self, draws: Floats, rows: Integers, share: Floats, wanted: Floats) -> Floats:
        if self.exact:
            return adjust(draws, share, wanted, self.quantity, self.method, self.notices)
        centres = centres_and_spreads(draws, self.moments[rows])[0][None]
        moved = adjust(centres, share, wanted, self.quantity, self.method, self.notices)
        if self.quantity.upper is not None and np.isin(moved[moved != centres], (0, self.quantity.upper)).any():
            # A mean on the bound would leave that area no uncertainty at all.
            notice = "A difference would take some estimates to the end of their range, so there the odds were scaled."
            self.notices.extend([] if notice in self.notices else [notice])
            moved = adjust(centres, share, wanted, self.quantity, "ratio", [])
        return move_draws(draws, self.moments[rows], moved[0], self.quantity)


def _require_meaning(layout: Layout, aimed: Sequence[int], named: str | None, method: str) -> None:
    if method not in ("ratio", "difference"):
        raise InputError(f"--method must be ratio or difference, not '{method}'.")
    runs.require_combining(layout, aimed, "benchmarked")
    if any(layout.quantities[k].combines == "logs" for k in aimed) and (named is None or method != "ratio"):
        raise InputError(
            "The run estimates geometric means, which do not add up to an ordinary mean. If the target is a "
            "geometric mean too, pass --quantity geometric_mean, with the ratio method."
        )


def _narrowed(layout: Layout, kept: Sequence[int]) -> Layout:
    quantities = [layout.quantities[k] for k in kept]
    moments = layout.cell_moments[:, kept]
    return Layout(layout.keys, quantities, layout.n, layout.direct[:, kept], layout.direct_se[:, kept], moments)


def _with_shared_moments(layout: Layout, groups: Regions, notices: list[str]) -> Layout:
    """When every draw meets the target, one area's heavy tail passes to all the others in its region."""
    counted = groups.share > 0
    runs.explain_empty_cells(layout, counted, list(range(len(layout.quantities))), notices)
    lone = groups.share == 1
    if lone.any():
        notices.append(f"These areas are whole regions, so they equal their targets: {runs.named_rows(layout, lone)}.")
    least = runs.least_moments(layout.cell_moments, counted, groups.member, len(groups.keys))
    return replace(layout, moments=np.minimum(layout.cell_moments, least[groups.member]))


def _with_no_better_flags(result: Result, parent: Result) -> Result:
    """A target that raises an estimate lowers its CV, though nothing more is known of the area."""
    earlier = parent.in_order()
    earlier = earlier[earlier["quantity"].isin(result.draws.quantities)]
    flags = worse_flags(result.estimates["flag"], earlier["flag"])
    return replace(result, estimates=result.estimates.assign(flag=flags).astype({"flag": str}))


def _moves(before: tuple[Floats, Floats], end: Floats, layout: Layout, groups: Regions) -> pd.DataFrame:
    """The rows of benchmark.csv."""
    start, spread = before
    with np.errstate(all="ignore"):
        in_sd = np.where(spread > _CERTAIN * np.abs(start), (end - start) / spread, np.nan)
    table = layout.keys.table(layout.names)
    regions = np.array(groups.names.codes)[groups.member // layout.keys.period_count]
    table.insert(1, "region", pd.Series(np.repeat(regions, len(layout.quantities)), dtype=str))
    numbers = {"before": start, "after": end, "change": end - start, "change_in_sd": in_sd}
    return layout.keys.labelled(table.assign(**{name: values.ravel() for name, values in numbers.items()}))


def _describe(moves: pd.DataFrame) -> str:
    change = moves["change"].abs()
    in_sd = moves["change_in_sd"].abs()
    text = (
        f"Benchmarking moved the estimates by {change.mean():.3g} on average ({in_sd.mean():.2f} posterior SDs), "
        f"and by {change.max():.3g} at most, in {row_names(moves)[change.idxmax()]}."
    )
    far = " That is far: check that the target has the same units, population and year."
    return text + (far if in_sd.mean() > _SUSPICIOUS_MOVE else "")
