"""What the model checks and `compare` need, and the table of varying effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit, logit

from sae_stan.arrays import Floats, blocks, spaced
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.left_out import leave_rows_out
from sae_stan.families.prevalence.scaled import ScaledOutcomes
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.loo import REPLICATE_DRAWS, choose_observations, signature
from sae_stan.results.posterior import Assessment, Basis, Mismatch, Parameter, Pointwise, Total
from sae_stan.survey.likeness import column_mismatches, effect_mismatch
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.records import Survey

_DENSITY_DRAWS = 1000


def assess_prevalence(
    survey: Survey[Outcomes],
    sample: ScaledOutcomes,
    draws: PrevalenceDraws,
    parameters: list[Parameter],
    rng: Generator,
) -> Assessment:
    rates = _fitted_rates(sample, draws.subset(spaced(len(draws), REPLICATE_DRAWS)))
    pointwise = _pointwise(survey, sample, draws.subset(spaced(len(draws), _DENSITY_DRAWS)), rates, rng)
    # Sorted, since rows with the same answer are interchangeable and their order must not matter.
    weights = Basis(not survey.design.is_even, signature(sample.weight))
    tables = {"effects": _effects_table(sample, draws)} if survey.varying else {}
    mismatches = _mismatches(survey, sample, draws, parameters, rates)
    return Assessment(pointwise, [_total(survey, rates)], tables, basis={"weights": weights}, mismatches=mismatches)


def _mismatches(
    survey: Survey[Outcomes], sample: ScaledOutcomes, draws: PrevalenceDraws, parameters: list[Parameter], rates: Floats
) -> list[Mismatch]:
    def effect_of(shift: float) -> dict[str, float]:
        people = survey.design.people * survey.design.weight
        return {PREVALENCE: float(np.average(expit(logit(rates) + shift) - rates, weights=people))}

    varying = sample.varying
    effects = np.zeros(len(varying.labels))
    effects[: varying.sampled] = draws.coefficients[:, len(survey.matrix.names) :].mean(axis=0)
    of_factors = [
        effect_mismatch(survey, name, effects[varying.of_sample[:, k]], effects[varying.of_population[:, k]], effect_of)
        for k, name in enumerate(varying.names)
    ]
    return [*column_mismatches(survey, parameters, effect_of), *filter(None, of_factors)]


def _fitted_rates(sample: ScaledOutcomes, draws: PrevalenceDraws) -> Floats:
    """Each row's posterior mean rate, with the clusters averaged out."""
    sums = np.zeros(len(sample.trials))
    for block in blocks(len(draws), len(sums)):
        few = draws.subset(block)
        sums += few.rates(sample.cells.logits(few.coefficients, few.area_effect)).sum(axis=1)
    return sums[sample.cell] / len(draws)


def _total(survey: Survey[Outcomes], rates: Floats) -> Total:
    trials = survey.response.trials
    people = survey.design.weight * trials
    residuals = survey.response.successes / trials - rates
    total = mean_residual(PREVALENCE, residuals, people, survey.design.cluster)
    # With a rare outcome, heavily weighted rows may hold no case at all, and their residuals then hide the error.
    binomial_error = float(np.sqrt(people**2 @ (rates * (1 - rates) / trials)) / people.sum())
    # With nothing to weigh people unequally, the intercept makes the residuals add up to zero.
    is_forced = survey.design.cluster is None and survey.design.is_even
    return replace(total, standard_error=max(total.standard_error, binomial_error), is_forced=is_forced)


def _pointwise(
    survey: Survey[Outcomes], sample: ScaledOutcomes, draws: PrevalenceDraws, rates: Floats, rng: Generator
) -> Pointwise:
    """Observations and replicates are shares of their rows, so that rows of different sizes compare."""
    outcomes = survey.response
    codes = survey.area_codes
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
        pd.DataFrame({"observation": survey.sample.rows[chosen], "area": codes[chosen]}),
        left_out.log_density.T,
        (outcomes.successes[chosen] / trials)[:, None],
        (rng.binomial(whole_trials, chance) / whole_trials)[..., None],
        [outcomes.name],
        left_out.log_contribution.T,
        sample.weight[chosen],
    )


def _effects_table(sample: ScaledOutcomes, draws: PrevalenceDraws) -> pd.DataFrame:
    varying = sample.varying
    effects = draws.coefficients[:, len(sample.scaling.scale) :]
    names = {
        "factor": [varying.names[k] for k in varying.factor[: varying.sampled]],
        "level": varying.labels[: varying.sampled],
    }
    return pd.DataFrame(names, dtype=str).assign(mean=effects.mean(axis=0), sd=effects.std(axis=0, ddof=1))
