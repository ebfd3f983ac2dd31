"""Clusters, indicators, transforms, census weights and cells, each with every other option of the family.

| with          | cluster    | indicators | transform  | census weight | cells (--census with --size) |
|---------------|------------|------------|------------|---------------|------------------------------|
| indicators    | coverage   |            |            |               |                              |
| transform     | coverage   | invariance |            |               |                              |
| census weight | coverage   | invariance | invariance |               |                              |
| cells         | invariance | invariance | invariance | invariance    |                              |
| weights       | coverage   | coverage   | coverage   | coverage      | invariance                   |
| log response  | invariance | invariance | refusal    | invariance    | invariance                   |
| sizes         | invariance | refusal    | refusal    | refusal       | refusal                      |
| census        | invariance | invariance | invariance | invariance    | invariance                   |
| --where       | invariance | invariance | invariance | invariance    | invariance                   |
| aggregation   | invariance | invariance | invariance | invariance    | invariance                   |
| benchmarking  | invariance | invariance | invariance | invariance    | invariance                   |

`sizes` is --population with --size. Ginis and percentiles refuse the last two. Most tests hold several pairs at once.
"""

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError, fit_unit
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.tables.inputs import Inputs
from tests.families.unit.incomes import CENSUS, MEANS, POVERTY, SAMPLE, population
from tests.support import assert_same_posterior, prepared, short_fit

CELLS = CENSUS.groupby(["area", "village", "x", "people"]).size().rename("n").reset_index()
EVERYTHING = POVERTY | {"census": CELLS, "size": "n", "cluster": "village", "census_weight": "people", "weight": "w"}
LOGS = {"formula": "log(y) ~ x", "transform": None}
AREAS = CENSUS.groupby("area", as_index=False).agg(x=("x", "mean"), n=("x", "size"), people=("people", "sum"))
SUMMARIES = ["mean", "sd", "lower", "upper", "direct", "direct_se"]


def run(arguments, **changes):
    return short_fit(fit_unit, **{"model": "normal", "draws": 300} | arguments | changes)


@pytest.fixture(scope="module")
def everything():
    return run(EVERYTHING)


def assert_same_numbers(first, second):
    pd.testing.assert_frame_equal(first.estimates[SUMMARIES], second.estimates[SUMMARIES], rtol=1e-6)


@pytest.mark.parametrize(
    "changes",
    [{}, LOGS, LOGS | {"indicators": None, "threshold": None, "census_weight": None}],
    ids=["log-shift", "log", "geometric means"],
)
def test_cells_are_their_households_listed(changes):
    listed = CELLS.loc[CELLS.index.repeat(CELLS["n"])]
    with_empty_cells = pd.concat([CELLS, CELLS.assign(n=0, x=9)])
    cells = run(EVERYTHING | changes, census=with_empty_cells)
    assert_same_numbers(cells, run(EVERYTHING | changes, census=listed, size=None))


def test_where_is_the_tables_cut_beforehand(everything):
    both = {
        role: pd.concat([table.assign(year=1), table.assign(year=2, x=table["x"] + 1)])
        for role, table in (("data", SAMPLE), ("census", CELLS))
    }
    assert_same_numbers(run(EVERYTHING | both, where="year=1"), everything)


def test_the_units_of_incomes_and_weights_do_not_matter(everything):
    data = SAMPLE.assign(y=1000 * SAMPLE["y"], w=7 * SAMPLE["w"], people=SAMPLE["people"] / 2)
    estimates = run(EVERYTHING, data=data, threshold=16_000, census=CELLS.assign(people=3 * CELLS["people"])).estimates
    estimates.loc[estimates["quantity"].isin(["mean", "p50"]), [*SUMMARIES, "mcse_mean"]] /= 1000
    assert_same_posterior(estimates, everything.estimates)


def test_a_census_weight_moves_the_mean_to_the_households_that_bear_it():
    census = CENSUS.assign(people=np.where(CENSUS["x"] == 3, 1, 1e-9))
    arguments = POVERTY | LOGS | {"indicators": "mean,headcount", "cluster": "village"}
    unnamed = census.drop(columns="village")
    weighted = run(arguments, census=unnamed, census_weight="people")
    assert_same_posterior(weighted.estimates, run(arguments, census=unnamed.query("x == 3")).estimates)


def test_a_log_response_with_clusters_is_the_model_of_the_logs():
    arguments = MEANS | {"cluster": "village"}
    logs = run(arguments, data=SAMPLE.assign(y=np.log(SAMPLE["y"]))).draws.pooled
    np.testing.assert_allclose(run(arguments, formula="log(y) ~ x").draws.pooled, np.exp(logs), rtol=1e-6)


def test_sizes_with_clusters_are_a_census_that_does_not_name_them():
    arguments = MEANS | {"cluster": "village", "census": CENSUS.drop(columns="village")}
    assert_same_numbers(run(arguments), run(arguments, census=None, population=AREAS, size="n"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"indicators": "mean", "size": None}, "needs --census"),
        ({"transform": "box-cox"}, "one row for each of its values"),
        ({"census_weight": "people"}, "--census-weight serves --indicators"),
        ({"census": CELLS}, "not both"),
        ({"census": CELLS, "population": None, "transform": "box-cox", "formula": "log(y) ~ x"}, "again"),
    ],
)
def test_refused_pairs(changes, message):
    with pytest.raises(InputError, match=message):
        prepared("unit", Inputs(), None, **MEANS | {"census": None, "population": AREAS, "size": "n"} | changes)


@pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
def test_additive_indicators_aggregate_and_benchmark(everything):
    regions = {
        "regions": AREAS.assign(region="all"),
        "region": "region",
        "area": "area",
        "size": "people",
        "quiet": True,
    }
    shares = (AREAS["people"] / AREAS["people"].sum()).to_numpy()

    def overall(fit):
        return fit.estimates.query("quantity == 'headcount'")["mean"].to_numpy() @ shares

    whole = sae_stan.aggregate(everything, **regions, quantity="headcount")
    assert whole.estimates["mean"].item() == pytest.approx(overall(everything))
    target = pd.DataFrame({"region": ["all"], "target": [0.3]})
    moved = sae_stan.benchmark(everything, **regions, quantity="headcount", target=target)
    assert overall(moved) == pytest.approx(0.3)
    assert moved.estimates.query("quantity == 'headcount'")["lower"].min() >= 0
    with pytest.raises(InputError, match=r"Gini coefficients \(gini\) cannot be aggregated"):
        sae_stan.aggregate(everything, **regions)
    with pytest.raises(InputError, match=r"Percentiles \(p50\) cannot be benchmarked"):
        sae_stan.benchmark(everything, **regions, quantity="p50", target=target)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "cluster"), [("normal", "village"), ("mixture", None), ("flexible", "village")])
def test_indicators_cover_under_an_informative_design(model, cluster):
    """With clusters, three of an area's six are sampled. Without, they all are, so that they hardly matter."""
    indicators = Indicators(("mean", "headcount", "p50"), 16)
    covered = []
    for seed in range(8):
        census = population(seed, areas=30, households=40)
        chance = (0.15 if cluster else 0.075) * np.exp(census["error"])
        taken = np.random.default_rng(seed + 100).random(len(census)) < chance
        data = census.assign(w=1 / chance)[taken & (census["village"] < (3 if cluster else 6))]
        arguments = {"data": data, "census": census, "size": None, "cluster": cluster, "model": model}
        estimates = run(EVERYTHING | arguments, indicators=indicators.names, draws=200).estimates
        areas = (area for _, area in census.groupby("area"))
        truth = np.concatenate([indicators.of(a["y"].to_numpy()[None], a["people"].to_numpy())[0] for a in areas])
        covered.append(((estimates["lower"] <= truth) & (truth <= estimates["upper"])).mean())
    assert 0.9 < np.mean(covered) < 0.99
