"""From Stan's draws to every area's law, and to its mean."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.contract import StanDraws
from sae_stan.families.unit.errors import Johnson
from sae_stan.families.unit.estimates import AreaMeans
from sae_stan.families.unit.flexible.scaled import FlexibleUnits
from sae_stan.families.unit.laws import AreaLaws


def flexible_laws(sample: FlexibleUnits, stan: StanDraws, rng: Generator) -> AreaLaws:
    """An area with no sample gets a fresh level, slope and spread in each draw."""
    standardised = sample.standardised
    draws = len(stan["sigma"])

    def effects(name: str) -> Floats:
        values = stan[f"{name}_sd"][:, None] * rng.standard_normal((draws, len(sample.area_x)))
        values[:, sample.units.sampled] = stan[f"{name}_effect"]
        return values

    cluster_sd = stan.get("cluster_sd", np.zeros(draws))[:, None]

    def cluster_effects(some: Integers | slice, clusters: Integers, rng: Generator) -> Floats:
        fresh = cluster_sd[some] * rng.standard_normal((len(cluster_sd[some]), len(clusters)))
        return np.where(clusters >= 0, stan["cluster_effect"][some][:, clusters], fresh)

    # level + slope (x - xbar)'beta = effect + slope x'beta
    regression = stan["coefficients"] @ sample.area_x.T
    area_effect = effects("area")
    slope = 1 + effects("slope") + stan["slope_trend"][:, None] * (regression + area_effect)
    return AreaLaws(
        standardised.coefficients(stan["coefficients"]),
        standardised.scale * area_effect + (1 - slope) * (standardised.offset + standardised.scale * regression),
        Johnson(stan["tail_weight"][:, None], stan["skew"][:, None], np.zeros((draws, 1))),
        cluster_sd**2,
        cluster_effects if "cluster_sd" in stan else None,
        slope,
        standardised.scale * stan["sigma"][:, None] * np.exp(2 * np.tanh(effects("spread") / 2)),
    )


def flexible_means(target: AreaMeans, laws: AreaLaws, rng: Generator) -> Floats:
    """Draws (draw, area). The errors' mean is not zero, and so each area's spread adds to its level."""
    assert isinstance(laws.errors, Johnson) and laws.slope is not None and laws.spread is not None
    parts = target.parts()
    means = parts.observed + laws.slope * (laws.coefficients @ parts.rest.T)
    means += parts.share * (laws.effects + laws.spread * laws.errors.mean)
    size = target.survey.population.whole_sizes
    if size is not None:
        variance = parts.unseen * laws.errors.variance
        total = np.zeros_like(means)
        clusters = target.sample.clusters
        if clusters is not None and laws.cluster_effects:
            unseen, squared_sizes = target.unseen_clusters()
            variance += squared_sizes * laws.cluster_variance
            for block in blocks(len(laws), len(unseen)):
                effects = laws.cluster_effects(block, np.arange(len(unseen)), rng)
                total[block, target.sample.sampled] = clusters.by_area(unseen * effects)
        means += laws.spread * (total + np.sqrt(variance) * rng.standard_normal(means.shape)) / size
    return target.survey.response.transform.back(means)
