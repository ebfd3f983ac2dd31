"""Simulated data with a known truth, for the integrated family's part in the studies."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.families.contract import Trial, Trials
from sae_stan.families.shared.simulated import area_codes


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


TRIALS = Trials(calibration={"integrated": _shifted}, stress={})
