"""From the tables to a problem for the sampler."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.errors import InputError, some
from sae_stan.families.catalog import Model, find_model
from sae_stan.families.integrated.assess import assess_survey, posterior_rmse
from sae_stan.families.integrated.draws import collect_draws
from sae_stan.families.integrated.estimates import build_layout, draw_estimates, find_targets, percentile_levels
from sae_stan.families.integrated.models import NEED_AREAS, SINGLE_AREA, WITH_EXPONENTS, WITHOUT_NONPROB
from sae_stan.families.integrated.parameters import list_parameters
from sae_stan.families.integrated.samples import Sample, Samples, read_samples
from sae_stan.families.integrated.scaled import scale_samples
from sae_stan.families.integrated.stan_data import TUNING, program_data
from sae_stan.families.integrated.structural import fit_line
from sae_stan.families.integrated.weighting import (
    LINKS,
    Weighting,
    equal_weights,
    propensity_weights,
    warn_of_weights,
    weighting_tables,
)
from sae_stan.families.problem import Problem, StanDraws
from sae_stan.results.posterior import Assessment, Posterior
from sae_stan.tables.inputs import Inputs, Source

_WITH_EQUAL_WEIGHTS = ("unweighted-discount", "structural")


def prepare(
    inputs: Inputs,
    model_name: str | None,
    *,
    data: Source,
    formula: str,
    weight: str,
    nonprob: Source | None = None,
    area: str | None = None,
    population: Source | None = None,
    percentiles: str | Sequence[float] | None = None,
    propensity: str = "logit",
) -> Problem:
    model = find_model("integrated", "discount" if model_name is None and area is None else model_name)
    _check_options(model, nonprob is not None, area, propensity)
    levels = percentile_levels(percentiles)
    exponents = model.name in WITH_EXPONENTS
    samples = read_samples(inputs, data, nonprob, population, formula, weight, area)
    joined, weighting, overall_mean = _weigh(model, samples, propensity)
    scaled = scale_samples(samples, joined, exponents)
    targets = find_targets(samples, joined, levels, exponents)
    inputs.notices.extend(_explain(model, samples, population is not None))

    variant = SINGLE_AREA if samples.single_area and model.variants else None
    form = str((model.variants[variant] if variant else model.choices)["form"])
    line = fit_line(samples, joined, scaled) if joined and model.choices["structural"] else None

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        draws = collect_draws(scaled, stan, rng)
        estimates = draw_estimates(targets, scaled, draws, rng)

        def assess() -> Assessment:
            pointwise, measures = assess_survey(samples, scaled, draws, exponents, rng)
            measures["PRMSE"] = posterior_rmse(estimates[:, :, 0], overall_mean)
            tables = weighting_tables(samples, joined, weighting) if joined and weighting else {}
            return Assessment(pointwise, tables, measures, line.details if line else {})

        with np.errstate(over="ignore"):
            reported = np.exp(estimates) if samples.design.formula.log_response else estimates
        parameters = list_parameters(form, samples, scaled, draws, stan, rng)
        return Posterior(reported, parameters, assess, line.failures(stan["slope"]) if line else [])

    stan_data = program_data(form, scaled, exponents, line.stan_data if line else None)
    tuning = TUNING["structural" if line else form]
    return Problem(model, stan_data, build_layout(samples, scaled, levels), predict, variant, tuning)


def _check_options(model: Model, has_nonprob: bool, area: str | None, link: str) -> None:
    if link not in LINKS:
        raise InputError(f"--propensity must be {' or '.join(LINKS)}, not '{link}'.")
    if not has_nonprob and model.name not in WITHOUT_NONPROB:
        raise InputError(f"Model '{model.name}' needs --nonprob. For the survey alone, use --model survey-only.")
    if area is None and model.name in NEED_AREAS:
        raise InputError(f"Model '{model.name}' compares areas, so it needs --area. For one, use --model discount.")


def _weigh(model: Model, samples: Samples, link: str) -> tuple[Sample | None, Weighting | None, float]:
    """The non-probability sample as the model uses it, if it does, and PRMSE's target.

    The target takes the propensity weights under every model, so that the models compare.
    """
    survey = samples.survey
    nonprob = samples.nonprob
    overall_mean = float(np.average(survey.response, weights=survey.weight))
    if nonprob is None:
        return None, None, overall_mean
    weighting = propensity_weights(samples, nonprob, link)
    overall_mean = (overall_mean + float(np.average(nonprob.response, weights=weighting.weight))) / 2
    if model.name in WITHOUT_NONPROB:
        return None, None, overall_mean
    if model.name in _WITH_EQUAL_WEIGHTS:
        return nonprob, equal_weights(survey, nonprob), overall_mean
    nonprob = replace(nonprob, weight=weighting.weight)
    warn_of_weights(samples, nonprob)
    return nonprob, weighting, overall_mean


def _explain(model: Model, samples: Samples, has_population: bool) -> list[str]:
    """Which terms do what, and the caveat on the paper's models."""
    terms = dict(zip(samples.design.terms[1:], samples.known[1:], strict=True))
    known, unknown = (some([term for term in terms if terms[term] == given], 12) for given in (True, False))
    if model.name not in WITH_EXPONENTS:
        caveat = (
            f"Model '{model.name}' is as published, and its intervals can be far too narrow: it takes the survey's "
            "covariate means as known and its weights as precisions, and its percentiles ignore the spread of the "
            "covariates. Prefer --model shift."
        )
        surveyed = f"--population lacks the means of {unknown}, so the survey's stand in."
        return [caveat, surveyed] if has_population and unknown else [caveat]
    roles = [f"Terms in the model of the response, with means from --population: {known}."] if known else []
    if unknown:
        role = "are left out" if model.name in WITHOUT_NONPROB else "act through the weights alone"
        roles.append(f"Terms that {role}, as no --population gives their area means: {unknown}.")
    return [" ".join(roles)] if roles else []
