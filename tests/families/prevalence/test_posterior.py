"""The posterior against an independent sampler, and leave-one-out against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit

import sae_stan
from sae_stan.families.prevalence.draws import average_over_clusters
from sae_stan.studies.scenarios.prevalence import CALIBRATION, STRESS
from tests.families.prevalence.tables import CELLS, COUNTS, EVERYTHING, fit, full_fit, problem
from tests.oracles.prevalence import sample_logistic, summary
from tests.support import assert_covers, assert_engines_agree, assert_matches, stan_function


def assert_matches_reference(result, reference, cells):
    assert result.converged
    estimates = result.estimates.query("quantity == 'prevalence'")
    shares = reference.shares(cells, ["area"])
    assert_matches(estimates, *summary(shares[area] for area in estimates["area"]))
    assert list(result.parameters["parameter"]) == list(reference.parameters)
    assert_matches(result.parameters, *summary(reference.parameters.values()))


def test_every_option_at_once_matches_a_plain_sampler():
    reference = sample_logistic(COUNTS, CELLS, ["female", "x"], ["age"], clustered=True)
    assert_matches_reference(full_fit(), reference, CELLS)
    subgroups = full_fit().estimates.query("quantity != 'prevalence'").dropna(subset="mean")
    shares = reference.shares(CELLS, ["area", "age"])
    names = subgroups["area"] + "|" + subgroups["quantity"].str.extract(r"age=(\d+)")[0]
    assert sorted(names) == sorted(shares)
    assert_matches(subgroups, *summary(shares[name] for name in names))


HARD = {
    "separation": lambda rows: rows.assign(y=rows["n"] * rows["female"]),
    "a rare outcome": lambda rows: rows.assign(n=200, y=np.isin(np.arange(len(rows)), [0, 3, 9]).astype(int)),
    "areas of zeros": lambda rows: rows.assign(y=rows["y"].where(rows["area"] < "d", 0)),
}


@pytest.mark.parametrize("case", HARD)
def test_hard_data_need_no_special_case(case):
    rows = COUNTS.groupby(["area", "female"], as_index=False)[["y", "n"]].sum()
    data = HARD[case](rows).assign(weight=1.0)
    result = fit(data=data, formula="y ~ female", trials="n", infinite_population=True)
    assert result.estimates["lower"].min() > 0
    reference = sample_logistic(data, CELLS, ["female"])
    shares = reference.shares(CELLS, ["area"])
    mean, _, error = summary(shares[area] for area in result.estimates["area"])
    assert result.converged
    assert_matches(result.estimates, mean, reference_error=error)  # these rates are too skewed to compare SDs
    assert_matches(result.parameters, *summary(reference.parameters.values()))


def test_binomial_by_odds():
    pattern = np.array([0, 1, 1, 2])
    group = np.array([0, 0, 1, 1])
    successes = np.array([0, 2.5, 1, 3])
    trials = np.array([2, 4.2, 1, 7])
    logits = {"pattern_logit": np.array([-3, 0.2, 1]), "group_logit": np.array([0.5, -1])}
    ours = stan_function("binomial_by_odds")(
        **logits,
        pattern=(pattern + 1).tolist(),
        group=(group + 1).tolist(),
        trials=trials,
        pattern_successes=np.bincount(pattern, successes),
        group_successes=np.bincount(group, successes),
    )
    p = expit(logits["pattern_logit"][pattern] + logits["group_logit"][group])
    assert ours == pytest.approx(successes @ np.log(p) + (trials - successes) @ np.log1p(-p))


@pytest.mark.parametrize("rows", [5, 1000])
def test_clusters_are_averaged_out_even_at_rare_rates(rows):
    logits = np.linspace(-9, 6, rows)
    ours = average_over_clusters(np.column_stack([logits, logits]), np.array([0.3, 1.5]))
    for column, sd in enumerate((0.3, 1.5)):
        exact = integrate.quad_vec(lambda z, sd=sd: expit(logits + sd * z) * stats.norm.pdf(z), -12, 12)[0]
        np.testing.assert_allclose(ours[:, column], exact, rtol=2e-4)


def test_a_large_row_is_predicted_with_its_area_effect_integrated_out():
    data = pd.DataFrame({"area": list("aabbc"), "y": [3, 20, 0, 9, 150], "n": [30, 45, 25, 40, 400]})
    data["weight"] = [1, 2, 1, 1, 3]
    made = problem(data=data, formula="y ~ 1", trials="n", weight="weight", population=None, size=None)
    stan = {"coefficients": [[-1.0], [-0.5]], "area_effect": [[0.2, -1, 2]] * 2, "sds": [[0.9], [0.6]]}
    pointwise = made.predict({k: np.array(v) for k, v in stan.items()}, np.random.default_rng(0)).assess().pointwise
    power = np.array([120 / 210, 240 / 210, 1, 1, 1])
    effect = np.linspace(-8, 8, 8001)
    for column, row in enumerate(pointwise.observations.chosen):
        contributions = []
        for draw, (intercept, sd) in enumerate([(-1, 0.9), (-0.5, 0.6)]):
            likelihood = stats.binom.pmf(data[["y"]], data[["n"]], expit(intercept + effect))
            others = (data["area"] == data["area"][row]) & (data.index != row)
            given_others = stats.norm.pdf(effect, 0, sd) * (likelihood ** power[:, None])[others].prod(axis=0)
            density = np.average(likelihood[row], weights=given_others)
            assert pointwise.log_density[draw, column] == pytest.approx(np.log(density), abs=2e-3)
            contributions.append(np.log(np.average(likelihood[row] ** power[row], weights=given_others)))
        assert np.diff(pointwise.log_contribution[:, column]) == pytest.approx(np.diff(contributions), abs=2e-3)


@pytest.mark.slow
def test_the_prediction_check_catches_counts_that_vary_too_much():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"area": np.repeat(np.arange(15), 8), "n": 80})
    data["y"] = rng.binomial(80, expit(rng.normal(-1, 0.7, len(data))))
    given = {
        "data": data.assign(village=data.index),
        "formula": "y ~ 1",
        "trials": "n",
        "population": None,
        "size": None,
    }
    ignored = fit(**given)
    assert list(ignored.tables["checks"].query("not passed")["check"]) == ["prediction"]
    assert "--cluster" in ignored.run["notices"][-1]
    named = fit(**given, cluster="village")
    assert named.adequate
    assert sae_stan.compare(ignored, named)["elpd_diff"].min() < -100


@pytest.mark.slow
def test_the_total_check_catches_weights_that_follow_the_areas_rates():
    rng = np.random.default_rng(0)
    effect = np.repeat(rng.normal(0, 0.7, 300), 6)
    data = pd.DataFrame({"area": np.arange(1800) // 6, "y": rng.binomial(1, expit(effect - 1)), "w": np.exp(effect)})
    result = fit(data=data, formula="y ~ 1", weight="w", population=None, size=None)
    assert list(result.tables["checks"].query("not passed")["check"]) == ["total"]
    assert "publish" not in set(result.estimates["flag"])


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["prevalence: counts", "prevalence: clusters", "prevalence: informative weights"])
def test_intervals_cover_the_truth(scenario):
    simulate = (CALIBRATION | STRESS)[scenario]
    fits = []
    for seed in range(12):
        trial = simulate(np.random.default_rng(seed))
        estimates = sae_stan.fit_prevalence(**trial.arguments, engine="embedded", seed=seed, quiet=True).estimates
        truth = trial.truth["prevalence"][estimates["area"]].to_numpy()
        fits.append(estimates.assign(truth=truth))
    rows = pd.concat(fits)
    assert_covers(rows, rows["truth"].to_numpy())
    assert rows["truth"].between(rows["lower"], rows["upper"]).mean() > 0.9  # over 3 standard errors from 85% and 95%


@pytest.mark.cmdstan
def test_the_engines_agree():
    assert_engines_agree(sae_stan.fit_prevalence, **EVERYTHING | {"subgroups": "female"})
