"""Simulated data with a known truth, for the unit family's part in the studies."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.families.contract import Trial, Trials
from sae_stan.families.shared.simulated import area_codes

# The share of aberrant errors and their mean; they have an SD of 5, and the rest are N(0, 1).
CONTAMINATED = {"normal": (0.0, 0), "10% N(0, 25)": (0.1, 0), "40% N(0, 25)": (0.4, 0), "3% N(5, 25)": (0.03, 5)}
LAWS = (*CONTAMINATED, "t(4)")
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


TRIALS = Trials(calibration={"unit": partial(error_law_trial, "10% N(0, 25)", model="mixture")}, stress={})
