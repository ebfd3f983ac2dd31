"""Fits that converge and could still mislead: each must be right, or say that it is not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

from sae_stan import InputError, benchmark, compare, fit_area, fit_integrated, fit_prevalence, fit_unit
from sae_stan.results import loo
from sae_stan.studies.scenarios.area import STRESS as AREA_STRESS
from sae_stan.studies.scenarios.unit import STRESS as UNIT_STRESS
from tests.support import CORN, assert_covers, example, run_cli, said, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")


def fay_herriot(y, se, n=1, **options):
    table = pd.DataFrame({"area": range(len(y)), "y": y, "se": se, "n": n})
    return short_fit(fit_area, table, formula="y ~ 1", area="area", se="se", **{"draws": 400} | options)


def failed(fit):
    checks = fit.tables["checks"]
    return dict(checks.loc[~checks["passed"], ["check", "message"]].values)


@pytest.fixture(scope="module")
def incomes():
    rng = np.random.default_rng(0)
    area = np.repeat(range(30), 15)
    return pd.DataFrame({"area": area, "income": np.exp(9 + rng.normal(0, 0.2, 30)[area] + rng.normal(0, 0.8, 450))})


def test_the_default_gives_up_the_mixture_for_skewed_incomes(incomes):
    fit = short_fit(fit_unit, incomes, formula="income ~ 1", area="area", draws=400)
    assert fit.run["model"] == "normal" and "skewed" in said(fit) and "total" not in failed(fit)
    assert fit.estimates["mean"].mean() == pytest.approx(incomes["income"].mean(), rel=0.01)
    assert fit.tables["units"]["p_outlier"][incomes["income"].idxmax()] > 0.99


def test_the_default_keeps_the_mixture_for_an_outlier():
    fit = short_fit(fit_unit, **CORN, draws=400)
    assert fit.run["model"] == "mixture" and fit.adequate


def test_a_mixture_that_is_named_stays_and_fails_everywhere_that_a_user_looks(incomes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    incomes.assign(year=2025, size=1, state="S").to_csv("incomes.csv", index=False)
    command = ["fit", "unit", "incomes.csv", "--formula", "income ~ 1", "--area", "area", "--model", "mixture"]
    command += ["--engine", "embedded", "--seed", 1, "--quiet"]
    result = run_cli(*command, "--out", "run")
    assert result.exit_code == 0 and "below the data" in result.stderr and "--model normal" in result.stderr
    assert "publish" not in set(pd.read_csv("run/estimates.csv")["flag"])
    assert list(pd.read_csv("run/checks.csv")) == ["check", "quantity", "passed", "statistic", "message"]
    assert 'id="model-verdict" class="failed"' in (tmp_path / "run" / "report.html").read_text()

    pd.read_csv("incomes.csv").drop_duplicates("area").to_csv("areas.csv")
    regions = run_cli(
        "aggregate", "run", "--regions", "areas.csv", "--area", "area", "--region", "state", "--size", "size"
    )
    assert "publish" not in regions.stdout and "does not suit" in regions.stderr
    groups = run_cli(*command, "--by", "year", "--draws", 200, "--out", "groups", "--no-report")
    assert "does not suit" in groups.stderr and list(pd.read_csv("groups/groups.csv")["adequate"]) == [False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "simulate", "replicates"),
    [
        (fit_unit, UNIT_STRESS["unit: lognormal incomes"], 8),
        (fit_area, AREA_STRESS["area: one noisy source"], 5),
    ],
    ids=["skewed units", "one noisy source"],
)
def test_the_defaults_cover_where_their_models_do_not_fit(function, simulate, replicates):
    rng = np.random.default_rng(0)
    trials = [simulate(rng) for _ in range(replicates)]
    estimates = pd.concat([short_fit(function, **trial.arguments, draws=400, warmup=200).estimates for trial in trials])
    assert_covers(estimates, np.concatenate([trial.truth["mean"] for trial in trials]))


@pytest.mark.slow
def test_correct_models_seldom_fail_the_checks_or_the_reports_tests():
    rng, fits = np.random.default_rng(0), []
    for _ in range(20):
        x, se = rng.normal(size=60), rng.uniform(0.5, 1.5, 60)
        table = pd.DataFrame({"area": range(60), "x": x, "y": rng.normal(x + rng.normal(size=60), se), "se": se})
        fits.append(short_fit(fit_area, table, formula="y ~ x", area="area", se="se", draws=300))
        area = np.repeat(range(30), 6)
        table = pd.DataFrame({"area": area, "y": rng.normal(size=30)[area] + rng.normal(size=180)})
        fits.append(short_fit(fit_unit, table, formula="y ~ 1", area="area", draws=300))
    most = stats.binom.isf(0.01, 40, 0.05)
    assert sum(not fit.adequate for fit in fits) <= most
    for test in ("bias_p", "goodness_of_fit_p"):
        assert sum(fit.run["agreement"][0][test] < 0.05 for fit in fits) <= most


@pytest.fixture(scope="module")
def rough():
    """Direct estimates with a CV of 30%, fitted plainly and under a log that does not suit them."""
    rng = np.random.default_rng(0)
    y = np.maximum(rng.normal(rng.normal(10, 1, 300), 3), 0.5)
    return fay_herriot(y, 3.0), fay_herriot(y, 3.0, transform="log")


def test_the_checks_and_the_bias_of_a_transform(rough):
    plain, logged = rough
    assert plain.adequate and "above the data" in failed(logged)["total"]
    assert "publish" not in set(logged.estimates["flag"])


def test_the_checks_see_overstated_variances_and_so_does_browns_test():
    fit = fay_herriot(np.random.default_rng(0).normal(10, 1, 80), 2.5)
    assert "vary less than the model expects" in failed(fit)["prediction"]
    assert fit.run["agreement"][0]["goodness_of_fit_p"] > 0.999


def test_the_checks_see_a_missing_curve_and_a_spread_that_grows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.repeat(range(40), 10), "x": rng.uniform(0, 4, 400)})
    for y, message in (
        (table["x"] ** 2 + rng.normal(size=400), "a curve is missing"),
        (table["x"] * rng.normal(3, 1, 400), "the spread changes"),
    ):
        fit = short_fit(
            fit_unit, table.assign(y=y), formula="y ~ x", area="area", census=table, model="normal", draws=300
        )
        assert message in failed(fit)["prediction"]


def test_the_checks_see_a_biased_source_until_the_other_is_trusted():
    given = AREA_STRESS["area: one biased source"](np.random.default_rng(0)).arguments
    assert "--reference-source" in failed(short_fit(fit_area, **given, model="normal", draws=300))["total"]
    fit = short_fit(fit_area, **given, model="normal", reference_source="a", draws=300)
    assert fit.adequate and abs(fit.tables["sources"].groupby("source")["discrepancy"].mean()).max() < 0.003


def test_a_yes_or_no_response_is_named():
    table = pd.DataFrame({"area": np.repeat(range(20), 10), "y": np.random.default_rng(0).binomial(1, 0.1, 200)})
    fit = short_fit(fit_unit, table, formula="y ~ 1", area="area")
    assert fit.run["model"] == "normal" and "fit prevalence" in said(fit)


def test_residuals_that_follow_an_areas_size_are_named_until_it_is_a_covariate():
    rng = np.random.default_rng(0)
    areas = pd.DataFrame({"area": range(40), "N": np.geomspace(50, 5000, 40).round()})
    table = areas.loc[areas.index.repeat(5)].assign(y=lambda t: np.log(t["N"]) + rng.normal(size=200))
    given = {"area": "area", "population": areas, "size": "N", "model": "normal"}
    assert "log(N)" in said(short_fit(fit_unit, table, formula="y ~ 1", **given))
    assert "log(N)" not in said(short_fit(fit_unit, table, formula="y ~ log(N)", **given))


def test_variances_are_smoothed_on_the_modelled_scale():
    rng = np.random.default_rng(0)
    truth, n = expit(np.append(logit(0.015), rng.normal(-1, 0.9, 199))), rng.integers(80, 200, 200)
    y = np.maximum(rng.binomial(n, truth), 1) / n
    se = np.sqrt(y * (1 - y) / (n - 1))
    fit = fay_herriot(y, se, n, transform="logit", smooth_variances="n")
    assert fit.estimates["mean"][0] < 0.05
    np.testing.assert_allclose(fit.estimates["direct_se"], se)
    assert_covers(fit.estimates, truth)


def test_interval_limits_are_transformed_and_lopsided_ones_are_named_without():
    centre, half = np.linspace(-4, 0, 12), np.linspace(1.5, 0.3, 12)
    table = pd.DataFrame(
        {"area": range(12), "y": expit(centre), "lo": expit(centre - half), "hi": expit(centre + half)}
    )
    given = {"formula": "y ~ 1", "area": "area", "interval": "lo,hi"}
    sources = short_fit(fit_area, table, **given, transform="logit").tables["sources"]
    np.testing.assert_allclose(sources["se"] / (table["y"] * (1 - table["y"])), half / stats.norm.ppf(0.975))
    assert "lopsided" in said(short_fit(fit_area, table, **given))


def test_arcsine_takes_the_zeros_that_logit_refuses():
    rng = np.random.default_rng(0)
    truth, n = expit(rng.normal(-1, 0.7, 300)), rng.integers(4, 11, 300)
    y = rng.binomial(n, truth) / n
    given = (y, np.sqrt(y * (1 - y) / (n - 1)), n)
    with pytest.raises(InputError, match=r"arcsine.*fit prevalence"):
        fay_herriot(*given, transform="logit", smooth_variances="n")
    with pytest.raises(InputError, match="--smooth-variances"):
        fay_herriot(*given, transform="arcsine")
    fit = fay_herriot(*given, transform="arcsine", smooth_variances="n")
    assert fit.estimates["lower"].min() >= 0 and np.isfinite(fit.tables["loo"]["log_density"]).all()
    assert_covers(fit.estimates, truth)


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_per_cents_give_a_hundred_times_the_shares(transform):
    y = np.array([0.125, 0.0625, 0.25, 0.015625, 0.1875, 0.5])
    shares = fay_herriot(y, 1 / 32, transform=transform).estimates
    per_cents = fay_herriot(100 * y, 100 / 32, transform=transform, percent=True).estimates
    np.testing.assert_array_less(np.abs(per_cents["mean"] / 100 - shares["mean"]), 6 * shares["mcse_mean"])
    np.testing.assert_allclose(per_cents[["direct", "direct_se"]], 100 * shares[["direct", "direct_se"]])


@pytest.mark.parametrize("response", ["log(income + 3500)", "log(3500 + income)", "log(I(income + 4000) - 500)"])
def test_a_shift_under_a_log_is_taken_off_again(incomes, response):
    given = {"area": "area", "model": "normal"}
    shifted = short_fit(fit_unit, incomes.assign(income=incomes["income"] + 3500), formula="log(income) ~ 1", **given)
    fit = short_fit(fit_unit, incomes, formula=f"{response} ~ 1", **given)
    np.testing.assert_allclose(fit.estimates["direct"], shifted.estimates["direct"] - 3500)
    np.testing.assert_array_less(
        np.abs(fit.estimates["mean"] + 3500 - shifted.estimates["mean"]), 6 * fit.estimates["mcse_mean"]
    )


@pytest.mark.parametrize("response", ["sqrt(income)", "log(income / 1000)", "log1p(income)"])
def test_any_other_function_is_named_as_not_mapped_back(incomes, response):
    assert "not mapped back" in said(
        short_fit(fit_unit, incomes, formula=f"{response} ~ 1", area="area", model="normal")
    )


def test_percentiles_far_in_the_tail_cover():
    rng = np.random.default_rng(0)
    truth, area = 50 + rng.normal(0, 3, 150), np.repeat(range(150), 12)
    table = pd.DataFrame({"area": area, "y": rng.normal(truth[area], 10), "w": 100.0})
    given = {"formula": "y ~ 1", "weight": "w", "area": "area", "model": "survey-only", "draws": 300}
    rows = short_fit(fit_integrated, table, percentiles=[5, 95, 99], **given).estimates
    for level in (5, 95, 99):
        assert_covers(
            rows[rows["quantity"] == f"p{level}"], truth + 10 * stats.norm.ppf(level / 100), conservative=True
        )


def test_benchmarking_to_the_surveys_own_figures_keeps_a_large_areas_coverage():
    rng = np.random.default_rng(0)
    truth = rng.normal(10, 2, 600)
    y = rng.normal(truth, 3)
    regions = pd.DataFrame({"area": range(600), "region": np.arange(600) // 4, "size": np.tile([70, 10, 10, 10], 150)})
    target = pd.DataFrame({"region": range(150), "target": y.reshape(-1, 4) @ [0.7, 0.1, 0.1, 0.1]})
    given = {"regions": regions, "area": "area", "size": "size", "region": "region", "target": target, "quiet": True}
    fit = fay_herriot(y, 3.0)
    assert_covers(benchmark(fit, method="difference", **given).estimates[::4], truth[::4])
    with pytest.raises(AssertionError):
        assert_covers(benchmark(fit, method="difference", exact=True, **given).estimates[::4], truth[::4])


def test_compare_ranks_no_runs_that_differ_in_transform_variances_or_weights(rough, incomes, capsys):
    milk = example("milk")
    smoothing = [fay_herriot(milk["estimate"], milk["se"], milk["n"], smooth_variances=n) for n in (None, "n")]
    weighted = incomes.assign(w=incomes["income"] ** -0.5, flat=7.0)
    given = {"formula": "income ~ 1", "area": "area", "model": "normal"}
    plain, flat, unequal = (short_fit(fit_unit, weighted, weight=weight, **given) for weight in (None, "flat", "w"))
    for runs, reason in ((rough, "transform"), (smoothing, "variances"), ((plain, unequal), "weights")):
        assert compare(*runs)["elpd_diff"].isna().all() and f"differ in their {reason}" in capsys.readouterr().err
    assert compare(plain, flat, quiet=True)["elpd_diff"].notna().all()


def test_compare_takes_large_whole_numbers_and_keeps_the_papers_measures_on_one_scale(incomes):
    table = incomes.assign(y=(2000 * incomes["income"]).round(), w=10.0)
    given = {"area": "area", "weight": "w", "model": "survey-only", "draws": 200}
    fits = [short_fit(fit_integrated, table, formula=formula, **given) for formula in ("y ~ 1", "log(y) ~ 1")]
    ranked = compare(*fits, quiet=True)
    assert list(ranked["run"]) == ["run 2", "run 1"] and (ranked[["DM", "PRMSE"]] > 1e6).all(axis=None)


def test_a_t_mixture_that_barely_weights_says_so():
    given = {"nonprob": example("simulated_bmi_panel"), "formula": "bmi ~ age", "area": "county", "weight": "weight"}
    survey = example("simulated_bmi_survey").assign(weight=lambda table: 100 * table["weight"])
    assert "barely weights" in said(short_fit(fit_integrated, survey, propensity="t-mixture", **given))
    assert "inverse propensities" not in said(short_fit(fit_integrated, survey, **given))


def test_an_estimate_with_a_controlled_margin_is_kept_and_one_with_a_mark_is_predicted(tmp_path):
    (tmp_path / "acs.csv").write_text(
        "area,rate,moe\nA,12.1,±1.1\nB,14.2 e,2.0\nC,9.3,*****\nD,11.4,1.5\nE,20.5,3\nF,8.8,**\n"
    )
    fit = short_fit(fit_area, tmp_path / "acs.csv", formula="rate ~ 1", area="area", moe="moe", drop_missing=True)
    rows = fit.estimates.set_index("area")
    assert list(rows.loc["C", ["mean", "sd", "direct_se"]]) == [9.3, 0, 0]
    assert np.isnan(rows.loc["F", "direct"]) and rows.loc["F", "sd"] > rows.loc["E", "sd"]


@pytest.mark.parametrize("model", ["robust", "nested-horseshoe"])
def test_a_controlled_estimate_is_kept_among_several_sources_unless_it_is_contradicted(model):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.tile(range(12), 2), "source": np.repeat(["a", "b"], 12), "moe": "2"})
    table["y"] = rng.normal(20, 3, 24).round(1)
    table.loc[[0, 13, 2, 14], "moe"] = "*****"
    given = {"formula": "y ~ 1", "area": "area", "moe": "moe", "source": "source", "model": model}
    fit = short_fit(fit_area, table, **given)
    for area, row in ((0, 0), (1, 13)):
        assert list(fit.estimates.loc[area, ["mean", "sd", "direct", "direct_se"]]) == [table["y"][row], 0] * 2
    assert list(fit.tables["sources"]["weight"][:4]) == [1, 0, 0, 1]
    assert fit.estimates["sd"][2] > 0 and "controlled estimates of 2 disagree" in said(fit)
    assert list(short_fit(fit_area, table, **given, reference_source="a").estimates["sd"][:3] == 0) == [
        True,
        False,
        True,
    ]


@pytest.mark.parametrize("transform", [None, "logit", "arcsine"])
@pytest.mark.parametrize("side", ["low", "high"])
def test_a_limit_that_was_cut_off_gives_its_error_from_the_longer_side(transform, side):
    rate = np.linspace(0.02, 0.1, 8) if side == "low" else np.linspace(0.9, 0.98, 8)
    se = np.sqrt(rate * (1 - rate) / 25)
    limits = np.clip(stats.norm.interval(0.95, rate, se), 0, 1)
    table = pd.DataFrame({"area": range(8), "y": rate, "lo": limits[0], "hi": limits[1]})
    fit = short_fit(fit_area, table, formula="y ~ 1", area="area", interval="lo,hi", transform=transform)
    np.testing.assert_allclose([fit.tables["sources"]["se"], fit.estimates["direct_se"]], [se, se])


def test_compare_takes_spatial_beside_normal_when_only_a_subsample_is_scored(monkeypatch):
    monkeypatch.setattr(loo, "MOST_OBSERVATIONS", 30)
    rng = np.random.default_rng(0)
    y, se = rng.normal(size=60), rng.lognormal(size=60)
    pairs = pd.DataFrame({"area": range(59), "neighbour": range(1, 60)})
    runs = [fay_herriot(y, se, draws=50, neighbours=neighbours) for neighbours in (None, pairs)]
    assert len(runs[1].tables["loo"]) == 30 and compare(*runs, quiet=True)["elpd_diff"].notna().all()


def test_compare_refuses_yes_or_no_rows_that_it_cannot_pair(incomes):
    table = incomes.assign(y=1 * (incomes["income"] > 8000), part=1)
    behind_others = pd.concat([table.assign(part=0), table.sort_values("area", ascending=False, kind="stable")])
    given = {"formula": "y ~ 1", "area": "area", "where": "part=1"}
    first, later, reverse = (short_fit(fit_prevalence, rows, **given) for rows in (table, behind_others, table[::-1]))
    assert compare(first, later, quiet=True)["diff_se"].max() < 1
    with pytest.raises(InputError, match="different orders"):
        compare(first, reverse)
