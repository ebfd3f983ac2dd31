"""What the model checks and `compare` need, and the table of varying effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from sae_stan.arrays import Floats, blocks, spaced
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.left_out import leave_rows_out
from sae_stan.families.prevalence.scaled import ScaledSample
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.families.prevalence.survey_data import SurveyData
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.loo import REPLICATE_DRAWS, choose_observations, signature
from sae_stan.results.posterior import Assessment, Basis, Pointwise, Total

_DENSITY_DRAWS = 1000


def assess_prevalence(survey: SurveyData, sample: ScaledSample, draws: PrevalenceDraws, rng: Generator) -> Assessment:
    rates = _fitted_rates(sample, draws.subset(spaced(len(draws), REPLICATE_DRAWS)))
    pointwise = _pointwise(survey, sample, draws.subset(spaced(len(draws), _DENSITY_DRAWS)), rates, rng)
    # Sorted, since rows with the same answer are interchangeable and their order must not matter.
    weights = Basis(bool(np.ptp(survey.survey_weight) > 0), signature(sample.weight))
    tables = {"effects": _effects_table(survey, draws)} if survey.varying.names else {}
    return Assessment(pointwise, [_total(survey, rates)], tables, basis={"weights": weights})


def _fitted_rates(sample: ScaledSample, draws: PrevalenceDraws) -> Floats:
    """Each row's posterior mean rate, with the clusters averaged out as they are in the estimates."""
    sums = np.zeros(len(sample.trials))
    for block in blocks(len(draws), len(sums)):
        few = draws.subset(block)
        sums += few.rates(sample.cells.logits(few.coefficients, few.area_effect)).sum(axis=1)
    return sums[sample.cell] / len(draws)


def _total(survey: SurveyData, rates: Floats) -> Total:
    trials = survey.outcomes.trials
    people = survey.survey_weight * trials
    residuals = survey.outcomes.successes / trials - rates
    total = mean_residual(PREVALENCE, residuals, people, survey.cluster)
    # With a rare outcome, heavily weighted rows may hold no case at all, and their residuals then hide the error.
    binomial_error = float(np.sqrt(people**2 @ (rates * (1 - rates) / trials)) / people.sum())
    # With nothing to weigh people unequally, the intercept makes the residuals add up to zero.
    is_forced = survey.cluster is None and bool(np.ptp(survey.survey_weight) == 0)
    return replace(total, standard_error=max(total.standard_error, binomial_error), is_forced=is_forced)


def _pointwise(
    survey: SurveyData, sample: ScaledSample, draws: PrevalenceDraws, rates: Floats, rng: Generator
) -> Pointwise:
    """Observations and replicates are shares of their rows, so that rows of different sizes compare."""
    outcomes = survey.outcomes
    codes = np.array(survey.areas.codes, dtype=object)[survey.sample.area]
    # Single precision, so that a file that was saved again with fewer digits is the same data.
    counts = {"y": outcomes.successes.astype(np.float32), "n": outcomes.trials.astype(np.float32)}
    observations = choose_observations(pd.DataFrame({"area": codes} | counts), "row")
    chosen = observations.chosen
    left_out = leave_rows_out(outcomes, sample, draws, chosen, rates, rng)
    chance = expit(left_out.logits.T[spaced(len(draws), REPLICATE_DRAWS)])
    trials = outcomes.trials[chosen]
    whole_trials = np.maximum(np.floor(trials + rng.random(chance.shape)), 1).astype(np.int64)  # rounded at random
    return Pointwise(
        observations,
        pd.DataFrame({"observation": survey.row_numbers[chosen], "area": codes[chosen]}),
        left_out.log_density.T,
        (outcomes.successes[chosen] / trials)[:, None],
        (rng.binomial(whole_trials, chance) / whole_trials)[..., None],
        [outcomes.name],
        left_out.log_contribution.T,
        sample.weight[chosen],
    )


def _effects_table(survey: SurveyData, draws: PrevalenceDraws) -> pd.DataFrame:
    varying = survey.varying
    effects = draws.coefficients[:, len(survey.column_names) :]
    names = {
        "factor": [varying.names[k] for k in varying.factor[: varying.sampled]],
        "level": varying.labels[: varying.sampled],
    }
    return pd.DataFrame(names, dtype=str).assign(mean=effects.mean(axis=0), sd=effects.std(axis=0, ddof=1))
