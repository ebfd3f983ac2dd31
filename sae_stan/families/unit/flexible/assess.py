"""Leave-one-out densities and residuals, with each area's own slope and spread."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, blocks, spaced
from sae_stan.families.unit.assess import pointwise_draws, unit_assessment, unit_pointwise
from sae_stan.families.unit.errors import Johnson
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.results.loo import REPLICATE_DRAWS
from sae_stan.results.posterior import Assessment, Pointwise
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey


def assess_flexible(survey: Survey[Amounts], sample: ScaledUnits, laws: AreaLaws, rng: Generator) -> Assessment:
    residuals = survey.response.modelled - _fitted(survey, laws)
    from_regression = survey.response.modelled - survey.sample.x @ laws.coefficients.mean(axis=0)
    between = np.bincount(sample.area, sample.weight * from_regression) / sample.area_count
    return unit_assessment(survey, sample, _pointwise(survey, sample, laws, rng), residuals, between)


def _fitted(survey: Survey[Amounts], laws: AreaLaws) -> Floats:
    """Each unit's posterior mean, less its cluster's effect."""
    assert isinstance(laws.errors, Johnson)
    area = survey.design.area
    draws = pointwise_draws(survey, len(laws))
    fitted = np.zeros(len(area))
    for block in blocks(len(draws), len(area)):
        errors = np.repeat(laws.errors.subset(draws[block]).mean, len(area), axis=1)
        fitted += laws.respond(draws[block], survey.sample.x, area, errors).sum(axis=0)
    return fitted / len(draws)


def _pointwise(survey: Survey[Amounts], sample: ScaledUnits, laws: AreaLaws, rng: Generator) -> Pointwise:
    assert isinstance(laws.errors, Johnson) and laws.spread is not None
    observations = survey.response.observations(survey.area_codes)
    chosen = observations.chosen
    design = survey.design
    area = design.area[chosen]
    draws = pointwise_draws(survey, len(laws))
    shared = None
    if design.cluster is not None and laws.cluster_effects:
        shared = laws.cluster_effects(draws, design.cluster[chosen], rng)
    centre = laws.respond(draws, survey.sample.x[chosen], area, shared)
    spread = laws.spread[draws][:, area]
    errors = laws.errors.subset(draws)
    log_density = errors.log_density((survey.response.modelled[chosen] - centre) / spread) - np.log(spread)
    few = spaced(len(draws), REPLICATE_DRAWS)
    replicated = centre[few] + spread[few] * errors.subset(few).draw(len(chosen), rng)
    weight = sample.weight[chosen]
    return unit_pointwise(survey, observations, log_density, weight * log_density, replicated, weight)
