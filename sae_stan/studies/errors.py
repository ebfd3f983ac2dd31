"""The five error laws of Goyal, Datta and Mandal (2019, Section 5)."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.studies.design import Replicate, Score, Study

# The share of aberrant errors and their mean; they have an SD of 5, and the rest are N(0, 1).
CONTAMINATED = {"normal": (0.0, 0), "10% N(0, 25)": (0.1, 0), "40% N(0, 25)": (0.4, 0), "3% N(5, 25)": (0.03, 5)}
LAWS = (*CONTAMINATED, "t(4)")
MODELS = ("normal", "contaminated", "mixture")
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
    codes = np.arange(1, areas + 1).astype(str)
    units = {name: np.take_along_axis(values, chosen, axis=1).ravel() for name, values in (("x", x), ("y", y))}
    population = pd.DataFrame({"area": codes, "size": size, "x": x.mean(axis=1), "mean": y.mean(axis=1)})
    return pd.DataFrame({"area": np.repeat(codes, sampled)} | units), population


def unit_replicate(law: str, models: tuple[str, ...], replicate: Replicate) -> list[Score]:
    sample, population = simulate_units(law, replicate.rng)
    truth = population.set_index("area")[["mean"]]
    given = {"data": sample, "population": population, "formula": "y ~ x", "area": "area", "size": "size"}
    return [found for model in models for found in replicate.fit(model, "unit", truth, model, **given)]


def design(full: bool) -> Study:
    return Study({law: partial(unit_replicate, law, MODELS) for law in LAWS}, 20, 100, keeps_areas=True)
