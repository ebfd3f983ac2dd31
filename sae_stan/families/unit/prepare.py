"""Assemble a unit-level problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.random import Generator

from sae_stan.families.advice import finite_population_notices
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.families.unit.advice import unit_advice
from sae_stan.families.unit.assess import assess_unit
from sae_stan.families.unit.conditional import draw_area_effects, normal_effects
from sae_stan.families.unit.default import default_for_indicators, reason_against_mixture
from sae_stan.families.unit.estimates import AreaMeans, draw_area_means, nested_error_laws
from sae_stan.families.unit.flexible.prepare import flexible_problem
from sae_stan.families.unit.moves import jump_between_peaks
from sae_stan.families.unit.notices import geometric_mean_notices, yes_or_no_notices
from sae_stan.families.unit.pilot import Pilot, fit_pilot
from sae_stan.families.unit.posterior import FittedModel, Target, unit_posterior, unit_problem
from sae_stan.families.unit.poverty.target import poverty_map
from sae_stan.families.unit.scaled import ClusterSums, ScaledUnits, UnitDraws, scale_sample
from sae_stan.families.unit.spec import FAMILY, MODELS, UnitRequest
from sae_stan.families.unit.ties import Ties, find_ties
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import Parameter, Posterior
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_MANY_UNITS = 5000
_NORMAL_TUNING = Tuning(warmup=300, target_acceptance=0.9)


def prepare(survey: Survey[Amounts], model: Model | None, request: UnitRequest) -> Problem:
    normal = FAMILY.model("normal")
    population = survey.population
    survey.require_cluster_effects(request.cluster)
    population.hold_sizes(survey.design.count)
    survey.notices.extend(yes_or_no_notices(survey))
    if model is None and request.indicator_names:
        model = default_for_indicators(survey)
    is_flexible = model is not None and model.name == "flexible"
    target: Target
    if request.indicator_names:
        target = poverty_map(survey, request, gini_covers=is_flexible and request.transform == "log-shift")
    else:
        remedy = "leave out --size" if population.is_by_area else "give the covariates' means in --population instead"
        survey.notices.extend(geometric_mean_notices(survey))
        survey.notices.extend(finite_population_notices(population, survey.design, remedy))
        target = AreaMeans(survey, scale_sample(survey), population.means(), survey.listed_clusters())
    sample = target.sample

    def advice(chosen: Model) -> Advice:
        return unit_advice(survey, chosen.name, request)

    if model is not None and is_flexible:
        return flexible_problem(model, target, advice(model), request)
    if sample.clusters is not None:
        return _clustered(normal, target, advice(normal), sample.clusters)
    if model is not None and model.name == "normal":
        return _normal(model, target, advice(model))
    ties = find_ties(target.survey, sample)
    pilot = fit_pilot(sample, ties.floor)
    reason = reason_against_mixture(target.survey, sample, ties, pilot) if model is None else None
    if reason is None:
        model = model or MODELS[0]
        return _mixture(model, target, advice(model), ties, pilot)
    survey.notices.append(reason)
    return _normal(normal, target, advice(normal), pilot)


def _normal(model: Model, target: Target, advice: Advice, mixture: Pilot | None = None) -> Problem:
    sample = target.sample

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        area_variance = stan["area_variance"][:, None]
        error_variance = stan["error_variance"][:, None]
        effects = normal_effects(sample, stan["coefficients"], area_variance, error_variance, rng)
        certain = np.ones_like(error_variance)
        draws = UnitDraws(stan["coefficients"], area_variance, error_variance, error_variance, certain, effects)
        return _posterior(model, target, draws, [_error_variance(sample, stan)], [], rng, mixture)

    stan_data = {"P": sample.x.shape[1], "within_cross": sample.within_cross} | _merged_areas(sample)
    return unit_problem(model, target, stan_data, predict, advice, _NORMAL_TUNING)


def _clustered(model: Model, target: Target, advice: Advice, clusters: ClusterSums) -> Problem:
    sample = target.sample

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        error_variance = stan["error_variance"][:, None]
        draws = UnitDraws(
            stan["coefficients"],
            stan["area_variance"][:, None],
            narrow=error_variance,
            wide=error_variance,
            p_narrow=np.ones_like(error_variance),
            effects=np.empty((len(error_variance), len(sample.sampled))),
            cluster_variance=stan["cluster_variance"][:, None],
        )
        draw_area_effects(clusters, draws, rng)
        moments = int(clusters.spare > 6) + int(clusters.spare > 8)
        variance = Parameter("cluster_variance", sample.standardised.scale**2 * stan["cluster_variance"], moments, True)
        return _posterior(model, target, draws, [variance, _error_variance(sample, stan)], [], rng)

    stan_data = {
        "M": len(sample.sampled),
        "K": len(clusters.count),
        "P": sample.x.shape[1],
        "area": clusters.area + 1,
        "last_cluster": np.cumsum(np.bincount(clusters.area)),
        "cluster_count": clusters.count,
        "cluster_means": clusters.means,
        "within_cross": clusters.within_cross,
    }
    return unit_problem(model, target, stan_data, predict, advice, _NORMAL_TUNING)


def _error_variance(sample: ScaledUnits, stan: StanDraws) -> Parameter:
    df = sample.area_count.sum() - sample.x.shape[1] - (2 if sample.clusters is None else 4)
    moments = int(df > 2) + int(df > 4)
    return Parameter("error_variance", sample.standardised.scale**2 * stan["error_variance"], moments, True)


def _merged_areas(sample: ScaledUnits) -> dict[str, Any]:
    """Areas of one size enter the likelihood only through the cross products of their means, which a few rows keep."""
    sizes, size_of, counts = np.unique(sample.area_count.round(9), return_inverse=True, return_counts=True)
    columns = sample.area_means.shape[1]
    kept = counts[size_of] <= columns
    merged = np.flatnonzero(counts > columns)
    roots = [np.linalg.qr(sample.area_means[size_of == k], mode="r") for k in merged]
    area_count = np.append(sample.area_count[kept], np.repeat(sizes[merged], columns))
    return {
        "M": len(area_count),
        "area_count": area_count,
        "areas_alike": np.append(np.ones(kept.sum()), np.repeat(counts[merged] / columns, columns)),
        "area_means": np.vstack([sample.area_means[kept], *roots]),
    }


def _mixture(model: Model, target: Target, advice: Advice, ties: Ties, pilot: Pilot) -> Problem:
    sample = target.sample

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        scales = (stan[name][:, None] for name in ("area_variance", "narrow_variance", "wide_variance", "p_narrow"))
        area_variance, narrow, wide, p_narrow = scales
        draws = UnitDraws(stan["coefficients"], area_variance, narrow, wide, p_narrow, stan["area_effect"].copy())
        jump_between_peaks(sample, draws, rng)
        failures = ties.failures(target.survey, draws.narrow, pilot.log_likelihood)
        return _posterior(model, target, draws, _components(model, sample, stan), failures, rng)

    stan_data = {"M": len(sample.sampled), "P": sample.x.shape[1], "N": len(sample.y), "area": sample.area + 1}
    stan_data |= {"x": sample.x, "y": sample.y, "weight": sample.weight, "variance_floor": ties.floor}
    # With many units the pilot's scales are close, and leave the warm-up little to learn.
    tuning = Tuning(warmup=100 if len(sample.y) > _MANY_UNITS else 300, target_acceptance=0.85)
    return unit_problem(model, target, stan_data | pilot.stan_data, predict, advice, tuning, ties.floor)


def _components(model: Model, sample: ScaledUnits, stan: StanDraws) -> list[Parameter]:
    """The error components under the paper's labels: in `mixture` the primary one is the heavier."""
    narrow, wide = (sample.standardised.scale**2 * stan[f"{name}_variance"] for name in ("narrow", "wide"))
    ordered = model.name == "contaminated"
    swap = (stan["p_narrow"] < 0.5) & (not ordered)
    return [
        Parameter("primary_variance", np.where(swap, wide, narrow), 2 if ordered else 0, is_scale=True),
        Parameter("secondary_variance", np.where(swap, narrow, wide), 0, is_scale=True),
        Parameter("primary_share", np.where(swap, 1 - stan["p_narrow"], stan["p_narrow"]), is_scale=True),
    ]


def _posterior(
    model: Model,
    target: Target,
    draws: UnitDraws,
    error_parameters: list[Parameter],
    failures: list[str],
    rng: Generator,
    mixture: Pilot | None = None,
) -> Posterior:
    survey = target.survey
    sample = target.sample
    fitted = FittedModel(
        sample.standardised.coefficients(draws.coefficients),
        sample.standardised.scale**2 * draws.area_variance[:, 0],
        error_parameters,
        area_means=lambda means: draw_area_means(means, draws, rng),
        laws=lambda: nested_error_laws(survey, sample, draws, rng),
        assess=lambda: assess_unit(survey, sample, draws, model.name, rng, mixture),
        failures=failures,
    )
    return unit_posterior(target, fitted, rng)
