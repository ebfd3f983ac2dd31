"""The posteriors, against quadrature, importance sampling and the paper's equation 2.2."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from sae_stan import fit_area
from sae_stan.families.area.conditional import AreaState
from sae_stan.families.area.local_scales import LOCAL_PRIORS
from sae_stan.families.area.moves import global_scales
from sae_stan.families.area.moves.local_scales import cross_peaks
from sae_stan.studies.examples.counties import simulate_counties
from tests.oracles import area as oracle
from tests.support import (
    MONTE_CARLO_ERRORS,
    assert_engines_agree,
    assert_matches,
    assert_same_posterior,
    example,
    fit_in_both_engines,
    short_fit,
    stan_function,
)

QUIET = {"engine": "embedded", "seed": 1, "quiet": True}
COUNTIES = {"formula": "estimate ~ poverty", "area": "county", "source": "source", "se": "se"}
MILK = {"formula": "estimate ~ C(major_area)", "area": "area", "se": "se"}
SMALL = pd.DataFrame(
    {
        "area": [0, 0, 1, 1, 2, 2, 3, 4, 4],
        "source": list("abababbab"),
        "estimate": [0.1, -0.4, 2.9, 0.3, 1.9, 2.4, -1.6, 0.5, 0.2],
        "se": [0.7, 0.4, 0.6, 0.5, 0.8, 0.4, 0.5, 0.9, 0.4],
    }
)


def arrays(table, area):
    return table["estimate"].to_numpy(), table["se"].to_numpy() ** 2, pd.factorize(table[area])[0]


def test_fay_herriot_matches_quadrature_with_an_unsampled_area():
    milk = example("milk")
    milk.loc[42, ["estimate", "se"]] = np.nan
    fit = fit_area(milk, **MILK, **QUIET)
    assert fit.run["model"] == "normal"
    design, scale = np.eye(4)[milk["major_area"] - 1], 10 * milk["estimate"].std()
    assert_matches(fit.estimates, *oracle.normal_model(*arrays(milk[:42], "area"), design[:42], design, scale, False))


@pytest.mark.parametrize("reference", [None, "survey"])
def test_normal_with_two_sources_matches_quadrature(reference):
    table = simulate_counties(15)
    table.loc[table["source"] == "register", "estimate"] += 0.05
    fit = fit_area(table, **COUNTIES, model="normal", reference_source=reference, prior_scale=0.02, **QUIET)
    x = np.column_stack([np.ones(len(table)), table["poverty"], table["source"] == "register"])[
        :, : 2 + bool(reference)
    ]
    area_x = x[~table["county"].duplicated()] * [1, 1, 0][: x.shape[1]]
    assert_matches(fit.estimates, *oracle.normal_model(*arrays(table, "county"), x, area_x, 0.02, True))
    assert any("differ systematically" in notice for notice in fit.run["notices"]) == (reference is None)
    assert ("offset[register]" in set(fit.parameters["parameter"])) == bool(reference)


@pytest.mark.parametrize(
    ("model", "sources"),
    [
        ("horseshoe", "ab"),
        ("lasso", "ab"),
        ("nested-horseshoe", "ab"),
        ("nested-lasso", "ab"),
        ("horseshoe", "b"),
        ("lasso", "b"),
    ],
)
def test_global_local_models_match_importance_sampling(model, sources):
    table = SMALL[SMALL["source"].isin(list(sources))]
    fit = fit_area(
        table, formula="estimate ~ 1", area="area", source="source", se="se", model=model, prior_scale=0.5, **QUIET
    )
    rng = np.random.default_rng(0)
    mean, sd, error, left_out = oracle.global_local_model(*arrays(table, "area"), model, 0.5, len(sources) > 1, rng)
    exists = fit.estimates["sd"].notna().to_numpy()
    assert_matches(fit.estimates[exists], mean[exists], sd[exists], error[exists])
    # One estimate that shares its area and one that is alone. Each side's log density has an error near 0.03.
    loo = fit.tables["loo"].set_index(["area", "observation"])["log_density"]
    for area in (0, 3):
        row = np.flatnonzero((table["area"] == area) & (table["source"] == "b"))[0]
        assert loo[str(area), "b"] == pytest.approx(left_out(row), abs=0.15)


def robust_case():
    """Three sources, of which one is noisy throughout; a covariate; and an area that lacks a source."""
    rng, area, source = np.random.default_rng(3), np.tile(range(14), 3)[:-1], np.repeat(range(3), 14)[:-1]
    x, se = rng.normal(size=14), rng.uniform(0.3, 0.8, 41)
    y = rng.normal((x + 0.5 * rng.standard_t(3, 14))[area], np.hypot(se, np.array([0.1, 1.5, 0.3])[source]))
    y[2] += 5
    table = pd.DataFrame({"area": area, "source": source, "x": x[area], "y": y, "se": se})
    return table, oracle.robust_gibbs(y, se**2, area, source, np.column_stack([np.ones(14), x]), 1.0, rng)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_robust_matches_a_plain_gibbs_sampler(engine):
    table, draws = robust_case()
    fit = fit_area(
        table, formula="y ~ x", area="area", source="source", se="se", prior_scale=1, **QUIET | {"engine": engine}
    )
    error = draws.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(draws))
    assert_matches(fit.estimates, draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), error)
    values = fit.to_arviz().posterior["parameters"]
    each = values.sel(parameter=[f"tau_source[{k}]" for k in range(3)])
    np.testing.assert_allclose(values.sel(parameter="tau_source"), np.sqrt((each**2).mean("parameter")))


def test_small_sources_share_their_scales():
    table = simulate_counties(25)
    table = pd.concat([table, table[table["source"] == "register"][:3].assign(source="pilot")])
    fit = short_fit(fit_area, table, **COUNTIES)
    means = fit.parameters.set_index("parameter")["mean"]
    assert means["sigma_source[pilot]"] == means["sigma_source[survey]"] != means["sigma_source[register]"]
    assert "these share theirs: pilot, survey" in fit.run["notices"][0]


def state_of(residual, sampling_variance, source_variance, area_variance):
    ones = np.ones((len(area_variance), 1))
    return AreaState(residual, sampling_variance, source_variance, area_variance, ones, 0.25 * ones)


def test_the_conditional_means_are_equation_2_2():
    rng = np.random.default_rng(0)
    y, (sampling, source), area = rng.normal(size=(2, 6)), rng.exponential(size=(2, 2, 6)), rng.exponential(size=6)
    xi_squared = sampling + source
    eta_squared = 1 / (1 / xi_squared).sum(axis=0)
    y_bar, phi = eta_squared * (y / xi_squared).sum(axis=0), area / (area + eta_squared)
    y_w = np.average(y_bar, weights=1 / (area + eta_squared))
    root = stan_function("weighted_root")(
        x=np.ones((6, 1)), products=np.ones((6, 1)), y=y_bar, variance=area + eta_squared
    )
    (intercept,) = stan_function("regression_coefficients")(root=root, noise=np.zeros(1))
    effect, _ = state_of((y - intercept)[:, None], sampling[:, None], source[:, None], area[None]).effect()
    np.testing.assert_allclose(intercept + effect[0], phi * y_bar + (1 - phi) * y_w)


@pytest.mark.parametrize("nested", [False, True])
def test_moves_between_peaks_keep_the_prior_when_the_data_come_from_it(nested):
    """Scales drawn from the prior are posterior draws for data simulated from them, and must stay so."""
    rng, count = np.random.default_rng(0), 30_000
    area, *local = rng.standard_cauchy((4, count, 1)) ** 2
    source = 0.25 * np.array(local) * (area if nested else 1)
    sampling = np.array([0.1, 0.5, np.inf])[:, None, None]
    residual = rng.normal(0, np.sqrt(area)) + rng.normal(0, np.sqrt(source + np.nan_to_num(sampling, posinf=0)))
    after = cross_peaks(state_of(residual, sampling, source, area), nested, rng)
    assert np.mean(after.area_variance != area) > 0.2
    assert (after.source_variance[2] == source[2]).all()
    first = after.source_variance[0] / 0.25 / (after.area_variance if nested else 1)
    scores = residual[0] / np.sqrt(0.1 + after.source_variance[0] + after.area_variance)
    for values, law in ((np.sqrt(after.area_variance), "halfcauchy"), (np.sqrt(first), "halfcauchy"), (scores, "norm")):
        assert stats.kstest(values.ravel(), law).pvalue > 1e-4


@pytest.mark.parametrize("together", [False, True])
def test_moves_of_the_scales_keep_the_prior_when_the_data_come_from_it(together):
    """As above. Each draw has data of its own: a regression and two sources, of which one misses an area."""
    rng, count, areas = np.random.default_rng(0), 20_000, np.arange(4)
    scales = np.abs(rng.standard_cauchy((3, count, 2)))
    local = rng.standard_cauchy((3, count, 4)) ** 2
    variance = np.array([0, 0.1, 0.5])[:, None, None] + scales[..., :1] ** 2 * local + scales[..., 1:] ** 2
    values = rng.normal(0, np.sqrt(variance))
    variance[2, :, 3] = np.inf
    sources = global_scales._Sources(values - values[0], 1 / variance)
    first = global_scales._Level(0, "", areas, areas, 0 * areas, np.zeros(4))
    last = global_scales._Level(2, "", areas[:3], areas[:3], np.full(3, 2), np.full(3, 0.5))
    if together:
        evidence = global_scales._Two(sources, [first, last], [np.log(local[0]), np.log(local[2, :, :3])])
    else:
        evidence = global_scales._One(sources, last, np.log(local[2, :, :3]), rng)
    before = np.hstack([scales[0], scales[2]]) if together else scales[2]
    proposal = global_scales.Proposal(np.ones(before.shape[1]), np.eye(before.shape[1]))
    after, point = global_scales.move(evidence.masses, before, proposal, 1.0, rng)
    new_local = np.exp(evidence.log_locals(point)[-1][:, 0])
    assert np.mean(after != before) > 0.15
    gap_variance = 0.5 + after[:, -2] ** 2 * new_local + after[:, -1] ** 2 + variance[1, :, 0]
    scores = (values[2, :, 0] - values[1, :, 0]) / np.sqrt(gap_variance)
    for drawn, law in (
        *((column, "halfcauchy") for column in after.T),
        (new_local**0.5, "halfcauchy"),
        (scores, "norm"),
    ):
        assert stats.kstest(drawn, law).pvalue > 1e-4


@pytest.mark.parametrize(("name", "law"), [("horseshoe", stats.betaprime(0.5, 0.5)), ("lasso", stats.expon())])
@pytest.mark.parametrize("error", [0, 2, 8])
def test_the_quadrature_rules_integrate_a_normal_density(name, law, error):
    prior, logs = LOCAL_PRIORS[name], np.arange(-30, 40, 0.01)
    exact = 0.01 * np.sum(stats.norm.pdf(error, 0, np.sqrt(0.3 + np.exp(logs))) * law.pdf(np.exp(logs)) * np.exp(logs))
    assert prior.weights @ stats.norm.pdf(error, 0, np.sqrt(0.3 + prior.nodes)) == pytest.approx(exact, rel=0.01)


@pytest.fixture(scope="module")
def counties():
    return fit_area(simulate_counties(25), **COUNTIES, **QUIET)


def test_results_follow_a_change_of_units_and_of_row_order(counties):
    table = simulate_counties(25).sample(frac=1, random_state=0)
    moved = fit_area(
        table.assign(estimate=1e9 + 1e5 * table["estimate"], se=1e5 * table["se"]), **COUNTIES, **QUIET
    ).estimates
    moved["mean"] -= 1e9
    moved[["mean", "sd", "mcse_mean"]] /= 1e5
    assert_same_posterior(moved, counties.estimates)


def test_the_table_of_sources_adds_up(counties):
    assert counties.run["model"] == "robust"
    sources = counties.tables["sources"].merge(counties.estimates, on="area")
    np.testing.assert_allclose(sources.groupby("area")["weight"].sum(), 1)
    np.testing.assert_allclose(sources["discrepancy"], sources["estimate"] - sources["mean"], atol=1e-12)
    weights = sources.groupby("source")["weight"].mean()
    assert weights["register"] > weights["survey"]


def test_each_sources_own_value_is_equation_4_2():
    table = simulate_counties(15)
    fit = fit_area(table, **COUNTIES, model="normal", **QUIET)
    posterior, rows = fit.to_arviz().posterior, fit.tables["sources"]
    tau = posterior["parameters"].sel(parameter="tau_source").values.reshape(-1, 1)
    mu = posterior["estimates"].sel(area=list(rows["area"])).values.reshape(len(tau), -1)
    variance = rows["se"].to_numpy() ** 2
    kappa = variance / (variance + tau**2)
    means = (1 - kappa) * rows["estimate"].to_numpy() + kappa * mu
    sd = np.sqrt(means.var(axis=0) + (variance * (1 - kappa)).mean(axis=0))
    np.testing.assert_array_less(np.abs(rows["theta"] - means.mean(axis=0)), MONTE_CARLO_ERRORS * sd / np.sqrt(800))
    np.testing.assert_allclose(rows["theta_sd"], sd, rtol=MONTE_CARLO_ERRORS / np.sqrt(2 * 800))


def test_fay_herriot_shrinkage_is_the_share_of_area_variance():
    fit = fit_area(example("milk"), **MILK, **QUIET)
    tau = fit.to_arviz().posterior["parameters"].sel(parameter="tau_area").values.reshape(-1, 1)
    expected = (tau**2 / (tau**2 + example("milk")["se"].to_numpy() ** 2)).mean(axis=0)
    np.testing.assert_allclose(fit.tables["sources"]["shrinkage"], expected)
    at_quartile = np.quantile(tau, 0.25) ** 2
    expected = at_quartile / (at_quartile + example("milk")["se"] ** 2)
    np.testing.assert_allclose(fit.tables["sources"]["shrinkage_p25"], expected, atol=0.02)


@pytest.mark.parametrize(
    ("transform", "forward", "slope"),
    [("log", np.log, lambda p: 1 / p), ("logit", special.logit, lambda p: 1 / (p - p * p))],
)
def test_a_transform_models_delta_method_variances_and_maps_back(transform, forward, slope):
    table = simulate_counties(20)
    fit = fit_area(table, **COUNTIES, model="normal", transform=transform, **QUIET)
    by_hand = table.assign(estimate=forward(table["estimate"]), se=table["se"] * slope(table["estimate"]))
    expected = fit_area(by_hand, **COUNTIES, model="normal", **QUIET).estimates
    draws = forward(fit.to_arviz().posterior["estimates"].values[..., 0])
    assert_matches(expected, draws.mean(axis=(0, 1)), draws.std(axis=(0, 1)), expected["mcse_mean"].to_numpy())


@pytest.mark.cmdstan
def test_the_engines_agree():
    assert_engines_agree(fit_area, example("milk"), **MILK)
    embedded, cmdstan = fit_in_both_engines(fit_area, simulate_counties(25), **COUNTIES, reference_source="survey")
    first, second = embedded.estimates, cmdstan.estimates
    assert_matches(first, second["mean"].to_numpy(), reference_error=second["mcse_mean"].to_numpy())
    # With one source the tails fall as mu^-4. There is no kurtosis to give an SD's error, so the limits stand in.
    assert_same_posterior(first[first["n"] == 2], second[second["n"] == 2])
    error = np.sqrt(0.025 * 0.975 * (1 / first["ess_tail"] + 1 / second["ess_tail"]))
    for limit, share in (("lower", 0.025), ("upper", 0.975)):
        below = (embedded.draws.estimates[..., 0] < second[limit].to_numpy()).mean(axis=(0, 1))
        np.testing.assert_array_less(np.abs(below - share), MONTE_CARLO_ERRORS * error.to_numpy())
