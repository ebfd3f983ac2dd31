"""What joining two samples asks of them, beyond what every survey is held to."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, counted, some
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Sample, Survey

_ROUNDING = 1e-12
_UNLIKE_SPREAD = 2.0
_UNLIKE_LEVEL = 2.0  # a ratio of SDs, and a gap in SDs, that suggest other units


def check_samples(samples: Survey[Amounts], weight: str) -> None:
    samples.matrix.require_intercept()
    _require_whole_terms(samples)
    if samples.nonprob is not None:
        _check_sizes(samples.sample, samples.nonprob, weight)
        _compare_responses(samples.sample, samples.nonprob, samples.matrix.formula.response)


def residuals_within_areas(samples: Survey[Amounts]) -> Floats:
    """Of the survey's weighted regression. What the covariates explain of a cluster costs the model nothing."""
    design = samples.design
    weight = design.kish_weights()[:, None]
    both = np.column_stack([samples.sample.x[:, samples.population.known], samples.response.modelled])
    deviations = both - design.totals(weight * both)[design.area] / design.totals(weight)[design.area]
    spread = deviations[:, :-1].std(axis=0)
    varies = spread > _ROUNDING * np.abs(both[:, :-1]).max(axis=0)
    x = deviations[:, :-1][:, varies] / spread[varies]
    y = deviations[:, -1]
    return y - x @ np.linalg.lstsq(np.sqrt(weight) * x, np.sqrt(weight[:, 0]) * y, rcond=None)[0]


def _require_whole_terms(samples: Survey[Amounts]) -> None:
    """A term with only some of its means is a slip, which would otherwise drop the term unseen."""
    given = samples.population.known
    terms = np.array(samples.matrix.terms)
    lacking = ~given & np.isin(terms, terms[given])
    if lacking.any():
        names = some((f"'{name}'" for name in np.array(samples.matrix.names)[lacking]), 12)
        raise InputError(
            f"{samples.population.source} has the area means of only some columns of "
            f"{some(dict.fromkeys(terms[lacking]))}. Add {names}, or remove the others."
        )


def _check_sizes(survey: Sample[Amounts], nonprob: Sample[Amounts], weight: str) -> None:
    total = survey.design.weight.sum()
    units = len(nonprob.response.modelled)
    remedy = "Give weights that add up to the size of the population, not weights scaled to the sample."
    if total <= units:
        raise InputError(
            f"{survey.source}: column '{weight}' adds up to a population of {total:,.6g}, which is no larger "
            f"than the {counted(units, 'unit')} of {nonprob.source}. {remedy}"
        )
    if survey.design.weight.mean() < 1.01:
        survey.notify(f"column '{weight}' averages {survey.design.weight.mean():.3g}, as in a census. {remedy}")


def _compare_responses(survey: Sample[Amounts], nonprob: Sample[Amounts], name: str) -> None:
    first = survey.response.modelled
    second = nonprob.response.modelled
    if np.array_equal(first, second) and np.array_equal(survey.design.area, nonprob.design.area):
        raise InputError(
            f"{nonprob.source} holds the same units as {survey.source}, which would count twice. "
            "Give the non-probability sample as --nonprob."
        )
    spreads = sorted([first.std(), second.std()])
    if spreads[1] > _UNLIKE_SPREAD * spreads[0] or abs(first.mean() - second.mean()) > _UNLIKE_LEVEL * spreads[1]:
        nonprob.notify(
            f"'{name}' has mean {second.mean():.4g} and SD {second.std():.4g}, against {first.mean():.4g} and "
            f"{first.std():.4g} in {survey.source}. Are the units the same?"
        )
