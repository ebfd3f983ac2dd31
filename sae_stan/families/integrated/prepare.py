"""From the samples to a problem for the sampler."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.errors import some
from sae_stan.families.advice import advice_for_amounts
from sae_stan.families.contract import Model, Problem, StanDraws
from sae_stan.families.integrated.assess import assess_survey, posterior_rmse, survey_total
from sae_stan.families.integrated.draws import collect_draws
from sae_stan.families.integrated.estimates import build_layout, draw_estimates, find_targets, percentile_levels
from sae_stan.families.integrated.parameters import list_parameters
from sae_stan.families.integrated.plain import plain_input
from sae_stan.families.integrated.samples import check_samples, residuals_within_areas
from sae_stan.families.integrated.scaled import scale_samples
from sae_stan.families.integrated.spec import SINGLE_AREA, IntegratedRequest, traits_of
from sae_stan.families.integrated.stan_data import TUNING, program_data
from sae_stan.families.integrated.structural import fit_line
from sae_stan.families.integrated.weighting import (
    Weighting,
    equal_weights,
    propensity_weights,
    warn_of_weights,
    weighting_tables,
)
from sae_stan.results.advice import Advice
from sae_stan.results.loo import signature
from sae_stan.results.posterior import Assessment, Basis, Posterior
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.effective import allow_for_clusters, correlation_details, effective_size_notices
from sae_stan.survey.likeness import column_mismatches
from sae_stan.survey.records import Sample, Survey


def prepare(samples: Survey[Amounts], model: Model, request: IntegratedRequest) -> Problem:
    traits = traits_of(model)
    levels = percentile_levels(request.percentiles)
    exponents = traits.exponents
    has_population = request.population is not None or request.census is not None
    if not has_population:
        samples = _without_means(samples)
    check_samples(samples, request.weight)
    if request.cluster is not None:
        samples = samples.with_design(allow_for_clusters(samples.design, [(residuals_within_areas(samples), 1)]))
        samples.notices.extend(effective_size_notices(samples.design))
    joined, weighting, overall_mean = _weigh(model, samples, request.propensity)
    scaled = scale_samples(samples, joined, exponents)
    targets = find_targets(samples, joined, levels, exponents)
    samples.notices.extend(_explain(model, samples, has_population))

    variant = SINGLE_AREA if samples.has_no_areas and model.variants else None
    form = traits.single_area_form if variant and traits.single_area_form else traits.form
    line = fit_line(samples, joined, scaled) if joined and form == "structural" else None

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        draws = collect_draws(scaled, stan, rng)
        estimates = samples.response.transform.back(draw_estimates(targets, scaled, draws, rng))

        def assess() -> Assessment:
            pointwise, measures = assess_survey(samples, scaled, draws, exponents, rng)
            measures["PRMSE"] = posterior_rmse(
                estimates[:, :, 0], float(samples.response.transform.back(np.array(overall_mean)))
            )
            tables = weighting_tables(samples, joined, weighting) if joined and weighting else {}
            totals = [survey_total(samples, scaled, draws, has_own_level=traits.survey_sets_level)]
            basis = {"weights": Basis(True, signature(samples.design.kish_weights()))}
            basis["use of clusters"] = Basis(request.cluster is not None)
            mismatches = column_mismatches(samples, parameters, samples.response.effect_of)
            details = line.details if line else correlation_details(samples.design)
            return Assessment(pointwise, totals, tables, measures, details, basis=basis, mismatches=mismatches)

        parameters = list_parameters(form, samples, scaled, draws, stan, rng)
        return Posterior(estimates, parameters, assess, line.failures(stan["slope"]) if line else [])

    stan_data = program_data(form, scaled, exponents, line.stan_data if line else None)
    return Problem(
        model,
        samples.response.name,
        stan_data,
        build_layout(samples, scaled, levels),
        predict,
        _advice(model, samples),
        variant,
        TUNING[form],
        plain=lambda: plain_input(samples, joined, scaled, targets),
    )


def _without_means(samples: Survey[Amounts]) -> Survey[Amounts]:
    """With no population every term acts through the weights, even one that describes areas."""
    means = np.full_like(samples.population.known_means, np.nan)
    means[:, 0] = 1
    return replace(samples, population=replace(samples.population, known_means=means))


def _advice(model: Model, samples: Survey[Amounts]) -> Advice:
    advice = advice_for_amounts(samples.response.as_read, samples.sample.design.area, is_weighted=True)
    if samples.has_no_areas:
        direct = "Use the survey's weighted mean: `sae-stan direct` gives it, for an area column that holds one code."
        advice = replace(
            Advice.alike(direct), curve=advice.curve, range=advice.range and replace(advice.range, remedy=None)
        )
    if not traits_of(model).exponents:  # one of the paper's models
        return replace(Advice.alike("Use --model shift, which keeps to the survey's level."), range=advice.range)
    return advice


def _weigh(model: Model, samples: Survey[Amounts], link: str) -> tuple[Sample[Amounts] | None, Weighting | None, float]:
    """The non-probability sample as the model uses it, if it does, and PRMSE's target.

    The target takes the propensity weights under every model, so that the models compare.
    """
    survey = samples.sample
    nonprob = samples.nonprob
    overall_mean = float(np.average(survey.response.modelled, weights=survey.design.weight))
    if nonprob is None:
        return None, None, overall_mean
    weighting = propensity_weights(samples, nonprob, link)
    overall_mean = (overall_mean + float(np.average(nonprob.response.modelled, weights=weighting.weight))) / 2
    if not traits_of(model).uses_nonprob:
        return None, None, overall_mean
    if traits_of(model).equal_weights:
        return nonprob, equal_weights(survey, nonprob), overall_mean
    nonprob = replace(nonprob, design=replace(nonprob.design, weight=weighting.weight))
    warn_of_weights(samples, nonprob)
    return nonprob, weighting, overall_mean


def _explain(model: Model, samples: Survey[Amounts], has_population: bool) -> list[str]:
    """Which terms do what, and the caveat on the paper's models."""
    terms = dict(zip(samples.matrix.terms[1:], samples.population.known[1:], strict=True))
    known, unknown = (some([term for term in terms if terms[term] == given], 12) for given in (True, False))
    if not traits_of(model).exponents:
        caveat = (
            f"Model '{model.name}' is as published, and its intervals can be far too narrow: it takes the survey's "
            "covariate means as known and its weights as precisions, and its percentiles ignore the spread of the "
            "covariates. Prefer --model shift."
        )
        surveyed = f"The population lacks the means of {unknown}, so the survey's stand in."
        return [caveat, surveyed] if has_population and unknown else [caveat]
    roles = [f"Terms in the model of the response, with means from the population: {known}."] if known else []
    if unknown:
        role = "are left out" if not traits_of(model).uses_nonprob else "act through the weights alone"
        roles.append(f"Terms that {role}, as no population gives their area means: {unknown}.")
    return [" ".join(roles)] if roles else []
