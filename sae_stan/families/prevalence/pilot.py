"""A quick normal approximation to the likelihood, by which the program centres and scales its parameters.

It is iterated weighted least squares, with the clusters and then the areas eliminated, and a fixed-point step for
each SD. It changes the sampler's speed, never the posterior.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.families.prevalence.scaled import FIXED_SD, ScaledOutcomes

_ITERATIONS = 40
_LONGEST_STEP = 2.0  # in logits
_NODES = np.sqrt(3) * np.array([[-1], [0], [1]])  # three-point Gauss-Hermite
_NODE_WEIGHTS = np.array([1, 4, 1]) / 6


@dataclass(frozen=True)
class _Means:
    """Weighted means of the columns and of the working response, for each group or each area."""

    precision: Floats
    x: Floats
    y: Floats

    def residual(self, coefficients: Floats) -> Floats:
        return self.y - self.x @ coefficients

    def shrinkage(self, sd: float) -> Floats:
        """The share of an effect's prior variance that its own data leave."""
        return 1 / (1 + sd**2 * self.precision)


@dataclass(frozen=True)
class _Evidence:
    """What some differences say of the coefficients: X'WX and X'Wy."""

    information: Floats
    score: Floats

    def __add__(self, other: _Evidence) -> _Evidence:
        return _Evidence(self.information + other.information, self.score + other.score)


@dataclass(frozen=True)
class _Effects:
    values: Floats
    reliability: Floats  # the share of each one's prior variance that the data remove

    def next_sd(self, sd: float) -> float:
        """MacKay's fixed point, with the half-normal prior, for the mode of log sd."""
        return float(np.sqrt((self.values @ self.values + sd**2) / (self.reliability.sum() + sd**2)))


@dataclass(frozen=True)
class _Solution:
    groups: _Means
    areas: _Means
    within: _Evidence
    between: _Evidence
    between_weight: float
    logits: Floats  # (cell,)
    logit_sd: Floats  # (cell,), given the coefficients
    effects: list[_Effects]  # for each SD


def fit_pilot(sample: ScaledOutcomes) -> dict[str, Floats]:
    """The pilot's part of Stan's data."""
    pattern_x = sample.cells.pattern_x.toarray()
    overall_rate = (sample.successes.sum() + 0.5) / (sample.trials.sum() + 1)
    logits = np.full(len(sample.trials), logit(overall_rate))
    logit_sd: Floats = np.zeros(len(logits))
    sds = np.full(sample.sd_count, 0.5)
    for _ in range(_ITERATIONS):
        weight, response = _working_data(sample, logits, logit_sd)
        solution = _solve(sample, *_pool_cells(sample, pattern_x, weight, response), sds)
        step = solution.logits - logits
        logits += step / max(1, np.abs(step).max() / _LONGEST_STEP)
        logit_sd = solution.logit_sd
        sds = np.array([effects.next_sd(sd) for effects, sd in zip(solution.effects, sds, strict=True)])

    data = _sd_map(sds, solution.effects)
    for name, evidence, unit in (
        ("within", solution.within, 1),
        ("between", solution.between, solution.between_weight),
    ):
        data[f"{name}_information"] = (evidence.information + evidence.information.T) / (2 * unit)
        data[f"{name}_score"] = evidence.score / unit
    pooled = {"area": solution.areas} | ({"cluster": solution.groups} if sample.clustered else {})
    for name, means in pooled.items():
        data |= {f"{name}_precision": means.precision, f"{name}_mean_x": means.x, f"{name}_mean_y": means.y}
    return data


def _working_data(sample: ScaledOutcomes, logits: Floats, logit_sd: Floats) -> tuple[Floats, Floats]:
    """Averaging over each logit's uncertainty aims at the posterior mean: with few events the mode is far off."""
    rates = expit(logits + logit_sd * _NODES)
    slope = np.maximum(_NODE_WEIGHTS @ (rates * (1 - rates)), 1e-10)
    return sample.trials * slope, logits + (sample.successes / sample.trials - _NODE_WEIGHTS @ rates) / slope


def _evidence(x: Floats, y: Floats, weight: Floats) -> _Evidence:
    return _Evidence(x.T @ (weight[:, None] * x), x.T @ (weight * y))


def _pool_cells(
    sample: ScaledOutcomes, pattern_x: Floats, weight: Floats, response: Floats
) -> tuple[_Means, _Evidence]:
    """Each group's means, and the evidence from within groups, to which the areas' own columns add nothing."""
    group = sample.cell_group
    pattern = sample.cells.pattern
    precision = group_sums(weight, group, len(sample.group_area))
    mean_x = sparse.csr_array((weight / precision[group], (group, pattern))) @ pattern_x
    mean_y = np.bincount(group, weight * response) / precision
    pattern_weight = group_sums(weight, pattern, len(pattern_x))
    total = _evidence(pattern_x, np.bincount(pattern, weight * response) / pattern_weight, pattern_weight)
    within = total + _evidence(mean_x, mean_y, -precision)
    return _Means(precision, mean_x + sample.cells.area_x[sample.group_area].toarray(), mean_y), within


def _pool_groups(groups: _Means, weight: Floats, area: Integers) -> tuple[_Means, _Evidence]:
    """Each area's means, and the evidence from the differences among its groups."""
    precision = np.bincount(area, weight).astype(float)
    averaging = sparse.csr_array((weight / precision[area], (area, np.arange(len(area)))))
    areas = _Means(precision, averaging @ groups.x, averaging @ groups.y)
    return areas, _evidence(groups.x - areas.x[area], groups.y - areas.y[area], weight)


def _solve(sample: ScaledOutcomes, groups: _Means, within_groups: _Evidence, sds: Floats) -> _Solution:
    """The linear mixed model at these SDs."""
    area = sample.group_area
    area_sd = sds[0]
    cluster_sd = sds[-1] if sample.clustered else 0.0
    group_shrinkage = groups.shrinkage(cluster_sd)
    group_weight = groups.precision * group_shrinkage
    areas, among_groups = _pool_groups(groups, group_weight, area)
    area_shrinkage = areas.shrinkage(area_sd)
    area_weight = areas.precision * area_shrinkage
    within = within_groups + among_groups
    between = _evidence(areas.x, areas.y, area_weight)

    prior_variance = np.concatenate([FIXED_SD, sds])[sample.column_sd] ** 2
    covariance = np.linalg.inv(within.information + between.information + np.diag(1 / prior_variance))
    coefficients = covariance @ (within.score + between.score)
    area_effect = (1 - area_shrinkage) * areas.residual(coefficients)
    cluster_effect = (1 - group_shrinkage) * (groups.residual(coefficients) - area_effect[area])
    logits = sample.cells.logits(coefficients[None], area_effect[None])[:, 0] + cluster_effect[sample.cell_group]
    area_variance = (area_sd**2 * area_shrinkage)[area]
    logit_variance = (area_variance * group_shrinkage + cluster_sd**2) * group_shrinkage

    leverage = area_weight * ((areas.x @ covariance) * areas.x).sum(axis=1)
    effects = [_Effects(area_effect, (1 - area_shrinkage) * (1 - leverage))]
    reliability = 1 - np.diag(covariance) / prior_variance
    for position in range(len(FIXED_SD) + 1, sample.column_sd.max() + 1):
        levels = sample.column_sd == position
        effects.append(_Effects(coefficients[levels], reliability[levels]))
    if sample.clustered:
        effects.append(_Effects(cluster_effect, (1 - group_shrinkage) * (1 - group_weight * area_variance)))
    logit_sd = np.sqrt(logit_variance)[sample.cell_group]
    return _Solution(groups, areas, within, between, float(area_weight.sum()), logits, logit_sd, effects)


def _sd_map(sds: Floats, effects: list[_Effects]) -> dict[str, Floats]:
    """sd = bend log(1 + exp(centre + step z)), with z near standard normal. Few levels make it nearer to a log."""
    error = sds / np.sqrt([2 * each.reliability @ each.reliability + 2 for each in effects])
    bend = error * [1 + 20 / len(each.values) for each in effects]
    slope = -np.expm1(-sds / bend)
    return {"sd_centre": sds / bend + np.log(slope), "sd_step": error / (bend * slope), "sd_bend": bend}
