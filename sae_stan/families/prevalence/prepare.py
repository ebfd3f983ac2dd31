"""Assemble a prevalence problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from dataclasses import replace

from numpy.random import Generator

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.families.prevalence.assess import assess_prevalence
from sae_stan.families.prevalence.cells import collapse_population
from sae_stan.families.prevalence.direct import prevalence_layout
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.estimates import poststratify
from sae_stan.families.prevalence.pilot import fit_pilot
from sae_stan.families.prevalence.scaled import ScaledSample, scale_sample
from sae_stan.families.prevalence.spec import MODELS, PrevalenceRequest
from sae_stan.families.prevalence.survey_data import SurveyData, read_survey
from sae_stan.families.shared.advice import BEHIND_THE_WEIGHTS, by_way_of_direct, whole_population_notices
from sae_stan.results.advice import ADD_A_CURVE, Advice
from sae_stan.results.posterior import Parameter, Posterior
from sae_stan.tables.inputs import Inputs


def prepare(inputs: Inputs, model: Model | None, request: PrevalenceRequest) -> Problem:
    survey = read_survey(inputs, request)
    sample = scale_sample(survey)
    cells = collapse_population(survey)
    if survey.finite:
        areas = len(survey.areas)
        sampled = group_sums(survey.outcomes.trials, survey.sample.area, areas)
        sizes = group_sums(survey.sizes, survey.population.area, areas)
        inputs.notices.extend(whole_population_notices(survey.areas, sampled, sizes, "pass --infinite-population"))

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        def matrix(name: str) -> Floats:
            return stan[name].reshape(len(stan[name]), -1)

        clusters = matrix("cluster_effect") if sample.clustered else None
        draws = PrevalenceDraws(matrix("coefficients"), matrix("area_effect"), clusters, matrix("sds"))
        return Posterior(
            estimates=poststratify(survey, sample, cells, draws, rng),
            parameters=_parameters(survey, sample, draws),
            assess=lambda: assess_prevalence(survey, sample, draws, rng),
        )

    return Problem(
        model or MODELS[0],
        survey.outcomes.name,
        sample.stan_data | fit_pilot(sample),
        prevalence_layout(survey),
        predict,
        _advice(request),
        variant="clustered" if sample.clustered else None,
        tuning=Tuning(warmup=300, target_acceptance=0.85),
    )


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


def _parameters(survey: SurveyData, sample: ScaledSample, draws: PrevalenceDraws) -> list[Parameter]:
    coefficients = sample.scaling.coefficients(draws.coefficients)
    fixed = [Parameter(name, values) for name, values in zip(survey.column_names, coefficients.T, strict=True)]
    clusters = ["cluster"] if sample.clustered else []
    factors = [f"varying_{name}" if name in ("area", *clusters) else name for name in survey.varying.names]
    sds = zip(["area", *factors, *clusters], draws.sds.T, strict=True)
    return fixed + [Parameter(f"{name}_sd", values, is_scale=True) for name, values in sds]
