"""Whole fits, against a plain Stan program, quadrature and a known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.families.area.space_time import prepare
from sae_stan.families.area.space_time.surrogate import Surrogate
from sae_stan.geography.neighbours import Neighbours
from sae_stan.resources import DATA
from sae_stan.results.rhat import measure_mixing
from sae_stan.studies.scenarios import area_codes
from sae_stan.studies.scenarios.space_time import MODELS_OF_SPACE_AND_TIME, scattered_areas, simulate_estimates
from tests.oracles.space_time import effect_covariance, krige
from tests.support import (
    MONTE_CARLO_ERRORS,
    assert_covers,
    assert_matches,
    example,
    fit_in_both_engines,
    sample_plain,
    short_fit,
)

PAIRS = np.array([[0, 1], [1, 2], [2, 3], [3, 0], [0, 2], [3, 4], [4, 5], [6, 7], [7, 8]])  # and area 9, an island
STEPS = np.array([0.0, 1, 3, 4])
QUIETLY = {"engine": "embedded", "seed": 1, "quiet": True}
MICHIGAN = {"formula": "uninsured ~ college", "area": "fips", "se": "se", "transform": "logit"}
YEARS = DATA / "simulated_michigan_years.csv"


def small_case(model):
    """Two components and an island; an unsampled area; and with time, a gap, uneven periods and a forecast."""
    steps = STEPS[:1] if model == "spatial" else STEPS
    data = simulate_estimates(np.random.default_rng(1), Neighbours.from_links(10, PAIRS), len(steps))
    data = data.assign(time=np.tile(2000 + 2 * steps, 10), se=2 * data["se"])
    data.loc[(data["time"] == 2008) | (data.index == 5), "estimate"] = np.nan
    arguments = {"data": data, "formula": "estimate ~ x", "area": "area", "se": "se"}
    if model != "temporal":
        arguments["neighbours"] = pd.DataFrame(area_codes(10)[PAIRS], columns=["area", "neighbour"])
    return arguments | ({} if model == "spatial" else {"time": "time"}), steps


@pytest.mark.slow
@pytest.mark.parametrize("model", ["spatial", "temporal", "space-time"])
def test_the_posterior_is_that_of_the_plain_program(model, tmp_path):
    fit = sae_stan.fit_area(**small_case(model)[0], **QUIETLY, save_stan=tmp_path / "stan")
    run = sample_plain(tmp_path / "stan", draws=1500)

    def draws_of(name):
        return np.column_stack([run[column] for column in run.names if column.split("[")[0] == name])

    def compare(summaries, draws):
        """By quantiles and not SDs: with two steps, tau_time and the forecasts have tails too heavy for those."""
        mixing = measure_mixing(draws.T.reshape(draws.shape[1], 4, -1))
        assert_matches(summaries, draws.mean(axis=0), reference_error=draws.std(axis=0) / np.sqrt(mixing.ess_mean))
        error = np.sqrt(0.025 * 0.975 * (1 / mixing.ess_tail + 1 / summaries["ess_tail"].to_numpy()))
        for beyond in (draws < summaries["lower"].to_numpy(), draws > summaries["upper"].to_numpy()):
            np.testing.assert_array_less(np.abs(beyond.mean(axis=0) - 0.025), MONTE_CARLO_ERRORS * error)

    assert fit.run["model"] == model and fit.converged
    compare(fit.estimates, draws_of("area_mean"))
    compare(fit.parameters, np.hstack([draws_of(name) for name in ["beta", *fit.parameters["parameter"][2:]]]))
    if model != "spatial":
        compare(fit.tables["changes"], np.diff(draws_of("area_mean").reshape(-1, 10, 4)).reshape(-1, 30))


def spatial_by_quadrature(data, prior_mean):
    """Each area's mean and SD, and each estimate's log density given the others."""
    y = data["estimate"].to_numpy()
    x = np.column_stack([np.ones(10), data["x"]])
    errors = np.diag(data["se"] ** 2)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    grid = [(-prior_mean * np.log((1 + a) / 2), (1 + b) / 2) for a in nodes for b in nodes]  # quantiles of the priors
    effects = [effect_covariance(10, PAIRS, np.zeros(1), np.ones(1), *point) for point in grid]
    prior = np.outer(weights, weights).ravel()

    def evidence(values):
        return (
            prior
            @ np.exp([krige(values, x, each, errors)[0] for each in effects])
            / np.sqrt(2 * np.pi) ** np.isfinite(values).sum()
        )

    log_likelihood, means, covariances = map(
        np.array, zip(*(krige(y, x, each, errors) for each in effects), strict=True)
    )
    posterior = prior * np.exp(log_likelihood)
    mean = np.average(means, axis=0, weights=posterior)
    variance = np.average((means - mean) ** 2 + np.einsum("gaa->ga", covariances), axis=0, weights=posterior)
    seen = np.flatnonzero(np.isfinite(y))
    left_out = [np.log(evidence(y) / evidence(np.where(np.arange(10) == area, np.nan, y))) for area in seen]
    return mean, np.sqrt(variance), pd.Series(left_out, data["area"].to_numpy()[seen])


def test_a_spatial_fit_and_its_predictions_match_quadrature_in_any_order_and_units():
    arguments, _ = small_case("spatial")
    data = arguments["data"]
    mean, sd, left_out = spatial_by_quadrature(data, prior_mean=0.5)
    moved = data.assign(estimate=1e9 + 1e3 * data["estimate"], se=1e3 * data["se"])[::-1]
    fit = sae_stan.fit_area(**arguments | {"data": moved}, prior_scale=500, **QUIETLY)
    assert_matches(fit.estimates[::-1], 1e9 + 1e3 * mean, 1e3 * sd)
    densities = fit.tables["loo"].set_index("area")["log_density"]
    np.testing.assert_allclose(densities + np.log(1e3), left_out[densities.index], atol=0.03)
    assert {name: fit.run["details"][name] for name in ("pairs", "components")} == {"pairs": 9, "components": 3}


@pytest.mark.cmdstan
@pytest.mark.parametrize("model", ["spatial", "space-time"])
def test_the_engines_agree(model):
    embedded, cmdstan = (fit.estimates for fit in fit_in_both_engines(sae_stan.fit_area, **small_case(model)[0]))
    assert_matches(embedded, cmdstan["mean"].to_numpy(), cmdstan["sd"].to_numpy(), cmdstan["mcse_mean"].to_numpy())


@pytest.mark.parametrize(("rough_tables", "converged"), [(1, True), (2, False)])
def test_a_rough_table_is_made_again_once_and_then_fails_the_checks(rough_tables, converged, monkeypatch):
    tolerances = []

    def table(panel, box, tolerance):
        made = Surrogate(panel, box, tolerance)
        tolerances.append(tolerance)
        if len(tolerances) <= rough_tables:
            made.polynomial = replace(made.polynomial, coefficients=-made.polynomial.coefficients)
        return made

    monkeypatch.setattr(prepare, "Surrogate", table)
    fit = short_fit(
        sae_stan.fit_area,
        **MODELS_OF_SPACE_AND_TIME["spatial"](np.random.default_rng(1)).arguments,
        chains=4,
        draws=400,
    )
    assert tolerances == pytest.approx([0.02, 0.004])
    assert ("too rough" not in " ".join(fit.diagnostics["failures"])) == converged


@pytest.mark.slow
def test_space_and_time_each_help_on_the_example_and_its_intervals_cover():
    """The example's counts are binomial and its field is not an ICAR, so the model is not the true one."""
    cells = sae_stan.fit_area(
        YEARS, **MICHIGAN | {"formula": "uninsured ~ college + C(year)", "area": "fips,year"}, **QUIETLY
    )
    temporal = sae_stan.fit_area(YEARS, **MICHIGAN, time="year", **QUIETLY)
    both = sae_stan.fit_area(YEARS, **MICHIGAN, time="year", boundaries=DATA / "michigan.geojson", **QUIETLY)
    table = sae_stan.compare(cells, temporal, both, quiet=True).set_index("model")
    assert table.index[-1] == "normal" and table.loc["normal", "elpd_diff"] < -4 * table.loc["normal", "diff_se"]

    truth = example("simulated_michigan_years")["truth"]
    errors = [(fit.estimates["mean"] - truth).pow(2).mean() for fit in (both, temporal, cells)]
    assert errors == sorted(errors)
    changes = np.diff(truth.to_numpy().reshape(83, 6)).ravel()
    for rows, actual in ((both.estimates, truth), (both.tables["changes"], changes)):
        assert np.mean((rows["lower"] < actual) & (actual < rows["upper"])) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 83)
        assert_covers(rows, np.asarray(actual))


@pytest.mark.slow
def test_overlapping_samples_need_their_correlation():
    rng = np.random.default_rng(1)
    data = simulate_estimates(rng, scattered_areas(rng, 200), 6, spatial_share=0)
    yearly = rng.normal(size=(200, 10))
    five_year = np.lib.stride_tricks.sliding_window_view(yearly, 5, axis=1).sum(axis=2).ravel() / np.sqrt(5)
    data["estimate"] = data["truth"] + data["se"] * five_year

    def coverage(**options):
        given = {"formula": "estimate ~ x", "area": "area", "se": "se", "time": "time", "draws": 300}
        rows = short_fit(sae_stan.fit_area, data, **given, **options).estimates
        return np.mean((rows["lower"] < data["truth"]) & (data["truth"] < rows["upper"]))

    margin = 3 * np.sqrt(0.95 * 0.05 / 200)
    assert coverage() < 0.95 - margin
    assert coverage(error_correlation=[0.8, 0.6, 0.4, 0.2]) == pytest.approx(0.95, abs=margin)


def test_direct_rates_by_period_go_in_unedited_with_options_combined():
    survey = example("simulated_michigan_survey").assign(
        wave=lambda rows: rows["cluster"] % 3, fips=lambda rows: rows["fips"] % 40
    )
    design = {"area": "fips", "weight": "weight", "time": "wave", "strata": "region", "cluster": "cluster"}
    table = sae_stan.direct(survey, response="I(100 * smokes)", **design, quiet=True)
    table["x"] = np.where(table.index == 0, np.nan, np.sin(table.index))
    options = {"smooth_variances": "n", "transform": "arcsine", "percent": True, "drop_missing": True}
    fit = short_fit(sae_stan.fit_area, table, formula="estimate ~ x", area="fips", time="wave", se="se", **options)
    rows = fit.estimates
    assert np.isnan(rows["median"][0]) and rows["direct"][0] == table["estimate"][0]
    assert rows["median"].count() == len(table) - 1 and rows["median"].dropna().between(5, 45).all()
