"""The rows of the estimates, with the sample's own shares beside them."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.families.prevalence.rows import distinct
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.families.prevalence.survey_data import SurveyData
from sae_stan.results.layout import Keys, Layout, Quantity


def prevalence_layout(survey: SurveyData) -> Layout:
    areas = len(survey.areas)
    quantities = [Quantity(PREVALENCE, "prevalence", 0, 1)]
    columns = _direct(survey, survey.sample.area, survey.population.area, areas)[:, :, None]
    subgroups = survey.subgroups
    if subgroups is not None:
        count = len(subgroups.labels)
        # A region's figure would need the subgroup's own sizes, and a table of regions has the areas'.
        quantities += [
            Quantity(f"{PREVALENCE}[{subgroups.column}={label}]", "subgroup rate", 0, 1, combines="never")
            for label in subgroups.labels
        ]
        each: Floats = np.full((3, areas * count), np.nan)
        if subgroups.sampled is not None:
            sampled = survey.sample.area * count + subgroups.sampled
            each = _direct(survey, sampled, survey.population.area * count + subgroups.listed, areas * count)
        columns = np.concatenate([columns, each.reshape(3, areas, count)], axis=2)
    n, direct, direct_se = columns
    return Layout(Keys(survey.areas.codes), quantities, n, direct, direct_se)


def _direct(survey: SurveyData, domain: Integers, listed_domain: Integers, domains: int) -> Floats:
    """Three rows: each domain's sample size, its Hajek (weighted) share, and that share's linearised error."""
    successes = survey.outcomes.successes
    trials = survey.outcomes.trials
    n = group_sums(trials, domain, domains)
    relative = survey.survey_weight / group_sums(survey.survey_weight * trials, domain, domains)[domain]
    share = np.minimum(group_sums(relative * successes, domain, domains), 1)
    own = share[domain]
    if survey.cluster is None:
        squares = relative**2 * (successes * (1 - own) ** 2 + (trials - successes) * own**2)
        variance = group_sums(squares, domain, domains)
        # An effective sample size has the corrections in it already.
        are_people = group_sums(1.0 * ~survey.outcomes.whole, domain, domains) == 0
        variance[are_people] *= _small_sample_factor(n)[are_people]
        if survey.finite:
            size = group_sums(survey.sizes, listed_domain, domains)
            corrected = are_people & (size >= n) & (n > 0)
            variance[corrected] *= 1 - n[corrected] / size[corrected]
    else:
        first, unit = distinct(domain, survey.cluster)
        scores = group_sums(relative * (successes - trials * own), unit, len(first))
        clusters = np.bincount(domain[first], minlength=domains)
        variance = group_sums(scores**2, domain[first], domains) * _small_sample_factor(clusters)
    return np.array([n, np.where(n > 0, share, np.nan), np.where(n > 0, np.sqrt(variance), np.nan)])


def _small_sample_factor(units: Floats | Integers) -> Floats:
    return np.where(units > 1, units / np.maximum(units - 1, 1), np.nan)
