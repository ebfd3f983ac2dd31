"""Simulated data with a known truth, for the integrated family's part in the studies."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.studies.scenarios import area_codes, skewed, untold
from sae_stan.studies.study import Trial


def simulate_two_samples(
    rng: Generator, areas: int = 10, survey: int = 30, nonprob: int = 100
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A survey, a shifted and noisier non-probability sample, and each area's true mean (x has mean 0)."""
    truth = 10 + rng.normal(0, 0.6, areas)
    shift = 0.3 + rng.normal(0, 0.2, areas)

    def units(count: int, x_mean: float, offset: np.ndarray | float, sd: float) -> pd.DataFrame:
        x = rng.normal(x_mean, 1, (areas, count))
        y = rng.normal((truth + offset)[:, None] + x, sd)
        return pd.DataFrame({"area": np.repeat(area_codes(areas), count), "x": x.ravel(), "y": y.ravel()})

    weights = 100 * nonprob / survey * rng.uniform(0.5, 1.5, areas * survey)
    population = pd.DataFrame({"area": area_codes(areas), "x": 0.0, "mean": truth})
    return units(survey, 0, 0, 1).assign(weight=weights), units(nonprob, 0.3, shift, 1.2), population


def _shifted(rng: Generator) -> Trial:
    survey, nonprob, population = simulate_two_samples(rng)
    given = {"data": survey, "nonprob": nonprob, "population": population, "formula": "y ~ x", "area": "area"}
    return Trial(given | {"weight": "weight"}, population.set_index("area")[["mean"]], "shift")


def _self_selected(rng: Generator, *, skew: bool = False, on_y: float = 0.0, cluster_sd: float = 0.0) -> Trial:
    """Ten areas of 3,000 units. The survey takes 30 in each, from six clusters; those with a high x join the panel."""
    shape = (10, 3000)
    x = rng.standard_normal(shape)
    error = skewed(rng, shape) if skew else rng.standard_normal(shape)
    y = rng.normal(10, 0.5, (10, 1)) + x + error + rng.normal(0, cluster_sd, (10, 600)).repeat(5, axis=1)
    codes = area_codes(10)
    units = pd.DataFrame({"area": codes.repeat(3000), "x": x.ravel(), "y": y.ravel()})
    survey = units[units.index % 3000 < 30].assign(weight=100.0)
    panel = units[(rng.logistic(size=shape) < 0.5 * x + on_y * error - 3.5).ravel()]
    arguments = {"data": survey, "nonprob": panel, "formula": "y ~ x", "area": "area", "weight": "weight"}
    return Trial(arguments, pd.DataFrame({"mean": y.mean(axis=1)}, codes))


def large_clusters_trial(rng: Generator) -> Trial:
    """One to four clusters of 15 in each of 30 areas, whose errors have a correlation of 0.2; and a shifted panel."""
    level = rng.normal(10, 0.4, 30)
    home = np.repeat(np.arange(30), rng.integers(1, 5, 30))
    cluster = np.arange(len(home)).repeat(15)

    def units(area: np.ndarray, x: np.ndarray, error: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"area": area_codes(30)[area], "x": x, "y": level[area] + x + error})

    x = rng.normal(rng.normal(0, 0.5, len(home))[cluster])
    survey = units(home[cluster], x, rng.normal(rng.normal(0, 0.5, len(home))[cluster]))
    panel_area = np.arange(30).repeat(20)
    shift = rng.normal(0.3, 0.25, 30)[panel_area]
    arguments = {
        "data": survey.assign(cluster=cluster, weight=rng.uniform(50, 150, len(cluster))),
        "nonprob": units(panel_area, rng.normal(0.3, 1, len(panel_area)), rng.normal(shift, 1.1)),
        "population": pd.DataFrame({"area": area_codes(30), "x": 0.0}),
    }
    options = {"formula": "y ~ x", "area": "area", "weight": "weight", "cluster": "cluster"}
    return Trial(arguments | options, pd.DataFrame({"mean": level}, area_codes(30)))


CALIBRATION = {"integrated": _shifted}
STRESS = {
    "integrated: skewed errors": partial(_self_selected, skew=True),
    "integrated: selection on the response": partial(_self_selected, on_y=0.5),
    "integrated: a clustered survey": partial(_self_selected, cluster_sd=0.6),
    "integrated: large clusters, named": large_clusters_trial,
    "integrated: large clusters, not named": partial(untold, large_clusters_trial, ("cluster",)),
}
