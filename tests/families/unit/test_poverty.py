"""Poverty maps from their options to their results."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import sae_stan
from sae_stan import InputError, fit_unit
from sae_stan.resources import DATA
from sae_stan.studies.examples.households import example_tables
from sae_stan.tables.inputs import Inputs
from tests.families.unit.incomes import CENSUS, MEANS, POVERTY, SAMPLE
from tests.oracles import unit as oracle
from tests.oracles.gaussian import kriging
from tests.support import assert_matches, prepared, run_cli, short_fit

QUIET = {"engine": "embedded", "seed": 1, "quiet": True}
X = np.column_stack([np.ones(len(SAMPLE)), SAMPLE["x"]])


def notices_and_layout(**arguments):
    inputs = Inputs()
    layout = prepared("unit", inputs, None, **arguments).layout
    return " ".join(inputs.notices), layout


@pytest.fixture(scope="module")
def fit():
    return fit_unit(**POVERTY, model="normal", **QUIET)


def test_the_result(fit):
    assert (fit.run["model"], fit.converged, fit.adequate) == ("normal", True, True)
    assert list(fit.tables["checks"]["quantity"][:4]) == ["mean", "headcount", "gini", "p50"]
    flags = fit.estimates.groupby("quantity")["flag"].agg(set)
    assert "publish" in flags["mean"] - flags["gini"]
    assert fit.estimates[["mean", "sd"]].notna().all(axis=None)


def test_the_mean_with_no_transform_matches_quadrature():
    """Every household is predicted, so the mean is the model's, plus the mean of fresh errors."""
    fit = fit_unit(**MEANS, indicators="mean", model="normal", **QUIET)
    census_x = np.column_stack([np.ones(14), CENSUS.groupby("area")["x"].mean()])
    mean, sd = oracle.area_means(SAMPLE["y"].to_numpy(), X, SAMPLE["area"].to_numpy(), census_x)
    error_variance = fit.parameters.set_index("parameter").loc["error_variance", "mean"]
    assert_matches(fit.estimates, mean, np.sqrt(sd**2 + error_variance / 120))


def test_the_headcount_is_the_mean_chance_of_being_poor(fit):
    """In the unsampled area, from the parameters' draws and the normal law alone."""
    intercept, slope, area_variance, error_variance = fit.draws.parameters.reshape(-1, 4).T[:, :, None]
    line = np.log(16 + fit.run["details"]["transform"]["shift"])
    predictor = intercept + slope * CENSUS.query("area == 13")["x"].to_numpy()
    expected = stats.norm.cdf(line, predictor, np.sqrt(area_variance + error_variance)).mean()
    assert_matches(fit.estimates.query("area == '13' and quantity == 'headcount'"), expected)


def dense_restricted_likelihood(power, shift):
    shifted = SAMPLE["y"].to_numpy() + shift
    response = special.boxcox(shifted, power) / stats.gmean(shifted) ** (power - 1)
    same_area = SAMPLE["area"].to_numpy() == SAMPLE[["area"]].to_numpy()

    def deviance(log_ratio):
        covariance = np.eye(len(X)) + np.exp(log_ratio) * same_area
        determinants, quadratic, _, _ = kriging(response, X, covariance, X[:1], np.zeros((1, len(X))), 0)
        return (len(X) - 2) * np.log(quadratic) - 2 * determinants

    return -optimize.minimize_scalar(deviance, bounds=(-5, 2), method="bounded").fun / 2


def test_the_transforms_maximise_the_restricted_likelihood(fit):
    shift = fit.run["details"]["transform"]["shift"]
    assert np.argmax([dense_restricted_likelihood(0, shift + step) for step in (-0.2, 0, 0.2)]) == 1
    power = short_fit(fit_unit, **MEANS, transform="box-cox").run["details"]["transform"]["power"]
    assert np.argmax([dense_restricted_likelihood(power + step, 0) for step in (-0.01, 0, 0.01)]) == 1


def test_leave_one_out_is_on_the_scale_of_incomes(fit):
    shifted = SAMPLE["y"].to_numpy() + fit.run["details"]["transform"]["shift"]
    logs = short_fit(fit_unit, **MEANS | {"data": SAMPLE.assign(y=np.log(shifted))}, model="normal", draws=500)
    totals = [run.tables["loo"]["log_density"].sum() for run in (fit, logs)]
    assert totals[0] == pytest.approx(totals[1] - np.log(shifted).sum(), abs=0.5)


def test_a_wrong_scale_fails_the_checks_and_is_pointed_out():
    rng = np.random.default_rng(0)
    data = CENSUS.assign(y=np.maximum(20 + 5 * CENSUS["x"] + rng.normal(0, 10, len(CENSUS)), 0.01))
    fit = short_fit(fit_unit, **MEANS | {"data": data, "formula": "log(y) ~ x"}, indicators="mean,p50", model="normal")
    assert not fit.tables["checks"].query("check == 'total'")["passed"].any()
    assert "fits far better than the plain log" in " ".join(fit.run["notices"])


def test_direct_estimates_and_a_relative_line_use_both_weights():
    notices, layout = notices_and_layout(**POVERTY | {"threshold": "60%"}, weight="w", census_weight="people")
    weight = SAMPLE["w"] * SAMPLE["people"]
    ordered = SAMPLE["y"].sort_values()
    line = 0.6 * ordered[weight[ordered.index].cumsum() >= weight.sum() / 2].iloc[0]
    assert f"The poverty line is {line:.7g}" in notices
    shares = weight / weight.groupby(SAMPLE["area"]).transform("sum")
    np.testing.assert_allclose(layout.direct[:13, 1], (shares * (SAMPLE["y"] < line)).groupby(SAMPLE["area"]).sum())
    squares = (shares * (SAMPLE["y"] - layout.direct[SAMPLE["area"], 0])) ** 2
    variance = squares.groupby(SAMPLE["area"]).sum() * 15 / 14 * (1 - 15 / 120)
    np.testing.assert_allclose(layout.direct_se[:13, 0] ** 2, variance)
    assert np.isnan(layout.direct_se[:, 2:]).all() and np.isnan(layout.direct[13]).all()


def test_notices(fit):
    notices, layout = notices_and_layout(**POVERTY | {"data": SAMPLE.drop(columns="people")}, census_weight="people")
    assert "no direct estimates" in notices and np.isnan(layout.direct).all()
    assert "gini" not in notices and "over a fifth" not in notices
    assert "intervals of gini may be too short" in " ".join(fit.run["notices"])
    assert "over a fifth of areas 0, 1" in notices_and_layout(**POVERTY | {"data": CENSUS})[0]
    assert "--indicators mean" in notices_and_layout(**MEANS | {"formula": "log(y) ~ x"})[0]
    far = short_fit(fit_unit, **POVERTY | {"census": CENSUS.assign(x=CENSUS["x"] + 50 * (CENSUS["area"] == 13))})
    assert "The mean of areas 13 passes the sample's largest income" in " ".join(far.run["notices"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"census": None}, "--indicators needs --census"),
        ({"census": None, "indicators": None}, "--transform needs --census"),
        ({"indicators": "mean,headcont"}, "no indicator 'headcont'.*headcount"),
        ({"indicators": "p100"}, "no indicator 'p100'"),
        ({"indicators": []}, "no indicator ''"),
        ({"threshold": None}, "poverty line is needed for headcount"),
        ({"indicators": "mean"}, "--threshold serves headcount"),
        ({"indicators": None, "transform": None}, "--threshold serves --indicators"),
        ({"threshold": 0}, "positive income"),
        ({"threshold": "nan"}, "positive income"),
        ({"threshold": "sixty"}, "positive income"),
        ({"threshold": 16_000}, "Are the units the same"),
        ({"threshold": 0.6}, "needs its sign"),
        ({"transform": "logit"}, "must be log-shift or box-cox"),
        ({"formula": "log(y) ~ x"}, "transform 'log.y.' again"),
        ({"formula": "sqrt(y) ~ x", "transform": None}, "not 'sqrt.y.'"),
        ({"formula": "log(y + 5) ~ x", "transform": None}, "--transform log-shift"),
        ({"data": SAMPLE.assign(y=SAMPLE["y"] - 10), "transform": "box-cox"}, "zero or less.*log-shift"),
        ({"data": SAMPLE.assign(y=SAMPLE["y"] - 10), "transform": None, "formula": "log(y) ~ x"}, "log-shift"),
        ({"data": SAMPLE.assign(y=SAMPLE["y"] - 30)}, "not positive, which --transform needs"),
        ({"data": SAMPLE.assign(y=SAMPLE["y"] - 30), "transform": None}, "not positive, which gini needs"),
        ({"census_weight": "adults"}, "no column 'adults'"),
        ({"census_weight": "people", "census": CENSUS.assign(people=CENSUS["people"] - 1)}, "must be positive"),
        ({"census_weight": "people", "census": CENSUS.assign(people=CENSUS["people"].shift())}, "empty weight"),
        ({"size": "n", "census": CENSUS.assign(n=1 * (CENSUS["area"] < 13))}, "size is zero in areas 13"),
        ({"formula": "y ~ log(w)", "census": CENSUS.assign(w=CENSUS["x"])}, "log.w. has no value in rows"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        prepared("unit", Inputs(), None, **POVERTY | changes)


def test_the_command_gives_status_2():
    files = [DATA / "simulated_income_survey.csv", "--census", DATA / "simulated_income_census.csv"]
    result = run_cli("fit", "unit", *files, "--formula", "income ~ age", "--area", "fips", "--indicators", "gap")
    assert result.exit_code == 2 and "--threshold" in result.stderr


def test_the_examples_are_what_their_simulator_makes():
    for name, table in example_tables().items():
        pd.testing.assert_frame_equal(pd.read_csv(DATA / name, dtype={"fips": str}), table, check_dtype=False)


@pytest.mark.slow
def test_the_study_scores_every_indicator():
    summary = sae_stan.simulate("poverty", only="differ in spread", replicates=1, seed=1, jobs=1, quiet=True)["summary"]
    rmse = summary.pivot(index="quantity", columns="method", values="rmse")
    assert rmse.shape == (7, 5) and (rmse["log-shift, flexible"] < rmse["direct"]).all()
