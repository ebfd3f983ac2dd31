"""Outlier probabilities, leave-one-out densities, and what the model checks need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, group_sums, spaced
from sae_stan.families.unit.conditional import effects_given_others
from sae_stan.families.unit.notices import size_notices
from sae_stan.families.unit.pilot import Pilot
from sae_stan.families.unit.scaled import ScaledUnits, UnitDraws
from sae_stan.parts.nested_error import MANY_UNITS, effect_given, effect_given_others, log_normal
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.loo import POINTWISE_DRAWS, REPLICATE_DRAWS, signature
from sae_stan.results.posterior import Assessment, Basis, Observations, Pointwise
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_LONG_CENSUS = 1_000_000  # rows


def assess_unit(
    survey: Survey[Amounts], sample: ScaledUnits, draws: UnitDraws, errors: str, rng: Generator, mixture: Pilot | None
) -> Assessment:
    """`mixture` is the quick fit that was set aside, where the default fell back on normal errors."""
    codes = survey.area_codes
    tables = {}
    if errors != "normal":
        tables["units"] = _units_table(survey, codes, *_outlier_probabilities(sample, draws, errors))
    elif mixture is not None:
        p_secondary = mixture.p_outlier if mixture.p_narrow > 0.5 else 1 - mixture.p_outlier
        tables["units"] = _units_table(survey, codes, mixture.p_outlier, p_secondary)
    pointwise = _pointwise(survey, sample, draws.subset(pointwise_draws(survey, len(draws.effects))), errors, rng)
    fitted = sample.x @ draws.coefficients.mean(axis=0) + draws.effects.mean(axis=0)[sample.area]
    residuals = sample.standardised.scale * (sample.y - fitted)
    is_forced = errors == "normal" and _weighs_units_alike(survey)
    between = sample.area_means[:, -1] - sample.area_means[:, :-1] @ draws.coefficients.mean(axis=0)
    return replace(unit_assessment(survey, sample, pointwise, residuals, between, is_forced), tables=tables)


def pointwise_draws(survey: Survey[Amounts], draws: int) -> Integers:
    """A long census is still in memory, and the pointwise arrays would add most to it."""
    return spaced(draws, POINTWISE_DRAWS // 2 if len(survey.population.area) >= _LONG_CENSUS else POINTWISE_DRAWS)


def unit_assessment(
    survey: Survey[Amounts],
    sample: ScaledUnits,
    pointwise: Pointwise,
    residuals: Floats,
    between: Floats,
    is_forced: bool = False,
) -> Assessment:
    """`residuals` are the units' from their areas' means, and `between` the sampled areas' from the regression."""
    total = mean_residual(survey.response.mean.name, residuals, survey.design.weight, survey.design.cluster)
    totals = [survey.response.back_total(replace(total, is_forced=is_forced))]
    weights = Basis(not survey.design.is_even, signature(sample.weight))
    return Assessment(pointwise, totals, notices=size_notices(survey, sample, between), basis={"weights": weights})


def unit_pointwise(
    survey: Survey[Amounts],
    observations: Observations,
    log_density: Floats,
    contribution: Floats,
    replicated: Floats,
    weight: Floats,
) -> Pointwise:
    """From the densities and replicates of the chosen units, on the modelled scale."""
    chosen = observations.chosen
    return Pointwise(
        observations,
        pd.DataFrame({"observation": survey.sample.rows[chosen], "area": survey.area_codes[chosen]}),
        log_density + survey.response.log_jacobian(1)[chosen],
        survey.response.modelled[chosen, None],
        replicated[..., None],
        [survey.matrix.formula.response],
        contribution,
        weight,
    )


def _weighs_units_alike(survey: Survey[Amounts]) -> bool:
    """Under normal errors, the intercept then makes the residuals add up to zero."""
    even_clusters = survey.design.cluster is None or np.ptp(np.bincount(survey.design.cluster)) == 0
    return bool(survey.matrix.has_intercept and survey.design.is_even and even_clusters)


def _units_table(survey: Survey[Amounts], codes: np.ndarray, p_outlier: Floats, p_secondary: Floats) -> pd.DataFrame:
    units = {"row": survey.sample.rows, "area": codes, "p_outlier": p_outlier, "p_secondary": p_secondary}
    return pd.DataFrame(units).astype({"area": str})


def _errors(sample: ScaledUnits, draws: UnitDraws, units: Integers | slice) -> Floats:
    return sample.y[units] - draws.coefficients @ sample.x[units].T - draws.effects[:, sample.area[units]]


def _chance_of_wide(draws: UnitDraws, errors: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        odds_of_narrow = draws.p_narrow / (1 - draws.p_narrow) * np.sqrt(draws.wide / draws.narrow)
    return 1 / (1 + odds_of_narrow * np.exp((0.5 / draws.wide - 0.5 / draws.narrow) * errors**2))


def _outlier_probabilities(sample: ScaledUnits, draws: UnitDraws, errors: str) -> tuple[Floats, Floats]:
    """The chance of the wide component, and of the paper's second one: under `mixture`, the lighter."""
    draws = draws.subset(spaced(len(draws.effects), 2 * POINTWISE_DRAWS))
    second_is_wide = (draws.p_narrow > 0.5) | (errors == "contaminated")
    outlier = np.empty(len(sample.y))
    secondary = np.empty(len(sample.y))
    for units in blocks(len(sample.y), len(draws.effects)):
        wide = _chance_of_wide(draws, _errors(sample, draws, units))
        outlier[units] = wide.mean(axis=0)
        secondary[units] = (second_is_wide[:, 0] * 2 - 1) @ (wide - 0.5) / len(wide) + 0.5
    return outlier, secondary


def _pointwise(
    survey: Survey[Amounts], sample: ScaledUnits, draws: UnitDraws, errors: str, rng: Generator
) -> Pointwise:
    """Each unit's density given the other units of its area, with the area's and cluster's effects integrated out."""
    scale = sample.standardised.scale
    observations = survey.response.observations(survey.area_codes)
    chosen = observations.chosen
    weight = sample.weight[observations.chosen]
    given_others = _effect_under_normal if errors == "normal" else _effect_under_mixture
    shift, variance = given_others(sample, draws, chosen, rng)
    residual = _errors(sample, draws, chosen) - shift
    if errors == "normal":
        log_density = log_normal(residual**2, draws.narrow + variance)
    else:
        log_density = np.logaddexp(*draws.errors.by_component(residual, added=variance))
    contribution: Floats
    if errors == "normal":  # the log of the integral of N^w over the effect, up to a constant
        total = variance + draws.narrow / weight
        contribution = 0.5 * ((1 - weight) * np.log(draws.narrow) - np.log(total) - residual**2 / total)
    else:
        contribution = weight * log_density

    few = spaced(len(residual), REPLICATE_DRAWS)
    is_narrow = rng.random(residual[few].shape) < draws.p_narrow[few]
    spread = np.sqrt(variance[few] + np.where(is_narrow, draws.narrow[few], draws.wide[few]))
    observed = survey.response.modelled[chosen]
    replicated = observed + scale * (spread * rng.standard_normal(spread.shape) - residual[few])
    return unit_pointwise(survey, observations, log_density - np.log(scale), contribution, replicated, weight)


def _effect_under_normal(
    sample: ScaledUnits, draws: UnitDraws, chosen: Integers, rng: Generator
) -> tuple[Floats, Floats]:
    """The mean (less the drawn effect) and variance of each chosen unit's area effect, given the other units."""
    if sample.clusters is not None:
        return effects_given_others(sample, sample.clusters, draws, chosen)
    area = sample.area[chosen]
    weight = sample.weight[chosen]
    own = np.column_stack([sample.x[chosen], sample.y[chosen]])
    others = sample.area_count[area, None] * sample.area_means[area] - weight[:, None] * own
    other_precision = (sample.area_count[area] - weight) / draws.narrow
    other_weighted_residuals = (others[:, -1] - draws.coefficients @ others[:, :-1].T) / draws.narrow
    mean, variance = effect_given(draws.area_variance, other_precision, other_weighted_residuals)
    return mean - draws.effects[:, area], variance


def _effect_under_mixture(
    sample: ScaledUnits, draws: UnitDraws, chosen: Integers, rng: Generator
) -> tuple[Floats, Floats]:
    """The same, given also a draw of the other units' components, which makes the effect normal.

    Unequal weights break that argument, and large areas do not need it: there the drawn effect stands.
    """
    areas = len(sample.sampled)
    unequal = group_sums(np.abs(sample.weight - 1), sample.area, areas) > 1e-9
    integrated = ((np.bincount(sample.area) <= MANY_UNITS) & ~unequal)[sample.area[chosen]]
    area = sample.area[chosen[integrated]]
    neighbours = np.flatnonzero(np.isin(sample.area, area))
    own = np.searchsorted(neighbours, chosen[integrated])
    shift, variance = np.zeros((2, len(draws.effects), len(chosen)))
    for block in blocks(len(shift), len(neighbours)):
        few = draws.subset(block)
        errors = _errors(sample, few, neighbours)
        precision = few.errors.draw_precisions(errors, 1.0, rng)
        residuals = errors + few.effects[:, sample.area[neighbours]]
        mean, variance[block, integrated] = effect_given_others(
            few.area_variance, precision, residuals, sample.area[neighbours], own
        )
        shift[block, integrated] = mean - few.effects[:, area]
    return shift, variance
