"""Assemble a flexible problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from numpy.random import Generator

from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.families.unit.advice import use_a_shift
from sae_stan.families.unit.errors import Johnson
from sae_stan.families.unit.flexible.assess import assess_flexible
from sae_stan.families.unit.flexible.estimates import flexible_laws, flexible_means
from sae_stan.families.unit.flexible.pilot import pilot_data
from sae_stan.families.unit.flexible.scale_check import scale_faults
from sae_stan.families.unit.flexible.scaled import FlexibleUnits, scale_flexibly
from sae_stan.families.unit.posterior import FittedModel, Target, unit_posterior, unit_problem
from sae_stan.families.unit.spec import UnitRequest
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import FailedCheck, Parameter, Posterior

_MANY_AREAS = 300  # pin the variances down, so that longer steps are safe
_SHAPE = ("slope_sd", "slope_trend", "spread_sd", "tail_weight", "skew")
_TUNING = Tuning(warmup=300, target_acceptance=0.9, start_radius=1.5)


def flexible_problem(model: Model, target: Target, advice: Advice, request: UnitRequest) -> Problem:
    survey = target.survey
    survey.matrix.require_intercept()
    sample = scale_flexibly(survey, target.sample)

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        laws = flexible_laws(sample, stan, rng)
        assert isinstance(laws.errors, Johnson)
        # These keep the meanings that they have under normal errors, for an area of typical spread.
        sigma = sample.standardised.scale * stan["sigma"]
        coefficients = laws.coefficients.copy()
        coefficients[:, 0] += sigma * laws.errors.mean[:, 0]
        scales = {"cluster_variance": sigma**2 * laws.cluster_variance[:, 0]} if laws.cluster_effects else {}
        scales["error_variance"] = sigma**2 * laws.errors.variance[:, 0]
        scales |= {name: stan[name] for name in _SHAPE}
        fitted = FittedModel(
            coefficients,
            (sample.standardised.scale * stan["area_sd"]) ** 2,
            [Parameter(name, values, is_scale=True) for name, values in scales.items()],
            area_means=lambda means: flexible_means(means, laws, rng),
            laws=lambda: laws,
            assess=lambda: replace(assess_flexible(survey, target.sample, laws, rng), faults=_faults(target, request)),
        )
        return unit_posterior(target, fitted, rng)

    tuning = _TUNING if len(target.sample.sampled) < _MANY_AREAS else replace(_TUNING, target_acceptance=0.75)
    return unit_problem(model, target, _stan_data(sample) | pilot_data(sample), predict, advice, tuning)


def _faults(target: Target, request: UnitRequest) -> list[FailedCheck]:
    response = target.survey.response
    if request.transform or response.as_read.mean() <= 0:
        return []
    is_logged = target.survey.matrix.formula.log_response
    if request.indicator_names:
        return scale_faults(target.survey, target.sample, 0 if is_logged else 1, use_a_shift(response.name, is_logged))
    is_amount = not is_logged and response.as_read.min() >= 0
    return scale_faults(target.survey, target.sample, 1, "Use --model normal.") if is_amount else []


def _stan_data(sample: FlexibleUnits) -> dict[str, Any]:
    units = sample.units
    data = {
        "M": len(units.sampled),
        "P": units.x.shape[1],
        "N": len(sample.y),
        "area": units.area + 1,
        "area_x": sample.area_x[units.sampled],
        "within_x": sample.within_x,
        "y": sample.y,
        "weight": units.weight,
    }
    clusters = units.clusters
    if clusters is None:
        return data
    return data | {"K": len(clusters.count), "cluster": clusters.of_unit + 1, "cluster_area": clusters.area + 1}
