"""Each area's weighted mean and quantiles. Variances come by Taylor linearisation, in time linear in the rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, group_sums, is_whole
from sae_stan.survey.design import LONELY_IN_A_FIT, Design, Stage, Strata

_ROUNDING = 1e-9  # in a cumulative share


@dataclass(frozen=True)
class Domains:
    """A domain is an area, or an area in one period. The arrays have an entry for each row in a domain."""

    count: int
    row: Integers  # position in the whole sample
    domain: Integers
    response: Floats
    weight: Floats

    def sums(self, values: Floats) -> Floats:
        return group_sums(values, self.domain, self.count)

    @cached_property
    def n(self) -> Integers:
        return np.bincount(self.domain, minlength=self.count)

    @cached_property
    def total_weight(self) -> Floats:
        """NaN for a domain with no rows, and so is everything that is divided by it."""
        return np.where(self.n > 0, self.sums(self.weight), np.nan)

    @cached_property
    def estimate(self) -> Floats:
        """The Hajek mean, sum(w y) / sum(w). It is measured from one of the values, so a constant comes out exact."""
        origin = np.zeros(self.count)
        origin[self.domain] = self.response
        return origin + self.sums(self.weight * (self.response - origin[self.domain])) / self.total_weight

    @cached_property
    def residual(self) -> Floats:
        return self.response - self.estimate[self.domain]

    @cached_property
    def unit_variance(self) -> Floats:
        """s^2: the weighted variance of the response, times n / (n - 1). It is 0 for a single row."""
        return self.sums(self.weight * self.residual**2) / self.total_weight * self.n / np.maximum(self.n - 1, 1)


def linearised_variance(domains: Domains, stages: Sequence[Stage], lonely: str | None) -> Floats:
    """The variance of the total of the scores, w (y - estimate) / sum(w), which are 0 outside the domain."""
    score = domains.weight * domains.residual / domains.total_weight[domains.domain]
    variance = _stage_variance(domains, score, stages[0], lonely)
    for stage in stages[1:]:
        # A cluster has no other strata within it to average over.
        variance += _stage_variance(domains, score, stage, "certainty" if lonely == "average" else lonely)
    return variance


def clusters_with_rows(domains: Domains, stage: Stage) -> Integers:
    _, domain, _ = cross(domains.domain, stage.unit[domains.row])
    return np.bincount(domain, minlength=domains.count)


def _stage_variance(domains: Domains, score: Floats, stage: Stage, lonely: str | None) -> Floats:
    """Each group adds (1 - f) k / (k - 1) times the sum of squares of its k unit totals about their mean."""
    cell, cell_domain, cell_unit = cross(domains.domain, stage.unit[domains.row])
    totals = np.bincount(cell, score)
    block, domain, group = cross(cell_domain, stage.group[cell_unit])
    drawn = stage.drawn[group]
    is_lonely = stage.lonely[group]

    mean = np.bincount(block, totals) / drawn
    if lonely == "adjust":
        mean[is_lonely] = 0  # the mean of all scores stands in for the group's own
    copies = np.ones(len(totals)) if stage.copies is None else stage.copies[cell_unit]
    units_outside = drawn - np.bincount(block, copies)  # their totals are 0
    squares = np.bincount(block, copies * (totals / copies - mean[block]) ** 2) + units_outside * mean**2
    terms = stage.reach[group] * (1 - stage.fraction[group]) * drawn / np.where(drawn > 1, drawn - 1, drawn) * squares
    variance = group_sums(terms, domain, domains.count)

    if lonely == "average":
        groups = np.bincount(domain, minlength=domains.count)
        usable_groups = np.bincount(domain, ~is_lonely, domains.count)
        return variance * groups / np.where(usable_groups > 0, usable_groups, np.nan)
    return variance


def cross(first: Integers, second: Integers) -> tuple[Integers, Integers, Integers]:
    """Number the pairs that occur: each entry's pair, and then each pair's two members."""
    width = int(second.max()) + 1
    pair, keys = pd.factorize(first.astype(np.int64) * width + second)
    return pair, keys // width, keys % width


def area_means(design: Design, values: Floats, sizes: Floats | None = None) -> tuple[Floats, Floats]:
    """Each area's direct estimate and its standard error. One unit gives no error.

    With strata the errors are those of `direct`, which takes no `sizes`. Otherwise each area is a stratum.
    """
    rows = np.flatnonzero(design.people)
    design = design.take(rows)
    domains = Domains(design.areas, np.arange(len(rows)), design.area, values[rows], design.weight * design.people)
    if design.strata is not None:
        stage = _first_stage(design, design.strata, np.zeros(len(design.strata.drawn)))
    else:
        fraction = np.zeros(design.areas)
        if sizes is not None:
            np.divide(design.count, sizes, out=fraction, where=sizes >= np.maximum(design.count, 1))
        stage = _first_stage(design, _areas_as_strata(design), fraction)
    if design.cluster is None:
        has_error = (design.count > 1) | (domains.sums(1.0 * ~is_whole(design.people)) > 0)
    else:
        has_error = clusters_with_rows(domains, stage) > 1
    variance = np.maximum(linearised_variance(domains, [stage], LONELY_IN_A_FIT), 0)
    return domains.estimate, np.where(has_error, np.sqrt(variance), np.nan)


def _areas_as_strata(design: Design) -> Strata:
    if design.cluster is None:
        return Strata(design.area, None, design.count)
    cluster, cluster_area, _ = cross(design.area, design.cluster)
    return Strata(design.area, cluster, np.bincount(cluster_area, minlength=design.areas).astype(float))


def _first_stage(design: Design, strata: Strata, fraction: Floats) -> Stage:
    reach = np.ones(len(strata.drawn))
    if strata.cluster is not None:
        cluster, stratum, _ = cross(strata.of_row, strata.cluster)
        return Stage(cluster, stratum, strata.drawn, fraction, reach)
    # An effective sample size has the corrections in it already, so this fraction undoes k / (k - 1).
    is_effective = np.bincount(strata.of_row, ~is_whole(design.people), len(reach)) > 0
    fraction = np.where(is_effective, (strata.drawn > 1) / np.maximum(strata.drawn, 1), fraction)
    return Stage(np.arange(len(design.area)), strata.of_row, strata.drawn, fraction, reach, design.people)


def area_shares(design: Design, successes: Floats, sizes: Floats | None = None) -> tuple[Floats, Floats]:
    """The same, where `successes` of each row's people have a yes. A sample of clusters gets no correction."""
    twice = design.take(np.tile(np.arange(len(successes)), 2))
    by_answer = replace(twice, people=np.concatenate([successes, design.people - successes]))
    return area_means(by_answer, np.repeat([1.0, 0.0], len(successes)), sizes if design.cluster is None else None)


def area_quantiles(design: Design, values: Floats, levels: Floats) -> Floats:
    """The least value whose cumulative share of its area's weight reaches each level. `levels` is (area, level)."""
    order = np.lexsort([values, design.area])
    count = np.bincount(design.area, minlength=design.areas)[:, None]
    stop = np.cumsum(count, axis=0)
    shares = design.weight / group_sums(design.weight, design.area, design.areas)[design.area]
    areas_before = np.cumsum(count > 0, axis=0) - 1
    position = np.searchsorted(np.cumsum(shares[order]), areas_before + levels - _ROUNDING)
    return np.where(count > 0, values[order[np.clip(position, stop - count, stop - 1)]], np.nan)
