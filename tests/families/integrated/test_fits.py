"""Whole fits: known parameters, hard shapes, invariances and the example."""

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.families.integrated import FAMILY
from sae_stan.families.integrated.scaled import scale_samples
from sae_stan.families.integrated.spec import MODELS, IntegratedRequest
from sae_stan.families.integrated.structural import fit_line
from sae_stan.fitting.pipeline import fit_family
from sae_stan.options.fitting import Settings
from sae_stan.resources import DATA
from sae_stan.studies.examples import bmi
from sae_stan.survey.records import read_records
from sae_stan.tables.inputs import Inputs
from tests.oracles import integrated as oracle
from tests.support import (
    MONTE_CARLO_ERRORS,
    assert_engines_agree,
    assert_matches,
    assert_same_posterior,
    example,
    prepared,
    run_cli,
    short_fit,
)

BMI = {"data": DATA / "simulated_bmi_survey.csv", "nonprob": DATA / "simulated_bmi_panel.csv"}
BMI |= {"formula": "bmi ~ age + race + sex", "area": "county", "weight": "weight"}
SMALL = oracle.simulate(5, 60, 150)


def converged(arguments, model=None, seed=1):
    """A fit that passes its checks at default settings, with no second run."""
    settings = Settings(model=model, engine="embedded", seed=seed, quiet=True)
    fit = fit_family(FAMILY, IntegratedRequest(**arguments), settings, assess=False)
    assert (fit.diagnostics["failures"], fit.diagnostics["runs"]) == ([], 1)
    return fit


def assert_recovers(fit, precision, **truth):
    """The truth lies within 3.5 posterior SDs, and the SD is under `precision` times its size."""
    found = fit.parameters.set_index("parameter").loc[list(truth)]
    spread, values = (found["upper"] - found["lower"]) / 3.92, np.array(list(truth.values()))
    np.testing.assert_array_less(np.abs(found["median"] - values), 3.5 * spread)
    np.testing.assert_array_less(spread, precision * np.abs(values))


def test_structural_recovers_its_line_and_discounts():
    discounts = np.linspace(0.2, 0.6, 12)
    fit = converged(oracle.simulate(12, 2400, 24_000, discount=discounts, line=(-5, 1.3), effect_sd=3), "structural")
    named = {f"discount[a{k:03d}]": value for k, value in enumerate(discounts)}
    assert_recovers(fit, 0.1, x=2, error_variance=1, nonprob_intercept=-5, nonprob_slope=1.3, **named)


@pytest.mark.slow
def test_three_component_recovers_its_components():
    def errors(rng, count):
        return rng.normal(0, rng.choice([0.1, 1, 10], count, p=[0.6, 0.3, 0.1]))

    fit = converged(oracle.simulate(5, 300, 500, discount=0.4, errors=errors), "three-component")
    assert_recovers(fit, 0.2, x=2, mild_share=0.3, severe_share=0.1, common_discount=0.4)
    assert_recovers(fit, 0.4, ordinary_to_mild=0.01, mild_to_severe=0.01, error_variance=10.306)


def test_without_areas_the_default_is_the_single_area_discount():
    arguments = oracle.simulate(1, 800, 3000, discount=0.3, effect_sd=0)
    fit = converged(arguments | {"area": None})
    assert (fit.run["model"], fit.estimates["area"].tolist()) == ("discount", ["all"])
    assert fit.parameters["parameter"].tolist() == ["Intercept", "x", "error_variance", "discount[all]"]
    assert_recovers(fit, 0.1, Intercept=20, x=2, error_variance=1, **{"discount[all]": 0.3})


def test_the_single_area_posterior_matches_quadrature():
    survey, nonprob = (SMALL[name].assign(area="all") for name in ("data", "nonprob"))
    units, grid = oracle.stack("discount", survey, nonprob), np.linspace(0.005, 0.995, 100)
    log_mass = np.array([oracle.log_posterior("discount", units, [], {"discount[all]": a})[1] for a in grid])
    mass = np.exp(log_mass - log_mass.max()) / np.exp(log_mass - log_mass.max()).sum()
    mean = mass @ grid
    assert_matches(converged(SMALL | {"area": None}).parameters[-1:], mean, np.sqrt(mass @ (grid - mean) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "areas", "surveyed", "others", "discount"),
    [
        ("discount", 300, 1500, 12_000, 0.4),
        ("discount", 300, 1500, 12_000, 1),
        ("discount", 10, 300, 200_000, 0.4),
        ("discount", 10, 300, 200_000, 1),
        ("logit-discount", 10, 300, 200_000, 1),
        ("shift", 10, 300, 200_000, 1),
    ],
)
def test_alike_discounts_leave_no_funnel(model, areas, surveyed, others, discount):
    fit = converged(oracle.simulate(areas, surveyed, others, discount=discount) | {"percentiles": 85}, model)
    assert fit.diagnostics["max_tree_depth"] <= 7


@pytest.mark.parametrize("model", [model.name for model in MODELS if model.name != "three-component"])
def test_stan_sees_nothing_that_grows_with_the_units(model):
    few, many = (
        prepared("integrated", Inputs(), model, **oracle.simulate(5, 40 * k, 100 * k)).stan_data for k in (1, 10)
    )
    assert {name: np.shape(value) for name, value in few.items()} == {k: np.shape(v) for k, v in many.items()}


def mirrored(seed, surveyed):
    """Areas that differ so little that the slope's prior takes in both signs."""
    arguments = oracle.simulate(5, surveyed, 3000, effect_sd=0.2, seed=seed)
    samples = read_records(Inputs(), IntegratedRequest(**arguments))
    return arguments, fit_line(samples, samples.nonprob, scale_samples(samples, samples.nonprob, exponents=False))


def test_structural_chains_avoid_the_peak_with_the_slope_reversed():
    arguments, line = mirrored(0, 40)
    low, high = line.details["nonprob_slope_range"]
    assert low < 0 < high
    assert converged(arguments, "structural").parameters.set_index("parameter").loc["nonprob_slope", "lower"] > 0
    assert not line.failures(np.array([0.9, 1.1]))
    assert "saw only one" in line.failures(np.array([-0.9, -1.1]))[0]


def test_the_structural_prior_is_a_bootstrap_over_areas():
    arguments = oracle.simulate(30, 300, 900, line=(3, 0.8))
    survey, nonprob = arguments["data"], arguments["nonprob"]
    x = (survey["y"] * survey["weight"]).groupby(survey["area"]).sum() / survey.groupby("area")["weight"].sum()
    y, rng = nonprob.groupby("area")["y"].mean(), np.random.default_rng(5)
    lines = np.array([np.polyfit(x.to_numpy()[k], y.to_numpy()[k], 1) for k in rng.integers(30, size=(4000, 30))])
    shuffled = arguments | {"data": survey.sample(frac=1, random_state=0)}
    first, second = (
        short_fit(sae_stan.fit_integrated, **given, model="structural", seed=seed).run["details"]
        for seed, given in enumerate([arguments, shuffled])
    )
    for name, values in zip(("nonprob_slope_range", "nonprob_intercept_range"), lines.T, strict=True):
        assert first[name] == pytest.approx(second[name])
        below = (values[:, None] < first[name]).mean(axis=0)
        np.testing.assert_allclose(below, [0.005, 0.995], atol=MONTE_CARLO_ERRORS * np.sqrt(2 * 0.005 / 4000))


@pytest.mark.parametrize("model", ["shift", "discount"])
@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-9)])
def test_results_follow_the_units_of_the_response_and_not_the_order_of_rows(model, offset, scale):
    arguments = SMALL | {"percentiles": "85"}
    moved = {
        name: SMALL[name].assign(y=offset + scale * SMALL[name]["y"]).sample(frac=1, random_state=1)
        for name in ("data", "nonprob")
    }
    found = converged(arguments | moved, model, seed=2).estimates.copy()
    found["mean"] -= offset
    found[["mean", "sd", "mcse_mean"]] /= scale
    assert_same_posterior(found, converged(arguments, model).estimates)


def test_shift_ignores_a_bias_that_all_areas_share():
    biased = SMALL | {"nonprob": SMALL["nonprob"].assign(y=SMALL["nonprob"]["y"] + 7)}
    assert_same_posterior(converged(biased, seed=2).estimates, converged(SMALL).estimates)


def test_survey_only_is_the_same_without_the_other_sample():
    alone = converged(SMALL | {"nonprob": None, "percentiles": 85}, "survey-only")
    pd.testing.assert_frame_equal(alone.estimates, converged(SMALL | {"percentiles": 85}, "survey-only").estimates)


def test_a_log_response_is_mapped_back():
    logged = {name: SMALL[name].assign(y=np.exp(SMALL[name]["y"])) for name in ("data", "nonprob")}
    plain, fit = (
        short_fit(sae_stan.fit_integrated, **arguments, percentiles=85, draws=1000)
        for arguments in (SMALL, SMALL | logged | {"formula": "log(y) ~ x"})
    )
    assert fit.estimates["quantity"][:2].tolist() == ["geometric_mean", "p85"]
    np.testing.assert_allclose(np.log(fit.estimates["direct"]), plain.estimates["direct"])
    gap = np.abs(np.log(fit.estimates["median"]) - plain.estimates["median"])
    np.testing.assert_array_less(gap, MONTE_CARLO_ERRORS * 1.25 * np.sqrt(2) * plain.estimates["mcse_mean"])
    assert fit.run["measures"]["LPML"] == pytest.approx(plain.run["measures"]["LPML"] - SMALL["data"]["y"].sum(), abs=1)


@pytest.mark.parametrize("model", [model.name for model in MODELS])
def test_areas_may_lack_either_sample_or_both(model):
    survey, nonprob = SMALL["data"].query("area != 'a000'"), SMALL["nonprob"].query("area != 'a001'")
    population = pd.DataFrame({"area": [f"a{k:03d}" for k in range(6)]})
    arguments = SMALL | {"data": survey, "nonprob": nonprob, "model": model, "percentiles": [85]}
    fit = short_fit(sae_stan.fit_integrated, **arguments, population=population.assign(x=0.0))
    means = fit.estimates.query("quantity == 'mean'")
    assert fit.estimates["mean"].notna().all()
    assert means["n"].tolist() == [0, 12, 12, 12, 12, 0]
    assert means["sd"].iloc[-1] > 1.5 * means["sd"].iloc[1:5].max()
    assert not fit.parameters["parameter"].str.contains("a001|a005").any()
    assert set(fit.run["measures"]) == {"LPML", "DIC", "BPP", "DM", "PRMSE"}

    empty = short_fit(sae_stan.fit_integrated, **arguments, population=population).estimates.query("mean.isna()")
    assert set(empty["area"]) == (set() if model in ("shift", "survey-only") else {"a000", "a005"})


def test_one_area_under_shift_takes_its_level_from_the_survey():
    fit = converged(SMALL | {"area": None}, "shift")
    assert fit.parameters["parameter"].tolist() == ["Intercept", "error_variance", "nonprob_precision", "shift[all]"]
    assert_matches(fit.estimates, fit.estimates["direct"].to_numpy())


def test_the_example_files_are_current(tmp_path):
    bmi.write_example(tmp_path)
    for name in ("survey", "panel", "counties", "truth"):
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / f"simulated_bmi_{name}.csv"), example(f"simulated_bmi_{name}")
        )


def test_the_simulated_survey_is_unbiased_and_the_panel_is_not():
    population, rng = bmi.simulate_population(), np.random.default_rng(0)
    samples = [bmi.draw_samples(population, rng) for _ in range(30)]
    totals = np.array([survey["weight"] @ survey["bmi"] for survey, _ in samples])
    assert abs(totals.mean() - population["bmi"].sum()) < MONTE_CARLO_ERRORS * totals.std() / np.sqrt(30)
    assert all(panel["bmi"].mean() < population["bmi"].mean() for _, panel in samples)


def test_the_command_fits_the_example_near_its_truth(tmp_path):
    flags = [word for name, value in BMI.items() if name != "data" for word in (f"--{name}", value)]
    flags += ["--population", DATA / "simulated_bmi_counties.csv", "--percentiles", "85,95", "--engine", "embedded"]
    result = run_cli("fit", "integrated", BMI["data"], *flags, "--seed", 1, "--no-report", "--out", tmp_path / "run")
    assert result.exit_code == 0
    fit = sae_stan.load(tmp_path / "run")
    assert fit.run["model"] == "shift"
    assert set(fit.tables) == {"checks", "weights", "propensity", "balance", "loo"}
    assert fit.tables["loo"]["pareto_k"].max() < 0.7
    assert fit.tables["loo"]["log_density"].sum() == pytest.approx(fit.run["measures"]["LPML"], abs=0.1)
    found = fit.estimates.merge(
        example("simulated_bmi_truth").melt("county", var_name="quantity").rename(columns={"county": "area"})
    )
    assert len(found) == 24
    np.testing.assert_array_less(np.abs(found["mean"] - found["value"]), 3 * found["sd"])
    assert ((found["mean"] - found["value"]) ** 2).mean() < ((found["direct"] - found["value"]) ** 2).mean()


@pytest.mark.cmdstan
@pytest.mark.parametrize("model", ["shift", "discount"])
def test_the_engines_agree(model):
    assert_engines_agree(sae_stan.fit_integrated, **BMI, model=model, percentiles="85")


def test_unequal_weights_alone_do_not_fail_the_predictive_check():
    arguments = oracle.simulate(5, 1000, 1500, unequal=0.95)
    arguments["data"]["y"] = np.random.default_rng(0).normal(20, 1, 1000)
    fit = sae_stan.fit_integrated(**arguments, model="survey-only", engine="embedded", seed=1, quiet=True)
    (spread,) = (row for row in fit.run["predictive_check"]["statistics"] if row["statistic"] == "sd")
    assert spread["lower"] < spread["observed"] < spread["upper"]
