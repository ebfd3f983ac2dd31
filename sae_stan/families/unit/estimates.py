"""Area means from the draws, and the direct estimates beside them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, blocks, group_sums
from sae_stan.families.shared.weights import hajek_means
from sae_stan.families.unit.cluster_effects import UnseenUnits
from sae_stan.families.unit.scaled import ScaledSample, UnitDraws
from sae_stan.families.unit.survey_data import SurveyData
from sae_stan.results.layout import Keys, Layout
from sae_stan.results.posterior import Assessment


@dataclass(frozen=True)
class AreaMeans:
    """What a fit estimates, unless it is a `PovertyMap`."""

    survey: SurveyData
    sample: ScaledSample

    def layout(self) -> Layout:
        return unit_layout(self.survey, self.sample)

    def estimates(self, draws: UnitDraws, rng: Generator) -> Floats:
        return area_means(self.survey, self.sample, draws, rng)[..., None]

    def reassess(self, assessment: Assessment, draws: UnitDraws, estimates: Floats, rng: Generator) -> Assessment:
        """The checks on the modelled scale are already those of these estimates."""
        return assessment


def effect_moments(sample: ScaledSample) -> int:
    """How many moments a fresh area effect has: the area variance's density falls as x^(-spare / 2)."""
    return int(np.clip(sample.spare_areas - 3, 0, 2))


def direct_means(survey: SurveyData, values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each area's weighted mean, and its standard error under the design."""
    direct, direct_se = hajek_means(values, weights, survey.area, len(survey.areas), survey.cluster)
    if survey.size is not None:
        direct_se = direct_se * np.sqrt(1 - survey.count / survey.size)
    return direct, direct_se


def every_area_effect(survey: SurveyData, sample: ScaledSample, draws: UnitDraws, rng: Generator) -> Floats:
    """Draws (draw, area), with a fresh effect for each area that has no sample."""
    unsampled = survey.count == 0
    effects = np.empty((len(draws.effects), len(survey.areas)))
    effects[:, sample.sampled] = draws.effects
    effects[:, unsampled] = np.sqrt(draws.area_variance) * rng.standard_normal((len(effects), unsampled.sum()))
    return effects


def unit_layout(survey: SurveyData, sample: ScaledSample) -> Layout:
    direct, direct_se = direct_means(survey, survey.response, survey.survey_weight)
    direct_se = direct_se * survey.scale.back_slope(direct)
    direct = survey.scale.back(direct)
    moments = np.where(survey.count > 0, 2, effect_moments(sample))
    return Layout(
        Keys(survey.areas.codes),
        [survey.scale.mean],
        survey.count,
        direct[:, None],
        direct_se[:, None],
        moments[:, None],
    )


def area_means(survey: SurveyData, sample: ScaledSample, draws: UnitDraws, rng: Generator) -> Floats:
    """Draws (draw, area) of the model mean or, where sizes are known, of the finite population mean."""
    areas = len(survey.areas)
    standardised = sample.standardised
    # The mean is `observed`, plus the predictions for a `share` of the units, whose covariates sum to `rest`.
    observed = np.zeros(areas)
    share = np.ones(areas)
    rest = survey.means
    if survey.size is not None:
        unseen = (survey.size - survey.count).astype(np.int64)
        observed = group_sums(survey.response, survey.area, areas) / survey.size
        share = unseen / survey.size
        rest = survey.means - group_sums(survey.design.matrix, survey.area, areas) / survey.size[:, None]
        rest[unseen == 0] = 0
        observed -= _selection_bias(survey, sample, draws) * (1 - share) * share
    baseline = observed + standardised.baseline(rest)
    covariates = standardised.covariates(rest)
    width = areas
    in_clusters = None
    if sample.clusters and survey.clusters and survey.clusters.census:
        in_clusters = UnseenUnits(sample.clusters, survey.clusters.census, sample, areas)
        width += len(sample.clusters.count)
    means = np.empty((len(draws.effects), areas))
    for block in blocks(len(means), width):
        few = draws.subset(block)
        scaled = few.coefficients @ covariates.T + share * every_area_effect(survey, sample, few, rng)
        if survey.size is not None:
            in_narrow = rng.binomial(unseen, few.p_narrow)
            error_variance = in_narrow * few.narrow + (unseen - in_narrow) * few.wide
            if in_clusters is None:  # as if each unseen unit had a cluster to itself
                error_variance += unseen * few.cluster_variance
            else:
                scaled += in_clusters.draw(few, rng) / survey.size
            scaled += np.sqrt(error_variance) * rng.standard_normal(scaled.shape) / survey.size
        means[block] = baseline + standardised.scale * scaled
    return survey.scale.back(means)


def _selection_bias(survey: SurveyData, sample: ScaledSample, draws: UnitDraws) -> float:
    """How far the errors of sampled units lie above those of the others, as their weights show.

    The weighted model describes a whole area. If the survey favoured high values, the units left over are low ones,
    and predicting them as typical would count the high ones twice.
    """
    if survey.size is None or np.ptp(sample.weight) < 1e-9:
        return 0.0
    errors = sample.y - sample.x @ draws.coefficients.mean(axis=0)
    errors -= (sample.area_means[:, -1] - sample.area_means[:, :-1] @ draws.coefficients.mean(axis=0))[sample.area]
    unseen_share = (1 - survey.count / survey.size)[survey.area].sum()
    return float(sample.standardised.scale * errors.sum() / unseen_share) if unseen_share > 0 else 0.0
