"""Summaries and convergence checks, against ArviZ and by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from sae_stan.results.arviz_bridge import import_arviz
from sae_stan.results.convergence import check_convergence, rows_pass, unsteady_sds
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
    assert rows_pass(summary_of(values))[0] == passes


def test_moments_that_do_not_exist_or_overflow_are_empty():
    assert summary_of(NOISE, moments=1)[["mean", "sd", "mcse_mean"]].isna().values.tolist() == [[False, True, True]]
    overflowed = summary_of(np.where(NOISE > 3, np.inf, NOISE)).iloc[0]
    assert np.isnan(overflowed["mean"]) and abs(overflowed["median"]) < 0.1


def test_flags():
    rows = pd.DataFrame({"cv": [0.165, 0.166, 0.333, 0.334, np.nan, 0.01], "rhat": [1.0] * 5 + [1.02]})
    rows = rows.assign(ess_bulk=1000, ess_tail=1000)
    flags = ["publish", "caution", "caution", "suppress", "suppress", "caution"]
    assert list(with_flags(rows, (0.165, 0.333), sound=True)["flag"]) == flags
    assert list(with_flags(rows, (0.165, 0.333), sound=False)["flag"]) == ["caution", *flags[1:]]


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
