"""Area means and percentiles from the draws, and the direct estimates beside them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from sae_stan.arrays import Floats, blocks, group_sums
from sae_stan.errors import InputError
from sae_stan.families.integrated.draws import ModelDraws
from sae_stan.families.integrated.percentiles import Deviations, pool_deviations
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.options.declaring import number_list
from sae_stan.results.layout import Keys, Layout, Quantity
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_means, area_quantiles
from sae_stan.survey.records import Sample, Survey

_MOST_PERCENTILES = 99
_WOODRUFF_WIDTH = 1.96


@dataclass(frozen=True)
class Targets:
    """What turns draws of the model into draws of the estimates."""

    means: Floats  # (area, model column); NaN where unknown
    inverse_size: Floats  # one over each area's population, or zero for no such term
    levels: Floats  # of the percentiles, between 0 and 1
    deviations: Deviations | None  # None where percentiles come from the error distribution


def percentile_levels(percentiles: str | Sequence[float] | float | None) -> Floats:
    if percentiles is None:
        return np.empty(0)
    given = [percentiles] if isinstance(percentiles, Real) else percentiles
    numbers: Floats = np.unique(number_list(given, "--percentiles"))  # type: ignore[arg-type]
    if not ((numbers > 0) & (numbers < 100)).all() or (len(numbers) and numbers.max() < 1):
        raise InputError(f"--percentiles takes per cents between 0 and 100, such as 85,95, not {percentiles}.")
    if len(numbers) > _MOST_PERCENTILES:
        raise InputError(f"--percentiles takes at most {_MOST_PERCENTILES} numbers, not {len(numbers):,}.")
    return numbers / 100


def find_targets(samples: Survey[Amounts], nonprob: Sample[Amounts] | None, levels: Floats, exponents: bool) -> Targets:
    survey = samples.sample
    areas = len(samples.areas)
    if exponents:
        deviations = pool_deviations(survey, nonprob, areas) if len(levels) else None
        return Targets(samples.population.known_means[:, samples.population.known], np.zeros(areas), levels, deviations)
    size = group_sums(survey.design.weight, survey.design.area, areas)
    inverse_size = 1 / np.where(size > 0, size, np.inf)
    surveyed = group_sums(survey.x * survey.design.weight[:, None], survey.design.area, areas) * inverse_size[:, None]
    surveyed[size == 0] = np.nan
    means = np.where(samples.population.known, samples.population.known_means, surveyed)
    unknown = np.asarray(np.isnan(means).any(axis=1))
    if unknown.any():
        survey.notify(
            f"no units in areas {samples.areas.named(unknown)}, so their estimates are empty. "
            "Give the means of every design column in --population, or use --model shift."
        )
    return Targets(means, inverse_size, levels, None)


def build_layout(samples: Survey[Amounts], scaled: Scaled, levels: Floats) -> Layout:
    survey = samples.sample
    areas = len(samples.areas)
    mean, mean_se = area_means(survey.design, survey.response.modelled)
    quantile, quantile_se = _direct_percentiles(survey.design, survey.response.modelled, levels)
    direct, direct_se = survey.response.back(np.column_stack([mean, quantile]), np.column_stack([mean_se, quantile_se]))
    percentiles = [
        Quantity(f"p{100 * level:.10g}", "percentile", survey.response.transform.lower, combines="never")
        for level in levels
    ]
    quantities = [samples.response.mean, *percentiles]
    moments = np.full((areas, 1), effect_moments(scaled))
    moments[scaled.sampled] = 2
    count = np.bincount(survey.design.area, minlength=areas)
    return Layout(Keys(samples.areas.codes), quantities, count, direct, direct_se, moments)


def effect_moments(scaled: Scaled) -> int:
    """How many moments a fresh area effect has: the area variance's density falls as x^(-2 - spare / 2)."""
    return 2 if scaled.spare_areas > 0 else 1


def _direct_percentiles(design: Design, values: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Weighted quantiles, with standard errors from Woodruff's interval at the effective sample size."""
    quantile = partial(area_quantiles, design, values)
    size = design.totals(design.effective_weights())[:, None]
    margin = _WOODRUFF_WIDTH * np.sqrt(levels * (1 - levels) / np.maximum(size, 1))
    width = quantile(levels + margin) - quantile(levels - margin)
    return quantile(levels), np.where(width > 0, width / (2 * _WOODRUFF_WIDTH), np.nan)


def draw_estimates(targets: Targets, scaled: Scaled, draws: ModelDraws, rng: Generator) -> Floats:
    """(draw, area, quantity), on the modelled scale: the mean, then the percentiles."""
    standardised = scaled.standardised
    areas = len(targets.means)
    baseline = standardised.baseline(targets.means)
    covariates = standardised.covariates(targets.means)
    unsampled = np.setdiff1d(np.arange(areas), scaled.sampled)
    estimates = np.zeros((len(draws), areas, 1 + len(targets.levels)))
    if targets.deviations is not None:
        targets.deviations.draw_offsets(targets.levels, estimates[:, :, 1:], rng)
    elif len(targets.levels):
        estimates[:, :, 1:] = standardised.scale * error_quantiles(draws, targets.levels)[:, None]
    for block in blocks(len(draws), areas):
        few = draws.subset(block)
        centre = few.coefficients @ covariates.T
        centre[:, scaled.sampled] += few.effects
        centre[:, unsampled] += np.sqrt(few.area_variance) * rng.standard_normal((len(few), len(unsampled)))
        estimates[block] += (baseline + standardised.scale * centre)[:, :, None]
        if targets.inverse_size.any():
            spread = standardised.scale * np.sqrt(few.error_variance * targets.inverse_size)
            estimates[block, :, 0] += spread * rng.standard_normal(spread.shape)
    return estimates


def error_quantiles(draws: ModelDraws, levels: Floats) -> Floats:
    """(draw, level). A mixture's quantile lies between its components', and is found by bisection."""
    spreads = np.sqrt(draws.variances)[:, :, None]
    each = spreads * ndtri(levels)
    low = each.min(axis=1)
    high = each.max(axis=1)
    for _ in range(50 if draws.is_mixture else 0):
        middle = (low + high) / 2
        is_short = (draws.shares[:, :, None] * ndtr(middle[:, None] / spreads)).sum(axis=1) < levels
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return low
