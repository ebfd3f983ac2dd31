"""Simulated data with a known truth, for the unit family's part in the studies."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, Mask
from sae_stan.studies.scenarios import area_codes, regional_effects, skewed, untold
from sae_stan.studies.study import Trial

# The share of aberrant errors and their mean; they have an SD of 5, and the rest are N(0, 1).
CONTAMINATED = {"normal": (0.0, 0), "10% N(0, 25)": (0.1, 0), "40% N(0, 25)": (0.4, 0), "3% N(5, 25)": (0.03, 5)}
LAWS = (*CONTAMINATED, "t(4)")
_SHAPE = (40, 400)  # areas and their units, in the stress scenarios
_COVARIATE_SEED = 2019  # the paper keeps x fixed over all populations


def draw_errors(law: str, rng: Generator, shape: tuple[int, ...]) -> Floats:
    if law not in CONTAMINATED:
        return rng.standard_t(4, shape)
    share, mean = CONTAMINATED[law]
    return np.where(rng.random(shape) < share, rng.normal(mean, 5, shape), rng.standard_normal(shape))


def simulate_units(
    law: str, rng: Generator, areas: int = 40, sampled: int = 4, size: int = 200
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A sample from y = 1 + x + v + e, and each area's size, mean of x and true mean."""
    x = np.random.default_rng(_COVARIATE_SEED).normal(1, 1, (areas, size))
    y = 1 + x + rng.standard_normal((areas, 1)) + draw_errors(law, rng, x.shape)
    chosen = np.argsort(rng.random(x.shape), axis=1)[:, :sampled]
    codes = area_codes(areas)
    units = {name: np.take_along_axis(values, chosen, axis=1).ravel() for name, values in (("x", x), ("y", y))}
    population = pd.DataFrame({"area": codes, "size": size, "x": x.mean(axis=1), "mean": y.mean(axis=1)})
    return pd.DataFrame({"area": np.repeat(codes, sampled)} | units), population


def error_law_trial(law: str, rng: Generator, model: str | None = None) -> Trial:
    """The design of Goyal, Datta and Mandal (2019, Section 5)."""
    sample, population = simulate_units(law, rng)
    arguments = {"data": sample, "population": population, "formula": "y ~ x", "area": "area", "size": "size"}
    return Trial(arguments, population.set_index("area")[["mean"]], model)


def _survey_of(x: Floats, y: Floats, chosen: Mask, weight: Floats | None = None) -> Trial:
    """From a population (area, unit), and the units that the survey takes."""
    codes = area_codes(len(y))
    sample = pd.DataFrame({"area": codes[chosen.nonzero()[0]], "x": x[chosen], "y": y[chosen]})
    population = pd.DataFrame({"area": codes, "size": y.shape[1], "x": x.mean(axis=1)})
    arguments = {"data": sample, "population": population, "formula": "y ~ x", "area": "area", "size": "size"}
    if weight is not None:
        arguments |= {"data": sample.assign(weight=weight[chosen]), "weight": "weight"}
    return Trial(arguments, pd.DataFrame({"mean": y.mean(axis=1)}, codes))


def _population(rng: Generator) -> tuple[Floats, Floats, Mask]:
    """A covariate, each area's effect, and a simple random sample of 8 units in each area."""
    x = rng.normal(rng.normal(0, 0.5, (_SHAPE[0], 1)), 1, _SHAPE)
    return x, rng.normal(0, 0.4, (_SHAPE[0], 1)), np.argsort(rng.random(_SHAPE), axis=1) < 8


def _skewed_errors(rng: Generator) -> Trial:
    x, effect, chosen = _population(rng)
    return _survey_of(x, x + effect + skewed(rng, _SHAPE), chosen)


def _incomes(rng: Generator) -> Trial:
    x, effect, chosen = _population(rng)
    return _survey_of(x, np.exp(0.4 * x + 0.5 * effect + rng.normal(0, 0.6, _SHAPE)), chosen)


def _missing_curve(rng: Generator) -> Trial:
    x, effect, chosen = _population(rng)
    return _survey_of(x, x + 0.4 * x**2 + effect + rng.standard_normal(_SHAPE), chosen)


def _regions_differ(rng: Generator) -> Trial:
    x, effect, chosen = _population(rng)
    effect = effect / 2 + regional_effects(rng, _SHAPE[0], 0.4)[:, None]
    return _survey_of(x, x + effect + rng.normal(0, 2, _SHAPE), chosen)


def _rare_outcome(rng: Generator) -> Trial:
    x, effect, chosen = _population(rng)
    return _survey_of(x, 1.0 * (rng.logistic(size=_SHAPE) < 0.5 * x + effect - 3), chosen)


def _informative_weights(rng: Generator) -> Trial:
    x, effect, _ = _population(rng)
    error = rng.standard_normal(_SHAPE)
    chance = np.exp(0.5 * error)
    chance *= 15 / chance.sum(axis=1, keepdims=True)
    return _survey_of(x, x + effect + error, rng.random(_SHAPE) < chance, 1 / chance)


def uneven_selection_trial(rng: Generator) -> Trial:
    """Two fifths of each area's 80 units. In half of the areas, those with high errors are the likelier to be taken."""
    x, effect, _ = _population(rng)
    x = x[:, :80]
    error = rng.standard_normal(x.shape)
    chance = np.where(np.arange(len(x))[:, None] % 2, 0.4, np.where(error > 0, 0.6, 0.2))
    return _survey_of(x, x + effect + error, rng.random(x.shape) < chance, 1 / chance)


def _clusters_in_strata(rng: Generator) -> Trial:
    """Each area has two strata, in each of which two clusters of eight are numbered 1 and 2."""
    x, effect, _ = _population(rng)
    unit = np.arange(_SHAPE[1])
    y = x + effect + rng.normal(0, 0.6, (_SHAPE[0], 50)).repeat(8, axis=1) + rng.standard_normal(_SHAPE)
    trial = _survey_of(x, y, np.broadcast_to(unit < 32, _SHAPE))
    place = np.arange(32 * _SHAPE[0]) // 8
    sample = trial.arguments["data"].assign(stratum=place // 2, cluster=place % 2)
    return replace(trial, arguments={**trial.arguments, "data": sample, "strata": "stratum", "cluster": "cluster"})


def _unnamed_clusters(rng: Generator) -> Trial:
    """Two of each area's 40 clusters, with five units from each."""
    x, effect, _ = _population(rng)
    cluster_effect = rng.normal(0, 0.5, (_SHAPE[0], 40)).repeat(10, axis=1)
    unit = np.arange(_SHAPE[1])
    chosen = np.broadcast_to((unit < 20) & (unit % 10 < 5), _SHAPE)
    return _survey_of(x, x + effect + cluster_effect + rng.standard_normal(_SHAPE), chosen)


def _named_clusters(rng: Generator) -> Trial:
    """The same data, from which an area's 40 clusters are taken as endless."""
    trial = _unnamed_clusters(rng)
    sample = trial.arguments["data"]
    named = sample.assign(cluster=np.arange(len(sample)) // 5)
    return replace(trial, arguments={**trial.arguments, "data": named, "cluster": "cluster"})


def two_stage_trial(rng: Generator, informative: bool = False) -> Trial:
    """Three of each area's 8 clusters, with about six units from each, and a census that names the clusters.

    If `informative`, units with high errors are the likelier to be taken, and the weights say so.
    """
    areas = _SHAPE[0]
    cluster = np.repeat(np.arange(8 * areas), rng.integers(20, 80, 8 * areas))
    area = cluster // 8
    x = rng.normal(rng.normal(0, 0.5, areas)[area])
    error = rng.standard_normal(len(x))
    y = x + rng.normal(0, 0.4, areas)[area] + rng.normal(0, 0.5, 8 * areas)[cluster] + error
    census = pd.DataFrame({"area": area_codes(areas)[area], "cluster": cluster % 8, "x": x, "y": y})
    chance = np.exp(0.5 * informative * error)
    chance = np.minimum(6 * chance / np.bincount(cluster, chance)[cluster], 1)
    sample = census.assign(weight=1 / chance)[(cluster % 8 < 3) & (rng.random(len(x)) < chance)]
    arguments = {"data": sample, "census": census, "formula": "y ~ x", "area": "area", "cluster": "cluster"}
    truth = census.groupby("area")["y"].mean().to_frame("mean")
    return Trial(arguments | ({"weight": "weight"} if informative else {}), truth)


CALIBRATION = {
    "unit": partial(error_law_trial, "10% N(0, 25)", model="mixture"),
    "unit, clusters": two_stage_trial,
}
STRESS = {
    "unit: skewed errors": _skewed_errors,
    "unit: lognormal incomes": _incomes,
    "unit: a missing curve": _missing_curve,
    "unit: regions differ": _regions_differ,
    "unit: a rare yes-or-no outcome": _rare_outcome,
    "unit: informative weights": _informative_weights,
    "unit: clusters, not named": _unnamed_clusters,
    "unit: clusters, named": _named_clusters,
    "unit: clusters, informative weights": partial(two_stage_trial, informative=True),
    "unit: clusters in strata, named": _clusters_in_strata,
    "unit: clusters in strata, not named": partial(untold, _clusters_in_strata, ("strata", "cluster")),
    "unit: selection in half of the areas": uneven_selection_trial,
}
