"""Simulate county rates from two sources: `python -m sae_stan.studies.examples.counties FILE` writes the example."""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

_EXAMPLE_SEED = 2025


def simulate_counties(areas: int = 62, seed: int = _EXAMPLE_SEED, survey_coverage: float = 0.9) -> pd.DataFrame:
    """A noisy survey that misses some counties, and a precise register; each is sometimes far out."""
    rng = np.random.default_rng(seed)

    def mostly_small(usual: float, aberrant: float, share: float) -> np.ndarray:
        return rng.normal(0, np.where(rng.random(areas) < share, aberrant, usual))

    poverty = np.round(rng.beta(8, 40, areas), 3)
    truth = 0.18 + 0.5 * poverty + mostly_small(0.012, 0.05, 0.1)
    codes = [f"{2 * k + 1:05d}" for k in range(areas)]
    tables = []
    for source, errors, aberrant_share, covered in (
        ("survey", (0.015, 0.035), 0.15, survey_coverage),
        ("register", (0.007, 0.015), 0.03, 1),
    ):
        se = rng.uniform(*errors, areas)
        estimate = np.clip(rng.normal(truth + mostly_small(0.004, 0.07, aberrant_share), se), 0.005, 0.995)
        columns = {
            "county": codes,
            "source": source,
            "estimate": estimate,
            "se": se,
            "poverty": poverty,
            "truth": truth,
        }
        tables.append(pd.DataFrame(columns)[rng.random(areas) < covered])
    return pd.concat(tables).sort_values(["county", "source"], ignore_index=True).round(4)


if __name__ == "__main__":
    simulate_counties().to_csv(sys.argv[1], index=False, lineterminator="\n")
