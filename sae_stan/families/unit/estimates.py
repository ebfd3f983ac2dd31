"""Area means from the draws, and the direct estimates beside them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, group_sums
from sae_stan.families.unit.conditional import UnseenUnits, draw_cluster_effects
from sae_stan.families.unit.errors import TwoNormals
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.scaled import ScaledUnits, UnitDraws
from sae_stan.results.layout import Keys, Layout
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.domains import area_means
from sae_stan.survey.population import ListedClusters
from sae_stan.survey.records import Survey


@dataclass(frozen=True)
class MeanParts:
    """An area's mean is `observed`, plus the predictions for a `share` of its units, whose covariates add `rest`."""

    observed: Floats
    share: Floats
    rest: Floats  # (area, design column)
    unseen: Floats  # the number of those units


@dataclass(frozen=True)
class AreaMeans:
    """What a fit estimates, unless it is a `PovertyMap`."""

    survey: Survey[Amounts]
    sample: ScaledUnits
    means: Floats  # (area, design column), in the population
    listed_clusters: ListedClusters | None

    @cached_property
    def seen(self) -> Floats:
        size = self.survey.population.whole_sizes
        return self.sample.weight if size is None else self.survey.design.seen_weights(size)

    @property
    def sample_totals(self) -> Floats:
        """(area, design column): the sums of w x."""
        return self.survey.design.totals(self.survey.sample.x * self.seen[:, None])

    @property
    def population_x(self) -> Floats:
        """An area that was counted whole has its sample's means, however the population's were rounded."""
        size = self.survey.population.whole_sizes
        if size is None:
            return self.means
        is_counted = self.survey.design.is_counted(size)
        return np.where(is_counted[:, None], self.sample_totals / size[:, None], self.means)

    def layout(self) -> Layout:
        return unit_layout(self.survey, self.sample)

    def parts(self) -> MeanParts:
        """See `Design.seen_weights`. Without sizes, the model's mean is all."""
        design = self.survey.design
        size = self.survey.population.whole_sizes
        if size is None:
            return MeanParts(np.zeros(design.areas), np.ones(design.areas), self.means, np.zeros(design.areas))
        unseen = np.maximum(size - design.totals(self.seen), 0)
        observed = design.totals(self.seen * self.survey.response.modelled) / size
        return MeanParts(observed, unseen / size, self.population_x - self.sample_totals / size[:, None], unseen)

    def unseen_clusters(self) -> tuple[Floats, Floats]:
        """The unseen units of each sampled cluster; and each area's sum of squared sizes over its other clusters."""
        clusters = self.sample.clusters
        assert clusters is not None
        census = self.listed_clusters
        if census is None:  # as if each unseen unit had a cluster to itself
            return np.zeros(len(clusters.count)), self.parts().unseen
        sampled = census.in_sample >= 0
        unseen = -group_sums(self.seen, clusters.of_unit, len(clusters.count))
        unseen[census.in_sample[sampled]] += census.size[sampled]
        return unseen, group_sums(census.size[~sampled] ** 2, census.area[~sampled], len(self.means))

    def effect_of(self, shift: float) -> dict[str, float]:
        return self.survey.response.effect_of(shift)


def effect_moments(sample: ScaledUnits) -> int:
    """How many moments a fresh area effect has: the area variance's density falls as x^(-spare / 2)."""
    return int(np.clip(sample.spare_areas - 3, 0, 2))


def every_area_effect(survey: Survey[Amounts], sample: ScaledUnits, draws: UnitDraws, rng: Generator) -> Floats:
    """Draws (draw, area), with a fresh effect for each area that has no sample."""
    unsampled = survey.design.count == 0
    effects = np.empty((len(draws.effects), len(survey.areas)))
    effects[:, sample.sampled] = draws.effects
    effects[:, unsampled] = np.sqrt(draws.area_variance) * rng.standard_normal((len(effects), unsampled.sum()))
    return effects


def nested_error_laws(survey: Survey[Amounts], sample: ScaledUnits, draws: UnitDraws, rng: Generator) -> AreaLaws:
    unit = sample.standardised.scale

    def cluster_effects(some: Integers | slice, clusters: Integers, rng: Generator) -> Floats:
        assert sample.clusters is not None
        return unit * draw_cluster_effects(sample.clusters, draws.subset(some), clusters, rng)

    return AreaLaws(
        sample.standardised.coefficients(draws.coefficients),
        unit * every_area_effect(survey, sample, draws, rng),
        TwoNormals(unit**2 * draws.narrow, unit**2 * draws.wide, draws.p_narrow),
        unit**2 * draws.cluster_variance * np.ones_like(draws.narrow),
        cluster_effects if sample.clusters else None,
    )


def unit_layout(survey: Survey[Amounts], sample: ScaledUnits) -> Layout:
    response = survey.response
    direct, direct_se = response.back(*area_means(survey.design, response.modelled, survey.population.whole_sizes))
    moments = np.where(survey.design.count > 0, 2, effect_moments(sample))
    count = survey.design.count.astype(int)
    return Layout(
        Keys(survey.areas.codes), [response.mean], count, direct[:, None], direct_se[:, None], moments[:, None]
    )


def draw_area_means(target: AreaMeans, draws: UnitDraws, rng: Generator) -> Floats:
    """Draws (draw, area) of the model mean or, where sizes are known, of the finite one in `Design.seen_weights`."""
    survey = target.survey
    sample = target.sample
    size = survey.population.whole_sizes
    areas = len(survey.areas)
    standardised = sample.standardised
    parts = target.parts()
    share = parts.share
    unseen = parts.unseen
    baseline = parts.observed + standardised.baseline(parts.rest)
    covariates = standardised.covariates(parts.rest)
    width = areas
    in_clusters = None
    if sample.clusters and target.listed_clusters:
        in_clusters = UnseenUnits(sample.clusters, sample.sampled, *target.unseen_clusters())
        width += len(sample.clusters.count)
    means = np.empty((len(draws.effects), areas))
    for block in blocks(len(means), width):
        few = draws.subset(block)
        scaled = few.coefficients @ covariates.T + share * every_area_effect(survey, sample, few, rng)
        if size is not None:
            in_narrow = rng.binomial(unseen.astype(np.int64), few.p_narrow) + unseen % 1 * few.p_narrow
            error_variance = in_narrow * few.narrow + (unseen - in_narrow) * few.wide
            if in_clusters is None:  # as if each unseen unit had a cluster to itself
                error_variance += unseen * few.cluster_variance
            else:
                scaled += in_clusters.draw(few, rng) / size
            scaled += np.sqrt(error_variance) * rng.standard_normal(scaled.shape) / size
        means[block] = baseline + standardised.scale * scaled
    return survey.response.transform.back(means)
