"""How far a percentile lies from the mean: a Bayesian bootstrap of the units' deviations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, group_sums
from sae_stan.errors import InputError
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.domains import area_means
from sae_stan.survey.records import Sample

_LEAST_SIZE = 10  # a smaller area borrows deviations up to this effective size
_TAIL_UNITS = 3  # and until it expects this many beyond the percentile: then 19 samples in 20 reach past it
_BINS = 32


@dataclass(frozen=True)
class Deviations:
    """Of the units of both samples from their area's mean in that sample, in rising order.

    A unit pulls that mean toward itself, so its deviation is inflated to match. A lone unit has none.
    """

    values: Floats
    weight: Floats
    area: Integers
    areas: int

    def draw_offsets(self, levels: Floats, out: Floats, rng: Generator) -> None:
        """Fill `out`, which is (draw, area, level)."""
        by_area = np.argsort(self.area, kind="stable")
        ends = np.cumsum(np.bincount(self.area, minlength=self.areas))
        pooled_share = self.weight / self.weight.sum()
        needed = np.maximum(_LEAST_SIZE, _TAIL_UNITS / np.minimum(levels, 1 - levels))
        for area, own in enumerate(np.split(by_area, ends[:-1])):
            lacking = np.maximum(needed - self.weight[own].sum(), 0).round(9)
            for borrowed in np.unique(lacking):
                values = self.values[own]
                weight = self.weight[own]
                if borrowed > 0:
                    values = self.values
                    weight = borrowed * pooled_share
                    weight[own] += self.weight[own]
                alike = lacking == borrowed
                out[:, area, alike] = bootstrap_offsets(values, weight, levels[alike], len(out), rng)
        out.sort(axis=2)  # levels that borrow differently are drawn apart, and must not cross


def pool_deviations(survey: Sample[Amounts], nonprob: Sample[Amounts] | None, areas: int) -> Deviations:
    """The non-probability sample gives the shape, but is rescaled to the survey's spread."""
    values, weight, area, spread = _centred(survey, areas)
    if spread == 0:
        raise InputError(
            f"{survey.source}: no area has two units that differ, so the spread within areas is unknown. "
            "Leave out --percentiles, or merge areas."
        )
    if nonprob is not None:
        more, more_weight, more_area, other_spread = _centred(nonprob, areas)
        if other_spread > 0:
            values = np.append(values, more * (spread / other_spread))
            weight = np.append(weight, more_weight)
            area = np.append(area, more_area)
    order = np.argsort(values)
    return Deviations(values[order], weight[order], area[order], areas)


def _centred(sample: Sample[Amounts], areas: int) -> tuple[Floats, Floats, Integers, float]:
    """Inflated deviations, their adjusted weights and areas, and the pooled SD, which is zero where there is none."""
    values = sample.response.modelled
    deviations = values - area_means(sample.design, values)[0][sample.design.area]
    weight = sample.design.effective_weights()
    df = weight.sum() - len(np.unique(sample.design.area))
    spread = float(np.sqrt(weight @ deviations**2 / df)) if df > 1e-9 else 0.0
    size = group_sums(weight, sample.design.area, areas)[sample.design.area]
    kept_variance = 1 - 2 * sample.design.covariance_with_mean() + 1 / size  # (n - 1) / n, under equal weights
    shared = kept_variance > 1e-9
    inflated = deviations[shared] / np.sqrt(kept_variance[shared])
    return inflated, weight[shared], sample.design.area[shared], spread if spread > 1e-9 * values.std() else 0.0


def bootstrap_offsets(values: Floats, weight: Floats, levels: Floats, draws: int, rng: Generator) -> Floats:
    """(draw, level): the quantile less the mean of sorted `values`, under masses from Dirichlet(`weight`).

    Sums of Dirichlet masses are Dirichlet, so only a few bins of neighbours get a mass, and a bin is split further
    only where a quantile falls in it. The quantiles are exact, at a cost in the log of the number of values.
    The mean within each bin is drawn as a normal with its exact mean and variance.
    """
    cumulative = np.append(0, np.cumsum(weight))
    edges = _bin_edges(values, cumulative)
    sizes = np.diff(edges)
    bin_weight = np.add.reduceat(weight, edges[:-1])
    bin_mean = np.add.reduceat(weight * values, edges[:-1]) / bin_weight
    squares = np.add.reduceat(weight * (values - np.repeat(bin_mean, sizes)) ** 2, edges[:-1])
    mean_variance = squares / (bin_weight * (bin_weight + 1))

    offsets = np.empty((draws, len(levels)))
    for block in blocks(draws, len(sizes) * len(levels)):
        mass = rng.dirichlet(bin_weight, block.stop - block.start)
        mean = mass @ bin_mean + np.sqrt(mass**2 @ mean_variance) * rng.standard_normal(len(mass))
        through = np.cumsum(mass, axis=1)
        holder = (through[:, None, :-1] < levels[:, None]).sum(axis=2)
        inside = np.take_along_axis(mass, holder, axis=1)
        needed = levels - np.take_along_axis(through, holder, axis=1) + inside
        position = _descend(cumulative, edges[holder], edges[holder + 1], inside, needed, rng)
        offsets[block] = values[position] - mean[:, None]
    return offsets


def _bin_edges(values: Floats, cumulative: Floats) -> Integers:
    """Bins that are neither heavy nor wide, so that an outlier has one to itself."""
    if len(values) <= _BINS:
        return np.arange(len(values) + 1)
    steps = np.linspace(0, 1, _BINS // 2 + 1)[1:-1]
    by_weight = np.searchsorted(cumulative, steps * cumulative[-1])
    by_value = np.searchsorted(values, values[0] + steps * (values[-1] - values[0]))
    return np.unique(np.concatenate([[0, len(values)], by_weight, by_value]))


def _descend(
    cumulative: Floats, start: Integers, stop: Integers, mass: Floats, needed: Floats, rng: Generator
) -> Integers:
    """Halve each range of positions, with a beta share of its mass, until one holds the `needed` mass."""
    while (stop - start > 1).any():
        middle = (start + stop) // 2  # a range of one gets an empty lower half
        shapes = (cumulative[middle] - cumulative[start], cumulative[stop] - cumulative[middle])
        share = np.asarray(rng.beta(*np.maximum(shapes, 1e-100)))
        for level in range(1, share.shape[1]):  # quantiles in the same range must see the same masses
            share[:, level] = np.where(start[:, level] == start[:, level - 1], share[:, level - 1], share[:, level])
        lower = mass * share
        is_below = (needed <= lower) & (middle > start)
        start = np.where(is_below, start, middle)
        stop = np.where(is_below, middle, stop)
        mass = np.where(is_below, lower, mass - lower)
        needed = np.where(is_below, needed, needed - lower)
    return start
