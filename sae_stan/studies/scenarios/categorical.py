"""Simulated data with a known truth, for the categorical family's part in the studies."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.studies.scenarios import area_codes, regional_effects, untold
from sae_stan.studies.study import Trial

_FAVOUR = np.array([1, 2, 3])  # each category's relative chance of being sampled


def simulate_counts(rng: Generator, areas: int = 30) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts in three categories from samples of 10 to 80, and the true shares."""
    truth = pd.DataFrame(rng.dirichlet(30 * np.array([0.6, 0.3, 0.1]), areas), area_codes(areas), ["a", "b", "c"])
    counts = pd.DataFrame(rng.multinomial(rng.integers(10, 81, areas), truth), columns=truth.columns)
    return counts.assign(area=truth.index), truth


def _dirichlet(rng: Generator) -> Trial:
    data, truth = simulate_counts(rng)
    return Trial({"data": data, "area": "area", "counts": list(truth)}, truth, "adaptive")


def _counts_from(rng: Generator, truth: Floats, sampled_shares: Floats) -> Trial:
    codes = area_codes(len(truth))
    counts = pd.DataFrame(rng.multinomial(rng.integers(10, 81, len(truth)), sampled_shares), columns=[*"abc"])
    return Trial(
        {"data": counts.assign(area=codes), "area": "area", "counts": [*"abc"]}, pd.DataFrame(truth, codes, [*"abc"])
    )


def _rare_category(rng: Generator) -> Trial:
    odds = np.exp(rng.normal([0, -0.5, -4], [0, 0.3, 0.8], (40, 3)))
    truth = odds / odds.sum(axis=1, keepdims=True)
    return _counts_from(rng, truth, truth)


def _two_kinds_of_area(rng: Generator) -> Trial:
    truth = np.array([[0.7, 0.2, 0.1], [0.3, 0.3, 0.4]])[(rng.random(40) < 0.25).astype(int)]
    return _counts_from(rng, truth, truth)


def _regions_differ(rng: Generator) -> Trial:
    odds = np.exp(rng.normal([0, -0.5, -1], 0.1, (40, 3)) + np.outer(regional_effects(rng, 40, 0.3), [1, 0, 0]))
    truth = odds / odds.sum(axis=1, keepdims=True)
    return _counts_from(rng, truth, truth)


def _clustered_sample(rng: Generator) -> Trial:
    """The clusters that were drawn differ from their area, which about doubles the variance of a direct share."""
    truth = rng.dirichlet([18, 9, 3], 40)
    return _counts_from(rng, truth, np.array([rng.dirichlet(45 * shares) for shares in truth]))


def weighted_clusters_trial(rng: Generator) -> Trial:
    """One to five clusters of 15 in each area, whose people have a correlation of 0.2, and favoured categories."""
    truth = rng.dirichlet([6, 3, 1.5], 40)
    home = np.repeat(np.arange(40), rng.integers(1, 6, 40))
    chances = _FAVOUR * np.array([rng.dirichlet(4 * shares) for shares in truth[home]])
    total = chances.sum(axis=1)
    cluster, answer = _one_row_a_person(rng.multinomial(15, chances / total[:, None]))
    data = _answers(home[cluster], answer).assign(cluster=cluster, weight=total[cluster] / _FAVOUR[answer])
    arguments = {"data": data, "area": "area", "category": "answer", "weight": "weight", "cluster": "cluster"}
    return Trial(arguments, pd.DataFrame(truth, area_codes(40), [*"abc"]))


def large_fraction_trial(rng: Generator) -> Trial:
    """About a quarter of each area's 150 people, with favoured categories."""
    people = rng.multinomial(150, rng.dirichlet([6, 3, 1.5], 40))
    area, answer = _one_row_a_person(rng.binomial(people, 0.15 * _FAVOUR))
    data = _answers(area, answer).assign(weight=1 / (0.15 * _FAVOUR[answer]), size=150)
    arguments = {"data": data, "area": "area", "category": "answer", "weight": "weight", "size": "size"}
    return Trial(arguments, pd.DataFrame(people / 150, area_codes(40), [*"abc"]))


def _one_row_a_person(counts: Integers) -> tuple[Integers, Integers]:
    """Each person's row and column in a table of counts."""
    return np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])


def _answers(area: Integers, answer: Integers) -> pd.DataFrame:
    return pd.DataFrame({"area": area_codes(40)[area], "answer": np.array([*"abc"])[answer]})


CALIBRATION = {"categorical": _dirichlet}
STRESS = {
    "categorical: a rare category": _rare_category,
    "categorical: two kinds of area": _two_kinds_of_area,
    "categorical: regions differ": _regions_differ,
    "categorical: a clustered sample": _clustered_sample,
    "categorical: weights and clusters, named": weighted_clusters_trial,
    "categorical: weights and clusters, not named": partial(untold, weighted_clusters_trial, ("weight", "cluster")),
    "categorical: a quarter sampled, weights named": large_fraction_trial,
    "categorical: a quarter sampled, weights not named": partial(untold, large_fraction_trial, ("weight",)),
}
