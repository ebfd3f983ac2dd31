"""How far each region's estimate lies from its own survey figure, which shows the errors that its areas share."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc

from sae_stan.arrays import Floats, Mask
from sae_stan.publish import runs
from sae_stan.publish.adjustments import as_averaged
from sae_stan.publish.regions import Regions
from sae_stan.publish.shocks import centres_and_spreads, is_certain
from sae_stan.results.result import Result

_FALSE_ALARMS = 0.02  # shared among the quantities
_MATERIAL_RATIO = 1.5  # of the squared gaps, to what independent areas would give


@dataclass(frozen=True)
class Gaps:
    """Arrays are (row of a region, quantity), on the scale on which areas combine."""

    groups: Regions
    gap: Floats  # d: the size-weighted mean of direct - estimate over the sampled areas; NaN if there are none
    standard_error: Floats  # of d, if the areas erred independently
    sampled_areas: Floats

    @property
    def is_one_area(self) -> Mask:
        """Such a region keeps its area's interval, since there are no others to err with."""
        return np.bincount(self.groups.member, self.groups.share > 0) == 1

    @property
    def is_known(self) -> Mask:
        return np.asarray(~np.isnan(self.gap).any(axis=1)) & ~self.is_one_area

    def sizes(self, draws: int, rng: Generator) -> Floats:
        """Of the shocks, as (draw, row, quantity). In each draw, a region with no sample takes another's gap."""
        sizes = np.tile(np.where(self.is_known[:, None], self.gap, 0), (draws, 1, 1))
        in_order = np.argsort(self.groups.place_in_run)
        lenders = in_order[self.is_known[in_order]]
        borrowers = in_order[~(self.is_known | self.is_one_area)[in_order]]
        if len(lenders):
            sizes[:, borrowers] = self.gap[rng.choice(lenders, (draws, len(borrowers)))]
        return sizes

    def beyond_chance(self) -> float | None:
        """The root mean square of the gaps in standard errors, if that is clearly more than 1 for some quantity."""
        with np.errstate(invalid="ignore"):
            squares = np.where(self.sampled_areas > 1, self.gap / self.standard_error, np.nan) ** 2
        ratios = []
        for by_period in np.moveaxis(self.groups.keys.by_period(squares), -1, 0):
            # A region's periods may err alike, so together they count once.
            regions = int(np.isfinite(by_period).any(axis=1).sum())
            if regions > 1:
                ratio = float(np.nanmean(by_period))
                if ratio > _MATERIAL_RATIO and chdtrc(regions, regions * ratio) < _FALSE_ALARMS / squares.shape[1]:
                    ratios.append(ratio)
        return float(np.sqrt(max(ratios))) if ratios else None


def find_gaps(run: Result, groups: Regions, chosen: list[int]) -> Gaps:
    residuals = np.column_stack([_residuals(run, k) for k in chosen]).T
    is_sampled = np.isfinite(residuals) & (groups.share > 0)
    residuals = np.where(is_sampled, residuals, 0)
    sampled_share = groups.combine(1.0 * is_sampled)
    sampled_share[sampled_share == 0] = np.nan
    return Gaps(
        groups,
        gap=(groups.combine(residuals) / sampled_share).T,
        standard_error=(np.sqrt(groups.combine(residuals**2, power=2)) / sampled_share).T,
        sampled_areas=groups.combine(1.0 * is_sampled, power=0).T,
    )


def _residuals(run: Result, k: int) -> Floats:
    """Each row's direct estimate less the model's; NaN for a row with no sample."""
    layout = run.layout
    quantity = layout.quantities[k]
    with np.errstate(all="ignore"):
        centre, spread = centres_and_spreads(as_averaged(run.draws.pooled[..., k], quantity), layout.cell_moments[:, k])
        residuals = as_averaged(layout.direct[:, k], quantity) - centre
    residuals[is_certain(centre, spread)] = 0
    if runs.last_step(run, "aggregate") is not None:
        # A region with an unsampled area has no direct estimate, and its own gap is in its draws already.
        residuals[np.isnan(layout.direct[:, k]) & (layout.n > 0)] = 0
    return residuals


def notice_of_shared_errors(run: Result, gaps: Gaps, region: str) -> list[str]:
    """A benchmark's gaps come from its target, and say nothing of the model."""
    ratio = None if run.run.get("derived") else gaps.beyond_chance()
    if ratio is None:
        return []
    options = run.run["options"]
    finding = (
        f"The regions lie {ratio:.1f} times as far from their own survey figures as chance explains, so their areas "
        "err together and even widened intervals may be too short."
    )
    if region in re.findall(r"\w+", f"{options.get('formula')} {options.get('varying')}"):
        return [f"{finding} Large areas may differ from small ones: add the log of each area's size to the formula."]
    if "formula" not in options:
        step = f"pass --by {region}"
    elif "varying" in options:
        step = f"name it in {'the list of ' if options['varying'] else ''}--varying"
    else:
        step = f"add C({region}) to the formula"
    tables = "the data and to a --population" if run.run["family"] == "integrated" else "every table"
    return [f"{finding} Fit again with the region in the model: add the column '{region}' to {tables}, and {step}."]
