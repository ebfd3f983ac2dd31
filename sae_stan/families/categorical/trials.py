"""Simulated data with a known truth, for the categorical family's part in the studies."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.families.contract import Trial, Trials
from sae_stan.families.shared.simulated import area_codes


def simulate_counts(rng: Generator, areas: int = 30) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts in three categories from samples of 10 to 80, and the true shares."""
    truth = pd.DataFrame(rng.dirichlet(30 * np.array([0.6, 0.3, 0.1]), areas), area_codes(areas), ["a", "b", "c"])
    counts = pd.DataFrame(rng.multinomial(rng.integers(10, 81, areas), truth), columns=truth.columns)
    return counts.assign(area=truth.index), truth


def _dirichlet(rng: Generator) -> Trial:
    data, truth = simulate_counts(rng)
    return Trial({"data": data, "area": "area", "counts": list(truth)}, truth, "adaptive")


TRIALS = Trials(calibration={"categorical": _dirichlet}, stress={})
