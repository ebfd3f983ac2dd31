"""What the sample says of v_i and u_ik in y_ikj = x'beta + v_i + u_ik + e_ikj, given the other parameters.

Both are normal. The cluster effects are never kept for all draws, as there may be nearly as many as units.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.unit.scaled import ClusterSums, ScaledUnits, UnitDraws
from sae_stan.parts.nested_error import effect_given


def normal_effects(
    sample: ScaledUnits, coefficients: Floats, area_variance: Floats, error_variance: Floats, rng: Generator
) -> Floats:
    """Exact draws: with normal errors each effect is conditionally normal."""
    effects = np.empty((len(coefficients), len(sample.sampled)))
    for block in blocks(len(effects), 4 * len(sample.sampled)):
        precision = sample.area_count / error_variance[block]
        residuals = sample.area_means[:, -1] - coefficients[block] @ sample.area_means[:, :-1].T
        mean, variance = effect_given(area_variance[block], precision, precision * residuals)
        effects[block] = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
    return effects


def draw_area_effects(clusters: ClusterSums, draws: UnitDraws, rng: Generator) -> None:
    """Fill in `draws.effects`, with the cluster effects integrated out."""
    for block in blocks(len(draws.effects), 4 * len(clusters.count)):
        few = draws.subset(block)
        precision, residuals = _cluster_evidence(clusters, few, slice(None))
        mean, variance = effect_given(
            few.area_variance, clusters.by_area(precision), clusters.by_area(precision * residuals)
        )
        draws.effects[block] = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)


def draw_cluster_effects(clusters: ClusterSums, draws: UnitDraws, which: Integers, rng: Generator) -> Floats:
    """Draws (draw, cluster) for these clusters of the sample, with a fresh effect wherever `which` is -1."""
    effects = rng.standard_normal((len(draws.effects), len(which)))
    sampled = which >= 0
    mean, variance = _given_area_effect(clusters, draws, which[sampled])
    effects[:, sampled] = mean + np.sqrt(variance) * effects[:, sampled]
    effects[:, ~sampled] *= np.sqrt(draws.cluster_variance)
    return effects


class UnseenUnits:
    """The sum of the cluster effects over each area's unsampled units, where a census gives the clusters' sizes."""

    def __init__(self, clusters: ClusterSums, sampled_areas: Integers, unseen: Floats, squared_sizes: Floats) -> None:
        self._clusters = clusters
        self._sampled_areas = sampled_areas
        self._unseen = unseen
        self._squared_sizes = squared_sizes

    def draw(self, draws: UnitDraws, rng: Generator) -> Floats:
        mean, variance = _given_area_effect(self._clusters, draws, slice(None))
        total_variance = draws.cluster_variance * self._squared_sizes
        total_variance[:, self._sampled_areas] += self._clusters.by_area(variance * self._unseen**2)
        total = np.sqrt(total_variance) * rng.standard_normal(total_variance.shape)
        total[:, self._sampled_areas] += self._clusters.by_area(mean * self._unseen)
        return total


def effects_given_others(
    sample: ScaledUnits, clusters: ClusterSums, draws: UnitDraws, chosen: Integers
) -> tuple[Floats, Floats]:
    """The mean (less the drawn v_i) and variance of each chosen unit's v_i + u_ik, given all the other units."""
    own = clusters.of_unit[chosen]
    area = sample.area[chosen]
    weight = sample.weight[chosen]
    other_count = clusters.count[own] - weight
    shift, variance = np.empty((2, len(draws.effects), len(chosen)))
    for block in blocks(len(shift), 4 * max(len(clusters.count), len(chosen))):
        few = draws.subset(block)
        precision, residuals = _cluster_evidence(clusters, few, slice(None))
        weighted_residuals = precision * residuals
        # First v_i from the area's other clusters, and then v_i + u_ik from the cluster's other units.
        area_mean, area_variance = effect_given(
            few.area_variance,
            clusters.by_area(precision)[:, area] - precision[:, own],
            clusters.by_area(weighted_residuals)[:, area] - weighted_residuals[:, own],
        )
        own_residuals = sample.y[chosen] - few.coefficients @ sample.x[chosen].T
        other_residuals = clusters.count[own] * residuals[:, own] - weight * own_residuals - other_count * area_mean
        update, variance[block] = effect_given(
            area_variance + few.cluster_variance, other_count / few.narrow, other_residuals / few.narrow
        )
        shift[block] = area_mean + update - few.effects[:, area]
    return shift, variance


def _cluster_evidence(clusters: ClusterSums, draws: UnitDraws, which: Integers | slice) -> tuple[Floats, Floats]:
    """Each cluster's mean of y - x'beta measures v_i: with what precision, and that mean."""
    residuals = clusters.means[which, -1] - draws.coefficients @ clusters.means[which, :-1].T
    return 1 / (draws.cluster_variance + draws.narrow / clusters.count[which]), residuals


def _given_area_effect(clusters: ClusterSums, draws: UnitDraws, which: Integers | slice) -> tuple[Floats, Floats]:
    """The mean and variance of u_ik."""
    precision, residuals = _cluster_evidence(clusters, draws, which)
    shrinkage = draws.cluster_variance * precision
    mean = shrinkage * (residuals - draws.effects[:, clusters.area[which]])
    return mean, shrinkage * draws.narrow / clusters.count[which]
