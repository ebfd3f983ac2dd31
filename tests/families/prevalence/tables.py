"""A small survey with everything in it, and ways to fit it."""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan
from sae_stan.tables.inputs import Inputs
from tests.support import prepared


def small_survey():
    """Counts by cluster, and the population's cells. Area h and age 70 have no sample, and nobody in g is 70."""
    rng = np.random.default_rng(3)
    levels = {"area": list("abcdefgh"), "female": [0, 1], "age": [20, 35, 50, 70]}
    cells = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    cells["x"] = cells["area"].map(dict(zip(levels["area"], rng.normal(10, 3, 8).round(1), strict=True)))
    cells["size"] = rng.integers(20, 60, len(cells))
    cells = cells.query("not (area == 'g' and age == 70)").reset_index(drop=True)
    counts = (
        cells.query("area != 'h' and age != 70").drop(columns="size").merge(pd.Series([1, 2], name="cluster"), "cross")
    )
    counts["n"] = rng.integers(1, 5, len(counts))
    counts["weight"] = rng.choice([5.0, 10.0, 20.0], len(counts))
    effect = rng.normal(0, 0.8, 14)[counts.groupby(["area", "cluster"]).ngroup()]
    counts["y"] = rng.binomial(counts["n"], expit(-2 + counts["female"] + counts["age"] / 40 + effect))
    return counts, cells


COUNTS, CELLS = small_survey()
_rows = COUNTS.loc[COUNTS.index.repeat(COUNTS["n"])]
PEOPLE = (
    _rows.assign(y=(_rows.groupby(level=0).cumcount() < _rows["y"]).astype(int))
    .drop(columns="n")
    .reset_index(drop=True)
)
CENSUS = CELLS.loc[CELLS.index.repeat(CELLS["size"])].drop(columns="size").reset_index(drop=True)
PLAIN = {"data": PEOPLE, "formula": "y ~ female + x", "area": "area", "population": CELLS, "size": "size"}
EVERYTHING = PLAIN | {"weight": "weight", "cluster": "cluster", "varying": "age", "subgroups": "age"}
FROM_CENSUS = {"population": None, "size": None, "census": CENSUS}


def problem(inputs=None, **arguments):
    return prepared("prevalence", inputs or Inputs(), None, **PLAIN | arguments)


def fit(**arguments):
    return sae_stan.fit_prevalence(**{"engine": "embedded", "seed": 1, "quiet": True} | PLAIN | arguments)


@functools.cache
def full_fit():
    return fit(**EVERYTHING, infinite_population=True)


def estimates_at(made, draws=1, sd=0.5, seed=0):
    """Draws (draw, area, quantity) of a problem's estimates, at one arbitrary value of its parameters."""
    data = made.stan_data
    widths = {"coefficients": data["Q"], "area_effect": data["M"], "cluster_effect": data.get("G", 1)}
    stan = {name: np.tile(0.5 * np.cos(np.arange(width) + 2), (draws, 1)) for name, width in widths.items()}
    stan["sds"] = np.full((draws, data["S"]), sd)
    return made.predict(stan, np.random.default_rng(seed)).estimates


def assert_same_problem(first, second):
    """The same data for Stan, so the same posterior; and from the same draws, the same estimates."""
    assert first.stan_data.keys() == second.stan_data.keys()
    for name, value in first.stan_data.items():
        np.testing.assert_allclose(value, second.stan_data[name], rtol=1e-6, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(estimates_at(first, 3), estimates_at(second, 3), rtol=1e-6)
    for name in ("cell_n", "direct", "direct_se"):
        np.testing.assert_allclose(getattr(first.layout, name), getattr(second.layout, name), atol=1e-12, err_msg=name)
