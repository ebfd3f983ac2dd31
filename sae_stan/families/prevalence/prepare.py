"""Assemble a prevalence problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, counted
from sae_stan.families.advice import BEHIND_THE_WEIGHTS, by_way_of_direct, finite_population_notices
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.families.prevalence.assess import assess_prevalence
from sae_stan.families.prevalence.cells import collapse_population, seen_weights
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.estimates import poststratify, prevalence_layout
from sae_stan.families.prevalence.pilot import fit_pilot
from sae_stan.families.prevalence.plain import plain_input
from sae_stan.families.prevalence.scaled import ScaledOutcomes, scale_sample
from sae_stan.families.prevalence.spec import PrevalenceRequest
from sae_stan.families.prevalence.varying import number_levels
from sae_stan.results.advice import ADD_A_CURVE, Advice
from sae_stan.results.posterior import Parameter, Posterior
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.population import ListedClusters
from sae_stan.survey.records import Survey

_FEWEST_AREAS = 3


def prepare(survey: Survey[Outcomes], model: Model, request: PrevalenceRequest) -> Problem:
    population = survey.population
    count = survey.design.count
    if np.count_nonzero(count) < _FEWEST_AREAS:
        raise InputError(
            f"{survey.sample.source} has a sample in {counted(int(np.count_nonzero(count)), 'area')}, and at least "
            f"{_FEWEST_AREAS} are needed to learn how areas differ. Check --area and any --where."
        )
    survey.matrix.require_intercept()
    survey.require_cluster_effects(request.cluster)
    is_finite = population.sizes is not None and not request.infinite_population
    if is_finite:
        population.hold_sizes(count, ", or pass --infinite-population", survey.notices)
        survey.notices.extend(finite_population_notices(population, survey.design, "pass --infinite-population"))
    listed_x = population.cells().at(slice(None))
    sample = scale_sample(survey, number_levels(survey))
    clusters = _listed_clusters(survey)
    seen = seen_weights(survey) if is_finite else None
    cells = collapse_population(survey, listed_x, sample.varying, clusters, seen)

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        def matrix(name: str) -> Floats:
            return stan[name].reshape(len(stan[name]), -1)

        cluster_effect = matrix("cluster_effect") if sample.clustered else None
        draws = PrevalenceDraws(matrix("coefficients"), matrix("area_effect"), cluster_effect, matrix("sds"))
        estimates = poststratify(survey, sample, cells, draws, rng)
        parameters = _parameters(survey, sample, draws)
        return Posterior(estimates, parameters, lambda: assess_prevalence(survey, sample, draws, parameters, rng))

    return Problem(
        model,
        survey.response.name,
        sample.stan_data | fit_pilot(sample),
        prevalence_layout(survey, is_finite),
        predict,
        _advice(request),
        variant="clustered" if sample.clustered else None,
        tuning=Tuning(warmup=300, target_acceptance=0.85),
        plain=lambda: plain_input(survey, sample, clusters, seen),
    )


def _listed_clusters(survey: Survey[Outcomes]) -> ListedClusters | None:
    try:
        return survey.listed_clusters()
    except InputError as error:  # scripts that pass such a census must go on running
        survey.notices.append(
            f"{error} Each area is taken to hold many clusters, so one with few has too short an interval."
        )
        return None


def _advice(request: PrevalenceRequest) -> Advice:
    is_weighted = request.weight is not None
    if request.trials is None:
        remedy = by_way_of_direct(is_weighted)
    else:
        remedy = (
            "The counts do not vary as those of a simple random sample do. If they come from a complex survey, use "
            "the effective sample sizes that `sae-stan direct` gives."
        )
    advice = replace(Advice.alike(remedy), curve=ADD_A_CURVE, total=BEHIND_THE_WEIGHTS if is_weighted else remedy)
    if request.trials is not None and request.cluster is None:
        clusters = f"If an area's rows are different clusters, name them with --cluster. {remedy}"
        return replace(advice, more_varied=clusters, spread_by_precision=clusters)
    return advice


def _parameters(survey: Survey[Outcomes], sample: ScaledOutcomes, draws: PrevalenceDraws) -> list[Parameter]:
    coefficients = sample.scaling.coefficients(draws.coefficients)
    fixed = [Parameter(name, values) for name, values in zip(survey.matrix.names, coefficients.T, strict=True)]
    clusters = ["cluster"] if sample.clustered else []
    factors = [f"varying_{name}" if name in ("area", *clusters) else name for name in sample.varying.names]
    sds = zip(["area", *factors, *clusters], draws.sds.T, strict=True)
    return fixed + [Parameter(f"{name}_sd", values, is_scale=True) for name, values in sds]
