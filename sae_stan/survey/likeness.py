"""How far the weighted sample's covariates lie from the population's: the evidence for the check `population`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.special import stdtr

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.posterior import Mismatch, Parameter
from sae_stan.survey.records import Survey

_ROUNDING = 1e-3  # of a column's SD, as in a table of published means
_MANY_AREAS = 8

EffectOf = Callable[[float], Mapping[str, float]]  # how each quantity moves when every unit's predictor does


def column_mismatches(survey: Survey, parameters: Iterable[Parameter], effect_of: EffectOf) -> list[Mismatch]:
    """Of each design column that has a coefficient."""
    slopes = {parameter.name: float(np.median(parameter.draws)) for parameter in parameters if not parameter.is_scale}
    found = [
        _mismatch(survey, name, sampled, means, slopes[name], effect_of)
        for name, sampled, means in zip(
            survey.matrix.names, survey.sample.x.T, survey.population.known_means.T, strict=True
        )
        if name in slopes
    ]
    return [mismatch for mismatch in found if mismatch]


def effect_mismatch(survey: Survey, name: str, sampled: Floats, listed: Floats, effect_of: EffectOf) -> Mismatch | None:
    """Of a factor, from the effect of each row's level in the sample and in the population."""
    population = survey.population
    sums, sizes = (
        group_sums(each, population.area, len(survey.areas)) for each in (listed * population.size, population.size)
    )
    return _mismatch(survey, f"the effect of {name}", sampled, sums / sizes, 1.0, effect_of)


def _mismatch(
    survey: Survey, name: str, sampled: Floats, means: Floats, slope: float, effect_of: EffectOf
) -> Mismatch | None:
    """Each unit is set against its own area's mean, so it does not matter which areas were sampled."""
    design = survey.design
    expected = means[design.area]
    residuals = sampled - expected
    if np.isnan(residuals).any() or np.abs(residuals).max() <= _ROUNDING * sampled.std():
        return None
    weight = design.people * (design.weight if survey.indicator_weight is None else survey.indicator_weight)
    share = weight / weight.sum()
    gap = float(share @ residuals)
    # A rare level may miss the heavily weighted rows, whose residuals then hide the error.
    is_indicator = np.isin(sampled, (0, 1)).all()
    least_error = np.sqrt(share**2 @ np.abs(expected * (1 - expected) / design.people)) if is_indicator else 0.0

    def test(groups: Integers) -> tuple[float, float]:
        error = max(mean_residual(name, residuals, weight, groups).standard_error, least_error, 1e-12 * sampled.std())
        return 2 * stdtr(max(len(np.unique(groups)) - 1, 1), -abs(gap) / error), gap / error

    tests = [test(np.arange(len(sampled)) if design.cluster is None else design.cluster)]
    if np.count_nonzero(design.count) >= _MANY_AREAS:  # this allows for clusters that were not named
        tests.append(test(design.area))
    chance, statistic = max(tests)
    in_sample = float(share @ sampled)
    return Mismatch(name, in_sample, in_sample - gap, statistic, chance, effect_of(-slope * gap), survey.why_unlike)
