"""Cluster effects: the posterior against quadrature, coverage against a known truth, and bad input."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError, fit_unit
from sae_stan.studies.scenarios.unit import two_stage_trial
from sae_stan.tables.inputs import Inputs
from tests.oracles import unit as oracle
from tests.support import assert_matches, prepared, short_fit

MODEL = {"formula": "y ~ x", "area": "area", "cluster": "cluster"}
QUIET = {"seed": 1, "quiet": True}


def _population():
    """Eleven areas of four clusters, whose codes repeat between areas. The last area has no sample."""
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(44), rng.integers(3, 7, 44))
    area = cluster // 4
    x = rng.normal(size=len(area))
    y = 5 + x + rng.normal(size=11)[area] + rng.normal(size=44)[cluster] + rng.normal(size=len(area))
    table = pd.DataFrame({"area": area, "cluster": cluster % 4, "x": x, "y": y, "w": rng.uniform(1, 4, len(x))})
    place = table.groupby(cluster).cumcount()
    return table.assign(number=cluster, sampled=(area < 10) & (cluster % 4 <= area % 3) & (place <= 1 + cluster % 2))


CENSUS = _population()
SAMPLE = CENSUS[CENSUS["sampled"]]


def arrays(table):
    x = np.column_stack([np.ones(len(table)), table["x"]])
    return table["y"].to_numpy(), x, table["area"].to_numpy(), table["number"].to_numpy()


def exact(finite, weight=None):
    weight = np.ones(len(SAMPLE)) if weight is None else weight
    return oracle.clustered_means(*arrays(CENSUS), CENSUS["sampled"].to_numpy(), weight, finite)


def problem(data=SAMPLE, model=None, **arguments):
    return prepared("unit", Inputs(), model, data=data, **MODEL | {"census": CENSUS} | arguments)


@pytest.fixture(scope="module")
def named():
    return fit_unit(SAMPLE.sample(frac=1, random_state=0), census=CENSUS, engine="embedded", **MODEL, **QUIET)


def test_a_census_that_names_clusters_matches_quadrature(named):
    assert (named.run["model"], named.run["variant"], named.converged) == ("normal", "clusters", True)
    assert "cluster_variance" in set(named.parameters["parameter"])
    assert not any("many of them" in notice for notice in named.run["notices"])
    assert_matches(named.estimates, *exact(finite=True))


@pytest.mark.cmdstan
def test_cmdstan_matches_quadrature():
    assert_matches(fit_unit(SAMPLE, census=CENSUS, engine="cmdstan", **MODEL, **QUIET).estimates, *exact(finite=True))


def test_weighted_model_means_match_quadrature():
    by_area = SAMPLE.groupby("area")["w"]
    exponents = SAMPLE["w"] * by_area.transform("sum") / by_area.transform(lambda w: w @ w)
    population = CENSUS.groupby("area", as_index=False)["x"].mean()
    fit = fit_unit(SAMPLE, population=population, weight="w", engine="embedded", **MODEL, **QUIET)
    assert any("taken to hold many of them" in notice for notice in fit.run["notices"])
    assert_matches(fit.estimates, *exact(finite=False, weight=exponents.to_numpy()))


def test_leave_one_out_matches_quadrature(named):
    shuffled = SAMPLE.sample(frac=1, random_state=0)
    ours = named.tables["loo"].astype({"observation": int}).set_index("observation")["log_density"]
    reference = oracle.clustered_leave_one_out(*arrays(shuffled), range(4))
    np.testing.assert_allclose(ours.loc[[1, 2, 3, 4]], reference, atol=0.05)


def test_direct_se_comes_from_the_clusters_totals():
    layout = problem(weight="w").layout
    rows = SAMPLE.query("area == 2")
    scores = rows["w"] * (rows["y"] - np.average(rows["y"], weights=rows["w"])) / rows["w"].sum()
    variance = 3 / 2 * (scores.groupby(rows["cluster"]).sum() ** 2).sum()
    assert layout.direct_se[2, 0] ** 2 == pytest.approx(variance * (1 - len(rows) / (CENSUS["area"] == 2).sum()))
    assert np.isnan(layout.direct_se[0, 0])  # one cluster


def score(informative, replicates, **changes):
    """The mean error and the coverage, over all areas of some simulated surveys."""
    errors = []
    covered = []
    for seed in range(replicates):
        trial = two_stage_trial(np.random.default_rng(seed), informative)
        rows = short_fit(fit_unit, **trial.arguments | changes, model="normal", draws=300).estimates.set_index("area")
        truth = trial.truth["mean"].loc[rows.index]
        errors += list(rows["mean"] - truth)
        covered += list(truth.between(rows["lower"], rows["upper"]))
    return np.mean(errors), np.mean(covered)


@pytest.mark.slow
def test_intervals_cover_in_a_two_stage_sample_only_with_cluster_effects():
    # Over 480 areas a coverage of 0.95 has a standard error of 0.01.
    assert 0.92 < score(False, 12)[1] < 0.98
    assert score(False, 12, cluster=None)[1] < 0.92


@pytest.mark.slow
def test_weights_remove_most_of_the_bias_of_an_informative_design():
    bias, coverage = score(True, 12)
    unweighted_bias, unweighted_coverage = score(True, 4, weight=None)
    assert abs(bias) < unweighted_bias / 3
    assert 0.98 > coverage > 0.9 > unweighted_coverage


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "mixture"}, "takes no --cluster"),
        ({"model": "contaminated"}, "These do: normal"),
        ({"cluster": "area"}, "every area has just one cluster"),
        ({"data": SAMPLE.drop_duplicates("number")}, "has just one unit"),
        ({"data": SAMPLE.query("area in (0, 1, 3, 6)")}, "too few clusters"),
        ({"data": SAMPLE.assign(y=SAMPLE["number"] ** 0.5)}, "does not vary within clusters"),
        ({"data": SAMPLE.assign(cluster=SAMPLE["cluster"].where(SAMPLE["number"] != 5))}, "'cluster' has no value"),
        ({"census": CENSUS.query("number != 5")}, "absent, or smaller .* '1' in area 1"),
        ({"census": CENSUS.drop(CENSUS.query("number == 5").index[1:])}, "'1' in area 1"),
        ({"cluster": "village"}, "no column 'village'"),
    ],
)
def test_bad_clusters_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        problem(**arguments)
