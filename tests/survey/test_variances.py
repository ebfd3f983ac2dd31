"""Estimates and standard errors, against hand calculations, plain loops and repeated sampling."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import hadamard

import sae_stan

# One area, with mean 4 and total weight 10. The clusters' totals of w (y - 4) / 10 are -0.4, 0.1 | -0.2, 0.5.
BY_HAND = pd.DataFrame(
    {
        "area": "a",
        "stratum": [1, 1, 1, 2, 2],
        "psu": [1, 1, 2, 1, 2],
        "y": [1, 3, 5, 3, 5],
        "w": [1, 1, 1, 2, 5],
        "psus": [4, 4, 4, 10, 10],
    }
)
DESIGN = {"strata": "stratum", "cluster": "psu"}


def direct(data, **options):
    return sae_stan.direct(data, **{"response": "y", "area": "area", "weight": "w", "quiet": True} | options)


def random_survey(seed, strata=4, psus=3, rows=4):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(itertools.product(range(strata), range(psus), range(rows)), columns=["stratum", "psu", "row"])
    count = len(data)
    data = data.assign(area=rng.choice(list("abc"), count), y=rng.normal(size=count), w=rng.uniform(2, 9, count))
    return data.assign(psus=psus + 2 * data["stratum"], rows=rows + data["psu"])


def test_a_stratified_clustered_mean_by_hand():
    (row,) = direct(BY_HAND, **DESIGN).itertuples()
    variance = 0.5**2 + 0.7**2
    unit_variance = (9 + 1 + 1 + 2 + 5) / 10 * 5 / 4
    assert (row.estimate, row.n, row.clusters) == (pytest.approx(4), 5, 4)
    assert row.se**2 == pytest.approx(variance)
    assert row.deff == pytest.approx(variance / (unit_variance * (1 / 5 - 1 / 10)))
    assert direct(BY_HAND, **DESIGN, fpc="psus")["se"][0] ** 2 == pytest.approx(0.5 * 0.5**2 + 0.8 * 0.7**2)


@pytest.mark.parametrize(("rule", "variance"), [("certainty", 0.25), ("adjust", 0.25 + 0.3**2), ("average", 2 * 0.25)])
def test_lonely_clusters_by_hand(rule, variance):
    assert direct(BY_HAND.assign(psu=[1, 1, 2, 1, 1]), **DESIGN, lonely=rule)["se"][0] ** 2 == pytest.approx(variance)


def test_a_cluster_taken_with_certainty_is_not_lonely():
    data = BY_HAND.assign(psu=[1, 1, 2, 1, 1], psus=[4, 4, 4, 1, 1])
    assert direct(data, **DESIGN, fpc="psus")["se"][0] ** 2 == pytest.approx(0.5 * 0.25)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_two_stages_match_plain_loops_in_any_order_and_units(seed):
    data = random_survey(seed)
    moved = data.sample(frac=1, random_state=seed).assign(y=lambda rows: 1e9 + 1e3 * rows["y"])
    table = direct(moved, strata="stratum", cluster="psu,row", fpc=["psus", "rows"])
    for row in table.itertuples():
        weight = data["w"] * (data["area"] == row.area)
        mean = np.average(data["y"], weights=weight)
        variance = 0
        for _, stratum in data.assign(score=weight * (data["y"] - mean) / weight.sum()).groupby("stratum"):
            fraction = 3 / stratum["psus"].iloc[0]
            variance += (1 - fraction) * 3 * stratum.groupby("psu")["score"].sum().var()
            for _, psu in stratum.groupby("psu"):
                variance += fraction * (1 - 4 / psu["rows"].iloc[0]) * 4 * psu["score"].var()
        assert ((row.estimate - 1e9) / 1e3, row.se / 1e3) == pytest.approx((mean, np.sqrt(variance)), abs=1e-7)


def test_variances_match_repeated_two_stage_sampling():
    """Each repeat is an area with strata of its own. Half of the clusters are drawn, so both stages matter."""
    rng = np.random.default_rng(1)
    repeats = 3000
    population = rng.normal(size=(3, 20, 1)) + 2 * rng.normal(size=(3, 20, 8))
    psu = rng.random((repeats, 3, 20)).argsort()[..., :10, None]
    unit = rng.random((repeats, 3, 10, 8)).argsort()[..., :3]
    repeat, stratum, psu, unit = np.broadcast_arrays(
        np.arange(repeats)[:, None, None, None], np.arange(3)[:, None, None], psu, unit
    )
    columns = {"area": repeat, "stratum": 3 * repeat + stratum, "psu": psu, "y": population[stratum, psu, unit]}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()}).assign(w=16 / 3, psus=20, units=8)
    table = direct(data, **DESIGN, fpc="psus,units")
    actual = np.mean((table["estimate"] - population.mean()) ** 2)
    tolerance = 4 * np.sqrt(2 / repeats)
    assert np.mean(table["se"] ** 2) / actual == pytest.approx(1, abs=tolerance)
    assert np.mean(direct(data, **DESIGN, fpc="psus")["se"] ** 2) / actual < 1 - tolerance


def test_rows_outside_a_domain_stay_in_the_design():
    data = random_survey(1).assign(kept=lambda rows: np.where(rows["psu"] == 0, "yes", "no"))
    as_area = direct(data.assign(area=data["area"] + data["kept"]), **DESIGN).query("area.str.endswith('yes')")
    selected = direct(data, **DESIGN, where={"kept": "yes"})
    dropped = direct(data.assign(y=data["y"].where(data["kept"] == "yes")), **DESIGN, drop_missing=True)
    by_period = direct(data, **DESIGN, time="kept").query("kept == 'yes'")
    for table in (selected, dropped, by_period):
        np.testing.assert_allclose(table[["estimate", "se", "n"]], as_area[["estimate", "se", "n"]])


def with_replicates(data, factors):
    return data.assign(**{f"rep{k + 1}": data["w"] * factor for k, factor in enumerate(factors)})


@pytest.mark.parametrize(("method", "rho"), [("brr", None), ("fay", 0.3), ("sdr", None)])
def test_balanced_replicates_equal_linearisation_for_a_linear_mean(method, rho):
    data = random_survey(2, strata=7, psus=2).assign(area="a", w=5.0)
    step = {"brr": 1, "fay": 0.7, "sdr": 0.5}[method]
    signs = hadamard(8)[:, 1 + data["stratum"]] * (2 * data["psu"].to_numpy() - 1)
    table = direct(with_replicates(data, 1 + step * signs), replicates="rep", method=method, rho=rho)
    assert table["se"][0] == pytest.approx(direct(data, **DESIGN)["se"][0])
    assert table["clusters"].isna().all()


def test_jackknives_equal_linearisation_for_a_linear_mean():
    data = random_survey(3).assign(area="a", w=5.0)
    one = direct(with_replicates(data, 1.5 * (data["psu"].to_numpy() != np.c_[:3])), replicates="rep", method="jk1")
    assert one["se"][0] == pytest.approx(direct(data, cluster="psu")["se"][0])
    factors = [np.where(data["stratum"] == h, 1.5 * (data["psu"] != k), 1) for h in range(4) for k in range(3)]
    fraction = np.repeat(3 / (3 + 2 * np.arange(4)), 3)
    listed = pd.DataFrame({"replicate": [f"REP{k + 1}" for k in range(12)], "multiplier": 2 / 3 * (1 - fraction)})
    many = direct(with_replicates(data, factors), replicates="rep", method="jkn", multipliers=listed[::-1])
    assert many["se"][0] == pytest.approx(direct(data, **DESIGN, fpc="psus")["se"][0])


def test_replicates_by_hand_with_one_that_misses_the_area():
    data = pd.DataFrame({"area": "a", "y": [0, 4], "w": 2, "w1": [4, 0], "w2": [1, 3], "w3": 0, "w4": [3, 1], "wx": 9})
    options = {"replicates": "w", "method": "bootstrap"}  # the replicates' estimates are 0, 3, none and 1
    assert direct(data, **options)["se"][0] ** 2 == pytest.approx((4 + 1 + 1) / 3)
    assert direct(data, **options, centre="replicates")["se"][0] ** 2 == pytest.approx(
        2 * np.var([0, 3, 1], ddof=1) / 3
    )


def test_a_standard_error_of_zero_is_exact_and_named():
    data = random_survey(4, strata=8, rows=8)
    data["y"] += 2 * data["psu"]
    data.loc[(data["stratum"] == 0) & (data["psu"] == 0), "area"] = "one cluster"
    data.loc[data["stratum"] == 1, ["area", "y"]] = ["constant", 0.1]
    table = direct(data, **DESIGN)
    rows = table.set_index("area")
    odd = rows.loc[["constant", "one cluster"]]
    assert list(odd["se"]) == [0, 0] and odd["estimate"].iloc[0] == 0.1
    assert "is 0 for 2 of 5 estimates (constant, one cluster)" in table.attrs["notices"][-1]
