"""Estimates that add up to a trusted figure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.options.commands import BenchmarkOptions
from sae_stan.publish import runs
from sae_stan.publish.adjustments import adjust, as_averaged, from_averaged
from sae_stan.publish.regions import Regions, read_regions
from sae_stan.publish.shocks import centres_and_spreads, is_certain, shocked, standard_shocks, step_generator
from sae_stan.publish.targets import checked_targets, read_targets
from sae_stan.results.layout import Layout, Quantity, row_names
from sae_stan.results.result import Result
from sae_stan.results.summary import worse_flags
from sae_stan.tables.inputs import Inputs

_SUSPICIOUS_MOVE = 3  # posterior SDs
_GEOMETRIC_STEPS = 4


def benchmark(run: Result, inputs: Inputs, options: BenchmarkOptions) -> Result:
    exact = options.exact
    layout = run.layout
    aimed = runs.choose_quantities(layout.quantities, options.quantity)
    _require_meaning(layout, aimed, options.quantity, options.method)
    groups = read_regions(inputs, run, options)
    targets = np.full((len(groups.keys), len(layout.quantities)), np.nan)
    targets[:, aimed] = read_targets(
        inputs, options.target, run, [layout.names[k] for k in aimed], groups, options.region
    )
    inputs.check_options_applied()
    aimed_at = [each for each in runs.quantity_sets(layout.quantities) if not np.isnan(targets[:, each]).all()]
    kept = [k for together in aimed_at for k in range(len(layout.quantities))[together]]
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
    z = None if exact else standard_shocks(groups, len(pooled), step_generator(run))
    for together in runs.quantity_sets(layout.quantities):
        aim = layout.quantities[together][0]
        wanted = checked_targets(targets[:, together], aim, inputs.notices)
        centre, spread = (values[:, together] for values in before)
        certain = np.asarray(is_certain(centre, spread).all(axis=1))
        out_of_range = np.asarray(((centre < aim.bounds[0]) | (centre > aim.bounds[1])).any(axis=1))
        step = _Step(layout.cell_moments[:, together], aim, options.method, z, inputs.notices)
        unmet = step.apply(pooled[..., together], groups, wanted, certain | out_of_range | empty)
        if (unmet & certain).any():
            inputs.notices.append(
                f"These areas have no uncertainty, so they stay as they are and their regions may miss the target: "
                f"{runs.named_rows(layout, unmet & certain)}."
            )
        if out_of_range.any():
            inputs.notices.append(
                f"These areas' estimates lie outside 0 to {aim.upper:g}, so they stay as they are: "
                f"{runs.named_rows(layout, out_of_range)}. A fit with --transform logit or arcsine keeps to the range."
            )

    if exact:
        layout = _with_shared_moments(layout, groups, inputs.notices)

    moves = _moves(before, centres_and_spreads(pooled, layout.cell_moments)[0], layout, groups)
    inputs.notices.extend(_describe(moves, layout.names[each]) for each in runs.quantity_sets(layout.quantities))
    record = {"command": "benchmark", "options": vars(options)}
    result = runs.derive(run, draws, layout, record, inputs, {"benchmark": moves})
    return result if exact else _with_no_better_flags(result, run)


@dataclass(frozen=True)
class _Members:
    """One region's areas, in one period."""

    draws: Floats  # (draw, area, quantity)
    moments: Integers
    share: Floats
    moving: Mask


@dataclass(frozen=True)
class _Step:
    """Benchmarks one quantity, or one set of shares, in every region."""

    moments: Integers
    quantity: Quantity
    method: str
    z: Floats | None  # (draw, row of a region); None if every draw is to meet the target
    notices: list[str]

    def apply(self, draws: Floats, groups: Regions, targets: Floats, stays: Mask) -> Mask:
        """Change (draw, row, quantity) in place. Returns the rows of the regions in which nothing could move."""
        unmet = np.zeros(len(stays), dtype=bool)
        order = np.argsort(groups.member, kind="stable")
        for region, rows in enumerate(np.split(order, np.cumsum(np.bincount(groups.member))[:-1])):
            if np.isnan(targets[region]).all():
                continue
            moving = ~stays[rows]
            share = groups.share[rows]
            if not share[moving].any():
                unmet[rows] = True
                continue
            members = _Members(draws[:, rows].astype(float), self.moments[rows], share, moving)
            if self.z is None:
                moved = self._adjusted(members.draws, members, targets[region], self.method)
            else:
                moved = self._shifted(members, targets[region], self.z[:, region, None, None])
            draws[:, rows[moving]] = moved
        return unmet

    def _shifted(self, members: _Members, target: Floats, z: Floats) -> Floats:
        """Each moving area's draws, plus its move times (1 + z)."""
        quantity = self.quantity
        if quantity.combines == "logs":
            return _scaled_geometric_means(members, target, z, quantity)
        centres = centres_and_spreads(members.draws, members.moments)[0]
        start = centres[members.moving]
        end = self._adjusted(centres[None], members, target, self.method)[0]
        if quantity.upper is not None and np.isin(end[end != start], (0, quantity.upper)).any():
            # A mean on the bound would leave that area no uncertainty at all.
            notice = "A difference would take some estimates to the end of their range, so there the odds were scaled."
            self.notices.extend([] if notice in self.notices else [notice])
            end = replace(self, notices=[])._adjusted(centres[None], members, target, "ratio")[0]
        moving = members.moving
        return shocked(members.draws[:, moving], (end - start) * z, end, members.moments[moving], quantity)

    def _adjusted(self, values: Floats, members: _Members, target: Floats, method: str) -> Floats:
        """The moving areas' values, adjusted so that each draw of (draw, area, quantity) meets the target."""
        quantity = self.quantity
        share = members.share
        staying = ~members.moving & (share > 0)
        room = share[members.moving].sum()
        wanted = np.broadcast_to(target, (len(values), len(target)))
        if staying.any():
            settled = share[staying] @ as_averaged(values[:, staying], quantity)
            wanted = from_averaged((as_averaged(wanted, quantity) - settled) / room, quantity)
            if ((wanted <= quantity.bounds[0]) | (wanted >= quantity.bounds[1])).any():
                raise InputError(
                    f"The target {some(target)} cannot be met: beside the areas that cannot move, the others "
                    f"would need {some(f'{value:.3g}' for value in wanted.mean(axis=0))}. Check the target."
                )
        moving = members.moving
        return adjust(values[:, moving], share[moving] / room, wanted[:, None], quantity, method, self.notices)


def _scaled_geometric_means(members: _Members, target: Floats, z: Floats, quantity: Quantity) -> Floats:
    """One factor for the moving areas, such that the region's estimate, as `aggregate` gives it, meets the target."""
    floor = quantity.bounds[0]
    counted = members.share > 0
    moving = members.moving
    start = members.draws - floor
    centres = centres_and_spreads(start, members.moments)[0][moving]
    positive = Quantity(quantity.name, lower=0)

    def still_needed(values: Floats) -> Floats:
        region = np.exp(members.share[counted] @ np.log(values[:, counted]))
        estimate = centres_and_spreads(region, members.moments[counted].min(axis=0))[0]
        return ((target - floor) / estimate) ** (1 / members.share[moving].sum())

    moved = start.copy()
    factor: Floats | float = 1.0
    for _ in range(_GEOMETRIC_STEPS):  # a wider spread lowers the region's estimate, which the next step allows for
        factor = factor * still_needed(moved)
        shock = (factor - 1) * centres * z
        moved[:, moving] = shocked(start[:, moving], shock, factor * centres, members.moments[moving], positive)
    return floor + moved[:, moving] * still_needed(moved)


def _require_meaning(layout: Layout, aimed: Sequence[int], named: str | None, method: str) -> None:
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
        in_sd = np.where(is_certain(start, spread), np.nan, (end - start) / spread)
    table = layout.keys.table(layout.names)
    regions = np.array(groups.names.codes)[groups.member // layout.keys.period_count]
    table.insert(1, "region", pd.Series(np.repeat(regions, len(layout.quantities)), dtype=str))
    numbers = {"before": start, "after": end, "change": end - start, "change_in_sd": in_sd}
    return layout.keys.labelled(table.assign(**{name: values.ravel() for name, values in numbers.items()}))


def _describe(moves: pd.DataFrame, quantities: Sequence[str]) -> str:
    """For quantities in the same units."""
    own = moves["quantity"].isin(quantities)
    which = "" if own.all() else f" of {quantities[0]}"
    moves = moves[own]
    change = moves["change"].abs()
    in_sd = moves["change_in_sd"].abs()
    text = (
        f"Benchmarking moved the estimates{which} by {change.mean():.3g} on average "
        f"({in_sd.mean():.2f} posterior SDs), and by {change.max():.3g} at most, "
        f"in {row_names(moves)[change.idxmax()]}."
    )
    far = " That is far: check that the target has the same units, population and year."
    return text + (far if in_sd.mean() > _SUSPICIOUS_MOVE else "")
