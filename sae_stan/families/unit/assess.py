"""Outlier probabilities and leave-one-out densities."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import sparse
from scipy.special import expit

from sae_stan.arrays import Floats, Integers, blocks, group_sums, spaced
from sae_stan.families.unit.scaled import ScaledSample, UnitDraws
from sae_stan.families.unit.survey_data import SurveyData
from sae_stan.results.loo import POINTWISE_DRAWS, REPLICATE_DRAWS, choose_observations
from sae_stan.results.posterior import Assessment, Pointwise

_MANY_UNITS = 50  # one unit among this many barely moves its area's effect


def assess_unit(survey: SurveyData, sample: ScaledSample, draws: UnitDraws, errors: str, rng: Generator) -> Assessment:
    codes = np.array(survey.areas.codes, dtype=object)[survey.area]
    tables = {}
    if errors != "normal":
        p_outlier, p_secondary = _outlier_probabilities(sample, draws, errors)
        units = {"row": survey.rows, "area": codes, "p_outlier": p_outlier, "p_secondary": p_secondary}
        tables["units"] = pd.DataFrame(units).astype({"area": str})
    thinned = draws.subset(spaced(len(draws.effects), POINTWISE_DRAWS))
    return Assessment(_pointwise(survey, sample, thinned, codes, errors, rng), tables)


def _errors(sample: ScaledSample, draws: UnitDraws, units: Integers | slice) -> Floats:
    return sample.y[units] - draws.coefficients @ sample.x[units].T - draws.effects[:, sample.area[units]]


def _chance_of_wide(draws: UnitDraws, errors: Floats) -> Floats:
    narrow, wide = draws.log_density(errors)
    return expit(wide - narrow)


def _outlier_probabilities(sample: ScaledSample, draws: UnitDraws, errors: str) -> tuple[Floats, Floats]:
    """The chance of the wide component, and of the paper's second one: under `mixture`, the lighter."""
    draws = draws.subset(spaced(len(draws.effects), 2 * POINTWISE_DRAWS))
    second_is_wide = (draws.p_narrow > 0.5) | (errors == "contaminated")
    outlier = np.empty(len(sample.y))
    secondary = np.empty(len(sample.y))
    for units in blocks(len(sample.y), len(draws.effects)):
        wide = _chance_of_wide(draws, _errors(sample, draws, units))
        outlier[units] = wide.mean(axis=0)
        secondary[units] = np.where(second_is_wide, wide, 1 - wide).mean(axis=0)
    return outlier, secondary


def _pointwise(
    survey: SurveyData, sample: ScaledSample, draws: UnitDraws, codes: np.ndarray, errors: str, rng: Generator
) -> Pointwise:
    """Each unit's density given the other units of its area, with the area's effect integrated out."""
    formula = survey.design.formula
    scale = sample.standardised.scale
    as_given = np.exp(survey.response) if formula.log_response else survey.response
    # Single precision, so that y and exp(log(y)) hash alike and a log model compares with a plain one.
    observations = choose_observations(pd.DataFrame({"area": codes, "y": as_given.astype(np.float32)}), "unit")
    chosen = observations.chosen
    weight = sample.weight[observations.chosen]
    given_others = _effect_under_normal if errors == "normal" else _effect_under_mixture
    shift, variance = given_others(sample, draws, chosen, rng)
    residual = _errors(sample, draws, chosen) - shift
    log_density = np.logaddexp(*draws.log_density(residual, variance))
    contribution: Floats
    if errors == "normal":  # the log of the integral of N^w over the effect, up to a constant
        total = variance + draws.narrow / weight
        contribution = 0.5 * ((1 - weight) * np.log(draws.narrow) - np.log(total) - residual**2 / total)
    else:
        contribution = weight * log_density
    jacobian = -np.log(scale) - (survey.response[chosen] if formula.log_response else 0)

    few = spaced(len(residual), REPLICATE_DRAWS)
    is_narrow = rng.random(residual[few].shape) < draws.p_narrow[few]
    spread = np.sqrt(variance[few] + np.where(is_narrow, draws.narrow[few], draws.wide[few]))
    observed = survey.response[chosen]
    replicated = observed + scale * (spread * rng.standard_normal(spread.shape) - residual[few])
    labels = pd.DataFrame({"observation": survey.rows[chosen], "area": codes[chosen]})
    return Pointwise(
        observations,
        labels,
        log_density + jacobian,
        observed[:, None],
        replicated[..., None],
        [formula.response],
        contribution,
    )


def _effect_under_normal(
    sample: ScaledSample, draws: UnitDraws, chosen: Integers, rng: Generator
) -> tuple[Floats, Floats]:
    """The mean (less the drawn effect) and variance of each chosen unit's area effect, given the other units."""
    area = sample.area[chosen]
    weight = sample.weight[chosen]
    own = np.column_stack([sample.x[chosen], sample.y[chosen]])
    others = sample.area_count[area, None] * sample.area_means[area] - weight[:, None] * own
    variance = 1 / (1 / draws.area_variance + (sample.area_count[area] - weight) / draws.narrow)
    mean = variance * (others[:, -1] - draws.coefficients @ others[:, :-1].T) / draws.narrow
    return mean - draws.effects[:, area], variance


def _effect_under_mixture(
    sample: ScaledSample, draws: UnitDraws, chosen: Integers, rng: Generator
) -> tuple[Floats, Floats]:
    """The same, given also a draw of the other units' components, which makes the effect normal.

    Unequal weights break that argument, and large areas do not need it: there the drawn effect stands.
    """
    areas = len(sample.sampled)
    unequal = group_sums(np.abs(sample.weight - 1), sample.area, areas) > 1e-9
    integrated = ((np.bincount(sample.area) <= _MANY_UNITS) & ~unequal)[sample.area[chosen]]
    area = sample.area[chosen[integrated]]
    neighbours = np.flatnonzero(np.isin(sample.area, area))
    own = np.searchsorted(neighbours, chosen[integrated])
    cells = (np.ones(len(neighbours)), (np.arange(len(neighbours)), sample.area[neighbours]))
    membership = sparse.csr_array(cells, shape=(len(neighbours), areas))
    shift, variance = np.zeros((2, len(draws.effects), len(chosen)))
    for block in blocks(len(shift), len(neighbours)):
        part = draws.subset(block)
        errors = _errors(sample, part, neighbours)
        precision = 1 / np.where(rng.random(errors.shape) < _chance_of_wide(part, errors), part.wide, part.narrow)
        others, pull = ((values @ membership)[:, area] - values[:, own] for values in (precision, precision * errors))
        conditional = 1 / (1 / part.area_variance + np.maximum(others, 0))
        variance[block, integrated] = conditional
        shift[block, integrated] = conditional * (pull - part.effects[:, area] / part.area_variance)
    return shift, variance
