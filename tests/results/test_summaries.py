"""Summaries and convergence checks, against ArviZ and by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from sae_stan.results.arviz_bridge import import_arviz
from sae_stan.results.convergence import check_convergence, rhat_limit, unsteady_sds
from sae_stan.results.loo import MOST_OBSERVATIONS, choose_observations
from sae_stan.results.psis import leave_one_out_weights
from sae_stan.results.summary import Intervals, summarise, with_flags

NOISE = np.random.default_rng(0).standard_normal((4, 1001))
SERIES = {
    "independent": NOISE,
    "sticky": signal.lfilter([1], [1, -0.95], NOISE),
    "antithetic": signal.lfilter([1], [1, 0.5], NOISE),
    "one chain apart": NOISE + np.array([[0], [0], [0], [0.6]]),
    "one chain wider": NOISE * [[1], [1], [1], [3]],
    "heavy tails": NOISE[::-1] / NOISE,
    "ties": np.round(3 * NOISE),
}


def summary_of(values, moments=2, hpd=False):
    return summarise(np.asarray(values, dtype=float)[..., None], np.array([moments]), Intervals(0.9, hpd))


@pytest.mark.parametrize("name", SERIES)
def test_diagnostics_are_those_of_arviz(name):
    arviz, values = import_arviz(), SERIES[name][:, :1000]
    row = summary_of(values).iloc[0]
    assert row["rhat"] == pytest.approx(float(arviz.rhat(values)), rel=1e-4)
    assert row["ess_bulk"] == pytest.approx(float(arviz.ess(values, method="bulk")), rel=1e-3)
    assert row["ess_tail"] == pytest.approx(float(arviz.ess(values, method="tail", prob=(0.05, 0.95))), rel=1e-3)
    assert row["mcse_mean"] == pytest.approx(float(arviz.mcse(values, method="mean")), rel=1e-3)


def test_intervals_of_an_exponential():
    values = np.random.default_rng(0).permutation(stats.expon.ppf(np.arange(0.5, 4000) / 4000)).reshape(4, -1)
    np.testing.assert_allclose(summary_of(values)[["lower", "upper"]].iloc[0], stats.expon.ppf([0.05, 0.95]), rtol=0.01)
    np.testing.assert_allclose(summary_of(values, hpd=True)[["lower", "upper"]].iloc[0], [0, np.log(10)], atol=0.01)


@pytest.mark.parametrize(
    ("values", "passes"),
    [
        (NOISE, True),
        (1e9 + NOISE, True),
        (1e-20 * NOISE, True),
        (np.full((4, 500), 0.1), True),
        (np.repeat([[0.1], [0.1], [0.1], [0.2]], 500, axis=1), False),
        (SERIES["sticky"], False),
        (SERIES["one chain apart"], False),
        (SERIES["one chain wider"], False),
        (np.where(NOISE > 3, np.nan, NOISE), False),
    ],
)
def test_which_draws_pass(values, passes):
    assert (not failures_of(summary_of(values))) == passes


def failures_of(estimates, parameters=None):
    statistics = {"diverging": np.zeros(4000), "energy": NOISE, "tree_depth": np.array([3])}
    rows = estimates.assign(area=estimates.index.astype(str), quantity="mean")
    return check_convergence(rows, pd.DataFrame(parameters), statistics, max_depth=10)["failures"]


def test_the_limit_of_rhat_grows_with_the_estimates_and_parameters_keep_theirs():
    assert [round(rhat_limit(count, chains=4), 3) for count in (300, 3143)] == [1.019, 1.022]
    assert rhat_limit(1, chains=1) == 1.01
    rows = pd.DataFrame({"rhat": np.linspace(1, 1.018, 300), "ess_bulk": 900, "ess_tail": 900})
    assert failures_of(rows) == []
    assert "the limit is 1.013" in failures_of(rows[-2:])[0]
    assert "tau: R-hat reaches 1.018, and the limit is 1.01." in failures_of(rows, rows[-1:].assign(parameter="tau"))[0]


def test_among_thousands_of_healthy_estimates_only_the_one_with_a_stray_chain_fails():
    shocks = np.random.default_rng(0).normal(size=(4, 1000, 3000))
    draws = signal.lfilter([0.8], [1, -0.6], shocks, axis=1)  # 1,000 effective draws, with an SD of 1
    healthy = summarise(draws, np.full(3000, 2), Intervals(0.95, False))
    assert healthy["rhat"].max() > 1.01
    assert not any("disagree" in failure for failure in failures_of(healthy))
    stray = summary_of(draws[..., 0] + [[0.7], [0], [0], [0]]).set_axis(["stray"])
    assert "disagree on stray (mean):" in failures_of(pd.concat([healthy, stray]))[0]


def test_moments_that_do_not_exist_or_overflow_are_empty():
    assert summary_of(NOISE, moments=1)[["mean", "sd", "mcse_mean"]].isna().values.tolist() == [[False, True, True]]
    overflowed = summary_of(np.where(NOISE > 3, np.inf, NOISE)).iloc[0]
    assert np.isnan(overflowed["mean"]) and abs(overflowed["median"]) < 0.1


@pytest.mark.parametrize(
    ("converged", "adequate", "best"),
    [(True, True, "publish"), (True, None, "publish"), (False, True, "caution"), (True, False, "caution")],
)
def test_flags_follow_the_cv_and_both_verdicts(converged, adequate, best):
    rows = pd.DataFrame({"cv": [0.165, 0.166, 0.333, 0.334, np.nan], "quantity": "mean"})
    run = {"converged": converged, "adequate": adequate, "options": {"cv_cutoffs": (0.165, 0.333)}}
    run["quantities"] = [{"name": "mean", "best_flag": "publish"}]
    assert list(with_flags(rows, run)["flag"]) == [best, "caution", "caution", "suppress", "suppress"]


@pytest.mark.parametrize(("divergences", "failures"), [(4, 0), (5, 1)])
def test_a_thousandth_of_the_transitions_may_diverge(divergences, failures):
    estimates = summary_of(NOISE).assign(area="a", quantity="mean")
    statistics = {"diverging": np.arange(4000) < divergences, "energy": NOISE, "tree_depth": np.array([3, 10])}
    found = check_convergence(estimates, pd.DataFrame(), statistics, max_depth=10)
    assert (len(found["failures"]), found["tree_depth_hits"]) == (failures, 1)
    assert found["min_ebfmi"] == pytest.approx(2, abs=0.2)  # independent energies


def test_psis_gives_the_exact_leave_one_out_density_of_a_normal_mean():
    rng = np.random.default_rng(0)
    y = rng.normal(size=20)
    log_likelihood = stats.norm.logpdf(y, rng.normal(y.mean(), 20**-0.5, (20_000, 1)))
    weights, pareto_k = leave_one_out_weights(np.column_stack([log_likelihood, np.ones(20_000)]))
    exact = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19))
    np.testing.assert_allclose(np.log(np.exp(weights[:, :20] + log_likelihood).sum(axis=0)), exact, atol=0.02)
    assert pareto_k.max() < 0.5


@pytest.mark.parametrize("draws", [100, 2000])
def test_pareto_smoothing_gives_arvizs_numbers(draws):
    log_likelihood = -(np.random.default_rng(0).standard_t(4, (draws, 12)) ** 2) * np.geomspace(0.01, 1, 12)
    arviz = import_arviz()
    if not hasattr(arviz, "psislw"):
        pytest.skip("ArviZ 1 has no psislw")
    weights, pareto_k = leave_one_out_weights(log_likelihood)
    expected_weights, expected_k = arviz.psislw(-log_likelihood.T)
    np.testing.assert_allclose(pareto_k, expected_k, atol=1e-8)
    np.testing.assert_allclose(weights, expected_weights.T, atol=1e-8)
    assert pareto_k.min() < 0.7 < pareto_k.max()


def test_the_subsample_depends_on_the_data_and_not_on_their_order():
    rng = np.random.default_rng(0)
    content = pd.DataFrame({"area": rng.choice(["a", "b"], 5000), "y": rng.integers(5, size=5000).astype(float)})
    shuffled = content.sample(frac=1, random_state=1)
    first, second = choose_observations(content, "unit"), choose_observations(shuffled, "unit")
    assert first.fingerprint == second.fingerprint and len(first.chosen) == MOST_OBSERVATIONS
    assert content.iloc[first.chosen].values.tolist() == shuffled.iloc[second.chosen].values.tolist()
    assert len(content.iloc[first.chosen].drop_duplicates()) == 10  # equal rows are not taken as a block
    assert choose_observations(content[1:], "unit").fingerprint != first.fingerprint


def test_an_sd_that_hangs_on_one_draw_is_named():
    draws = np.stack([NOISE, NOISE, np.full_like(NOISE, 0.1), NOISE], axis=-1)
    draws[0, 0, [1, 3]] = -40
    estimates = pd.DataFrame({"area": ["usual", "wild", "constant", "no sd"], "quantity": "mean"})
    estimates = estimates.assign(mean=draws.mean(axis=(0, 1)), sd=draws.std(axis=(0, 1)) * [1, 1, 0, np.nan])
    (notice,) = unsteady_sds(estimates, draws)
    assert [area for area in estimates["area"] if area in notice] == ["wild"]
    assert unsteady_sds(estimates[:1], draws[..., :1]) == []
