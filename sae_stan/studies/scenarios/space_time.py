"""Data drawn from each model at fixed parameters, for the calibration study and the benchmarks."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.spatial import Delaunay

from sae_stan.arrays import Floats
from sae_stan.geography.neighbours import Neighbours
from sae_stan.parts.field import Field
from sae_stan.studies.scenarios import area_codes
from sae_stan.studies.study import Trial

_TAU_AREA = 1.0
_SPATIAL_SHARE = 0.7
_TAU_CHANGE = 0.4
_RHO = 0.7
_TAU_TIME = 0.3


def scattered_areas(rng: Generator, areas: int) -> Neighbours:
    """Random points, with the sides of their triangulation as pairs. The last area is an island."""
    triangles = Delaunay(rng.random((areas - 1, 2))).simplices
    return Neighbours.from_links(areas, np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).reshape(-1, 2))


def simulate_estimates(
    rng: Generator, neighbours: Neighbours, periods: int, spatial_share: float = _SPATIAL_SHARE
) -> pd.DataFrame:
    """One row an area and period, with the truth. A tenth of the areas are never sampled."""
    areas = neighbours.areas
    field = Field(neighbours).given(np.zeros(areas)).draw(np.zeros(areas), rng)
    lasting = _TAU_AREA * (np.sqrt(1 - spatial_share) * rng.standard_normal(areas) + np.sqrt(spatial_share) * field)
    walk = np.r_[0, np.cumsum(rng.normal(0, _TAU_TIME, periods - 1))]
    x = rng.standard_normal((areas, 1)) + rng.normal(0, 0.3, (areas, periods))
    truth = 10 + x + lasting[:, None] + walk + _centred_paths(rng, areas, periods)
    se = rng.uniform(0.3, 1.2, (areas, 1)) * np.ones(periods)
    estimate = np.where(np.arange(areas)[:, None] % 10 == 0, np.nan, rng.normal(truth, se))
    columns = {"estimate": estimate, "se": se, "x": x, "truth": truth}
    keys = {
        "area": np.repeat(area_codes(areas), periods),
        "time": np.tile(np.arange(1, periods + 1).astype(str), areas),
    }
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def _centred_paths(rng: Generator, areas: int, periods: int) -> Floats:
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    root = np.linalg.cholesky(_TAU_CHANGE**2 / (2 * (1 - _RHO)) * _RHO**lags)
    paths = rng.standard_normal((areas, periods)) @ root.T
    return paths - paths.mean(axis=1, keepdims=True)


def _trial(model: str, rng: Generator, areas: int = 50) -> Trial:
    neighbours = scattered_areas(rng, areas)
    periods = 1 if model == "spatial" else 5
    data = simulate_estimates(rng, neighbours, periods, 0 if model == "temporal" else _SPATIAL_SHARE)
    arguments = {"data": data, "formula": "estimate ~ x", "area": "area", "se": "se"}
    if model != "temporal":
        arguments["neighbours"] = pd.DataFrame(area_codes(areas)[neighbours.pairs], columns=["area", "neighbour"])
    if model != "spatial":
        arguments["time"] = "time"
    truth = data.set_index("area" if model == "spatial" else ["area", "time"])["truth"]
    return Trial(arguments, truth.to_frame("mean"), model)


MODELS_OF_SPACE_AND_TIME = {model: partial(_trial, model) for model in ("spatial", "temporal", "space-time")}
