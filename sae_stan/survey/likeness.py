"""How far the weighted sample's covariates lie from the population's: the evidence for the check `population`."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
from scipy.special import stdtr

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import some
from sae_stan.results.posterior import Mismatch, Parameter
from sae_stan.survey.records import Survey

_ROUNDING = 1e-3  # of a column's SD, as in a table of published means
_MANY_AREAS = 8

EffectOf = Callable[[float], Mapping[str, float]]  # how each quantity moves when every unit's predictor does


def column_mismatches(survey: Survey, parameters: Iterable[Parameter], effect_of: EffectOf) -> list[Mismatch]:
    """Columns that share a covariate move together, as a factor's levels do, so only their joint effect counts."""
    matrix = survey.matrix
    slopes = {parameter.name: float(np.median(parameter.draws)) for parameter in parameters if not parameter.is_scale}
    modelled = [k for k, name in enumerate(matrix.names) if name in slopes and matrix.variables[k]]
    found = []
    for columns in _sharing_covariates(modelled, matrix.variables):
        sampled = survey.sample.x[:, columns]
        means = survey.population.known_means[:, columns]
        slope = np.array([slopes[matrix.names[k]] for k in columns])
        # A rare level may miss the heavily weighted rows, whose residuals then hide the error.
        shares = means * np.isin(sampled, (0, 1)).all(axis=0)
        least_variance = np.maximum(shares @ slope**2 - (shares @ slope) ** 2, 0)
        if len(columns) == 1:
            name, scale = matrix.names[columns[0]], slope[0]
        else:
            name, scale = f"the effect of {some(sorted(set().union(*(matrix.variables[k] for k in columns))))}", 1.0
        found.append(_mismatch(survey, name, sampled @ slope, means @ slope, effect_of, scale, least_variance))
    return [mismatch for mismatch in found if mismatch]


def effect_mismatch(survey: Survey, name: str, sampled: Floats, listed: Floats, effect_of: EffectOf) -> Mismatch | None:
    """Of a factor, from the effect of each row's level in the sample and in the population."""
    population = survey.population
    sizes = group_sums(population.size, population.area, len(survey.areas))
    means = group_sums(listed * population.size, population.area, len(sizes)) / sizes
    return _mismatch(survey, f"the effect of {name}", sampled, means, effect_of, 1.0, np.zeros(len(sizes)))


def _sharing_covariates(columns: list[int], variables: Sequence[frozenset[str]]) -> list[list[int]]:
    groups: list[list[int]] = []
    for k in columns:
        linked = [group for group in groups if any(variables[k] & variables[other] for other in group)]
        groups = [group for group in groups if group not in linked]
        groups.append([*chain(*linked), k])
    return groups


def _mismatch(
    survey: Survey, name: str, effects: Floats, means: Floats, effect_of: EffectOf, scale: float, least_variance: Floats
) -> Mismatch | None:
    """Each unit's effect is set against its own area's mean, so it does not matter which areas were sampled.

    `scale` is the effect of one unit of what the message shows.
    """
    design = survey.design
    residuals = effects - means[design.area]
    if np.isnan(residuals).any() or np.abs(residuals).max() <= _ROUNDING * effects.std():
        return None
    weight = design.people * (design.weight if survey.indicator_weight is None else survey.indicator_weight)
    share = weight / weight.sum()
    gap = float(share @ residuals)
    least_error = max(np.sqrt(share**2 @ (least_variance[design.area] / design.people)), 1e-12 * effects.std())
    groupings = [np.arange(len(effects)) if design.cluster is None else design.cluster]
    if np.count_nonzero(design.count) >= _MANY_AREAS:  # this allows for clusters that were not named
        groupings.append(design.area)
    chance, statistic = max(_t_test(gap, share * (residuals - gap), groups, least_error) for groups in groupings)
    in_sample = float(share @ effects)
    shown = in_sample / scale, (in_sample - gap) / scale, statistic * np.sign(scale)
    return Mismatch(name, *shown, chance, effect_of(-gap), survey.why_unlike)


def _t_test(gap: float, contributions: Floats, groups: Integers, least_error: float) -> tuple[float, float]:
    """The chance of such a gap, and the gap in standard errors.

    A sample that misses a skewed covariate's tail has both a low mean and a small variance. Johnson's (1978) adjustment
    allows for that, and a cubic term keeps it rising in t. The sample's skewness is then too low, so it counts double.
    """
    totals = np.bincount(np.unique(groups, return_inverse=True)[1], contributions)
    df = max(len(totals) - 1, 1)
    error = max(float(np.sqrt(totals @ totals * len(totals) / df)), least_error)
    t = gap / error
    skew = 2 * np.sum(totals**3) / error**3
    transformed = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    return float(2 * stdtr(df, -min(abs(t), abs(transformed)))), t
