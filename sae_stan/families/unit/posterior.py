"""What every unit model shares: its problem, and from its draws the estimates of either target and their checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.families.unit.estimates import AreaMeans, effect_moments
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.plain import plain_input
from sae_stan.families.unit.poverty.target import PovertyMap
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import Assessment, Parameter, Posterior
from sae_stan.survey.likeness import column_mismatches

Target = AreaMeans | PovertyMap


@dataclass(frozen=True)
class FittedModel:
    """The draws are on the modelled scale. A target asks only for what it needs."""

    coefficients: Floats
    area_variance: Floats
    other_parameters: Sequence[Parameter]
    area_means: Callable[[AreaMeans], Floats]
    laws: Callable[[], AreaLaws]
    assess: Callable[[], Assessment]
    failures: Sequence[str] = ()


def unit_problem(
    model: Model,
    target: Target,
    stan_data: Mapping[str, Any],
    predict: Callable[[StanDraws, Generator], Posterior],
    advice: Advice,
    tuning: Tuning,
    variance_floor: float | None = None,
) -> Problem:
    return Problem(
        model,
        target.survey.response.name,
        stan_data,
        target.layout(),
        predict,
        advice,
        variant=None if target.sample.clusters is None else "clusters",
        tuning=tuning,
        plain=lambda: plain_input(target, variance_floor),
    )


def unit_posterior(target: Target, model: FittedModel, rng: Generator) -> Posterior:
    survey = target.survey
    spare_areas = target.sample.spare_areas
    parameters = [
        Parameter(name, values, effect_moments(target.sample))
        for name, values in zip(survey.matrix.names, model.coefficients.T, strict=True)
    ]
    area_variance = Parameter("area_variance", model.area_variance, int(spare_areas > 4) + int(spare_areas > 6), True)
    if isinstance(target, PovertyMap):
        laws = model.laws()
        estimates = target.estimates(laws, rng)
    else:
        estimates = model.area_means(target)[..., None]

    def assess() -> Assessment:
        assessment = model.assess()
        if isinstance(target, PovertyMap):
            assessment = target.reassess(assessment, laws, estimates, rng)
        return replace(assessment, mismatches=column_mismatches(survey, parameters, target.effect_of))

    return Posterior(estimates, [*parameters, area_variance, *model.other_parameters], assess, model.failures)
