"""The model checks, on the scale of the incomes: does the model give back the sample's own indicators?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, spaced
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.families.unit.spec import ADDITIVE
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.posterior import Pointwise, Total
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_REPLICATES = 200


def in_incomes(pointwise: Pointwise, income: Amounts) -> Pointwise:
    observed = income.as_read[pointwise.observations.chosen, None]
    return replace(
        pointwise, observed=observed, replicated=income.transform.back(pointwise.replicated), variables=[income.name]
    )


def indicator_totals(
    survey: Survey[Amounts],
    laws: AreaLaws,
    indicators: Indicators,
    weight: Floats,
    rng: Generator,
) -> list[Total]:
    """Each indicator over the whole sample, less its mean over replicates of that sample."""
    draws = spaced(len(laws), _REPLICATES)
    income = survey.response.as_read
    expected = {name: np.zeros(len(income)) for name in indicators.names if name in ADDITIVE}
    pooled = np.empty((len(draws), len(indicators.names)))
    for block in blocks(len(pooled), len(income)):
        replicated = _replicate(survey, laws, draws[block], rng)
        pooled[block] = indicators.of(replicated, weight)
        for name in expected:
            expected[name] += indicators.each_household(name, replicated).sum(axis=0) / len(pooled)
    gaps = indicators.of(income[None], weight)[0] - pooled.mean(axis=0)
    totals = []
    for name, gap, spread in zip(indicators.names, gaps, pooled.std(axis=0), strict=True):
        if name in expected:
            residuals = indicators.each_household(name, income) - expected[name]
            totals.append(mean_residual(name, residuals, weight, survey.design.cluster))
        else:  # it is no sum over households, so the replicates give its standard error
            totals.append(Total(name, float(gap), float(spread)))
    return totals


def _replicate(survey: Survey[Amounts], laws: AreaLaws, draws: Integers, rng: Generator) -> Floats:
    """Incomes (draw, unit), with fresh errors and fresh cluster effects."""
    design = survey.design
    errors = laws.errors.subset(draws).draw(len(design.area), rng)
    if design.cluster is not None:
        effects = np.sqrt(laws.cluster_variance[draws]) * rng.standard_normal((len(draws), len(design.cluster_area)))
        errors += effects[:, design.cluster]
    return survey.response.transform.back(laws.respond(draws, survey.sample.x, design.area, errors))
