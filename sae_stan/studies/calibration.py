"""Do the intervals cover? Each family's default model, on data drawn from that model at fixed parameters."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.studies.design import Replicate, Score, Study
from sae_stan.studies.errors import unit_replicate


def _codes(areas: int) -> np.ndarray:
    return np.arange(1, areas + 1).astype(str)


def _area(replicate: Replicate, areas: int = 60) -> list[Score]:
    rng = replicate.rng
    codes = np.tile(_codes(areas), 2)

    def horseshoe(tau: float, count: int) -> np.ndarray:
        return tau * rng.standard_cauchy(count) * rng.standard_normal(count)

    truth = 0.25 + horseshoe(0.02, areas)
    se = np.concatenate([rng.uniform(0.015, 0.035, areas), rng.uniform(0.007, 0.015, areas)])
    estimate = rng.normal(np.tile(truth, 2) + horseshoe(0.005, 2 * areas), se)
    data = pd.DataFrame({"area": codes, "source": np.repeat(["a", "b"], areas), "estimate": estimate, "se": se})
    given = {"data": data, "formula": "estimate ~ 1", "area": "area", "source": "source", "se": "se"}
    return replicate.fit("horseshoe", "area", pd.DataFrame({"mean": truth}, _codes(areas)), "horseshoe", **given)


def simulate_two_samples(
    rng: Generator, areas: int = 10, survey: int = 30, nonprob: int = 100
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """A survey, a shifted and noisier non-probability sample, and each area's true mean (x has mean 0)."""
    truth = 10 + rng.normal(0, 0.6, areas)
    shift = 0.3 + rng.normal(0, 0.2, areas)

    def units(count: int, x_mean: float, offset: np.ndarray | float, sd: float) -> pd.DataFrame:
        x = rng.normal(x_mean, 1, (areas, count))
        y = rng.normal((truth + offset)[:, None] + x, sd)
        return pd.DataFrame({"area": np.repeat(_codes(areas), count), "x": x.ravel(), "y": y.ravel()})

    weights = 100 * nonprob / survey * rng.uniform(0.5, 1.5, areas * survey)
    population = pd.DataFrame({"area": _codes(areas), "x": 0.0, "mean": truth})
    return units(survey, 0, 0, 1).assign(weight=weights), units(nonprob, 0.3, shift, 1.2), population


def _integrated(replicate: Replicate) -> list[Score]:
    survey, nonprob, population = simulate_two_samples(replicate.rng)
    given = {"data": survey, "nonprob": nonprob, "population": population, "formula": "y ~ x", "area": "area"}
    return replicate.fit(
        "shift", "integrated", population.set_index("area")[["mean"]], "shift", weight="weight", **given
    )


def simulate_counts(rng: Generator, areas: int = 30) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts in three categories from samples of 10 to 80, and the true shares."""
    truth = pd.DataFrame(rng.dirichlet(30 * np.array([0.6, 0.3, 0.1]), areas), _codes(areas), ["a", "b", "c"])
    counts = pd.DataFrame(rng.multinomial(rng.integers(10, 81, areas), truth), columns=truth.columns)
    return counts.assign(area=truth.index), truth


def _categorical(replicate: Replicate) -> list[Score]:
    data, truth = simulate_counts(replicate.rng)
    return replicate.fit("adaptive", "categorical", truth, "adaptive", data=data, area="area", counts=list(truth))


def design(full: bool) -> Study:
    unit = partial(unit_replicate, "10% N(0, 25)", ("mixture",))
    return Study({"unit": unit, "area": _area, "integrated": _integrated, "categorical": _categorical}, 25, 500)
