"""How far each region's estimate lies from its own survey figure, which shows the errors that its areas share."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import chdtrc, ndtri

from sae_stan.arrays import Floats, Mask
from sae_stan.publish import runs
from sae_stan.publish.adjustments import as_averaged
from sae_stan.publish.regions import Regions
from sae_stan.publish.shocks import centres_and_spreads, is_certain
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.result import Result

_FALSE_ALARMS = 0.02  # shared among the quantities
_MATERIAL_RATIO = 1.5  # of the squared gaps, to what independent areas would give
_MOST_TYPICAL_GAPS = 4  # a gap that passes both of these is the noise of a tiny sample
_MOST_AREA_SDS = 3
_CLEAR_LEAN = 3  # standard errors of the gap that all areas share


@dataclass(frozen=True)
class Gaps:
    """Arrays are (row of a region, quantity), on the scale on which areas combine."""

    groups: Regions
    gap: Floats  # d: the size-weighted mean of direct - estimate over the sampled areas; NaN if there are none
    standard_error: Floats  # of d, if the areas erred independently
    sampled_areas: Floats
    area_sd: Floats  # the size-weighted mean of the areas' SDs
    leans: bool  # the sample is unlike the population, and that part of the gaps was taken out

    @property
    def is_one_area(self) -> Mask:
        """Such a region keeps its area's interval, since there are no others to err with."""
        return np.bincount(self.groups.member, self.groups.share > 0) == 1

    @property
    def is_known(self) -> Mask:
        return np.asarray(~np.isnan(self.gap).any(axis=1)) & ~self.is_one_area

    def kept_share(self, together: slice) -> Floats:
        """Of each region's gap, which is 1 but for a few respondents who happen to be extreme."""
        gap = np.abs(self.gap[:, together])
        typical = np.median(gap[self.is_known], axis=0) / ndtri(0.75)
        most = np.fmax(_MOST_TYPICAL_GAPS * typical, _MOST_AREA_SDS * self.area_sd[:, together])
        return np.divide(most, gap, out=np.ones_like(gap), where=gap > most).min(axis=1)

    def sizes(self, together: slice, draws: int, rng: Generator) -> Floats:
        """Of the shocks, as (draw, row, quantity). In each draw, a region with no sample takes another's gap."""
        kept = self.kept_share(together)
        gap = np.where(self.is_known[:, None], self.gap[:, together] * kept[:, None], 0)
        sizes = np.tile(gap, (draws, 1, 1))
        in_order = np.argsort(self.groups.place_in_run)
        lenders = in_order[(self.is_known & (kept >= np.median(kept[self.is_known])))[in_order]]
        borrowers = in_order[~(self.is_known | self.is_one_area)[in_order]]
        sizes[:, borrowers] = gap[rng.choice(lenders, (draws, len(borrowers)))]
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
    residuals, spreads = np.stack([_residuals_and_spreads(run, k) for k in chosen], axis=1)
    lean = _lean_of_the_sample(run, residuals)
    residuals = residuals - lean
    is_sampled = np.isfinite(residuals) & (groups.share > 0)
    residuals = np.where(is_sampled, residuals, 0)
    sampled_share = groups.combine(1.0 * is_sampled)
    sampled_share[sampled_share == 0] = np.nan
    return Gaps(
        groups,
        gap=(groups.combine(residuals) / sampled_share).T,
        standard_error=(np.sqrt(groups.combine(residuals**2, power=2)) / sampled_share).T,
        sampled_areas=groups.combine(1.0 * is_sampled, power=0).T,
        area_sd=groups.combine(spreads).T,
        leans=bool(lean.any()),
    )


def _residuals_and_spreads(run: Result, k: int) -> tuple[Floats, Floats]:
    """Each row's direct estimate less the model's, which is NaN with no sample; and each row's SD."""
    layout = run.layout
    quantity = layout.quantities[k]
    with np.errstate(all="ignore"):
        centre, spread = centres_and_spreads(as_averaged(run.draws.pooled[..., k], quantity), layout.cell_moments[:, k])
        residuals = as_averaged(layout.direct[:, k], quantity) - centre
    residuals[is_certain(centre, spread)] = 0
    if runs.last_step(run, "aggregate") is not None:
        # A region with an unsampled area has no direct estimate, and its own gap is in its draws already.
        residuals[np.isnan(layout.direct[:, k]) & (layout.n > 0)] = 0
    return residuals, spread


def _lean_of_the_sample(run: Result, residuals: Floats) -> Floats:
    """For each (quantity, row), the gap that comes of an unweighted sample being unlike its population.

    Such a fit matches its own rows on average, so a gap that all areas share is the bias that it has removed.
    """
    options = run.run["options"]
    lean = np.zeros((len(residuals), 1))
    if "formula" in options and "weight" in options and options["weight"] is None and run.adequate:
        for k, values in enumerate(residuals):
            known = np.isfinite(values)
            if known.sum() > 1:
                overall = mean_residual("", values[known], run.layout.n[known].astype(float))
                lean[k] = overall.gap * (abs(overall.gap) > _CLEAR_LEAN * overall.standard_error)
    return lean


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
        return [
            f"{finding} The model has the region already, so its areas may differ by size, or the sample may lean "
            "differently in each region. If you trust the model more than the survey's figures, pass --exact."
        ]
    tables = "the data and to a --population" if run.run["family"] == "integrated" else "every table"
    if "formula" not in options:
        step = f"give each category in turn to `sae-stan fit prevalence`, with --varying {region}"
    elif "varying" in options:
        step = f"name it in {'the list of ' if options['varying'] else ''}--varying"
    else:
        step = f"add C({region}) to the formula"
        if not gaps.groups.keys.by_period(gaps.sampled_areas).any(axis=1).all():
            step += ". In that column, give each region that has no sample the code of a similar one"
    return [f"{finding} Fit again with the region in the model: add the column '{region}' to {tables}, and {step}."]
