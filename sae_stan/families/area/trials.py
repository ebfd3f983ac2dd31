"""Simulated data with a known truth, for the area family's part in the studies."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.families.area.space_time.trials import CALIBRATION
from sae_stan.families.contract import Trial, Trials
from sae_stan.families.shared.simulated import area_codes


def _horseshoe(rng: Generator, areas: int = 60) -> Trial:
    codes = np.tile(area_codes(areas), 2)

    def horseshoe(tau: float, count: int) -> np.ndarray:
        return tau * rng.standard_cauchy(count) * rng.standard_normal(count)

    truth = 0.25 + horseshoe(0.02, areas)
    se = np.concatenate([rng.uniform(0.015, 0.035, areas), rng.uniform(0.007, 0.015, areas)])
    estimate = rng.normal(np.tile(truth, 2) + horseshoe(0.005, 2 * areas), se)
    data = pd.DataFrame({"area": codes, "source": np.repeat(["a", "b"], areas), "estimate": estimate, "se": se})
    given = {"data": data, "formula": "estimate ~ 1", "area": "area", "source": "source", "se": "se"}
    return Trial(given, pd.DataFrame({"mean": truth}, area_codes(areas)), "horseshoe")


TRIALS = Trials(calibration={"area": _horseshoe, **CALIBRATION}, stress={})
