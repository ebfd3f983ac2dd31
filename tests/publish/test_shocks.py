"""The shock that a region's areas share, against hand calculations on known draws."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_stan import aggregate, benchmark, fit_prevalence, load
from sae_stan.results.layout import Quantity
from tests.support import draws_of, fit_of, run_cli, said, short_fit

RNG = np.random.default_rng(0)
MEANS = np.arange(10.0, 18)
VALUES = RNG.normal(MEANS, 1, (4000, 8))[..., None]
GAPS = np.array([1, 2, np.nan, -1, -2, -3, np.nan, 5])
DIRECT = (VALUES.mean(axis=0)[:, 0] + GAPS)[:, None]
REGIONS = pd.DataFrame({"area": [f"0{k}" for k in range(8)], "region": [*"aaabbbcd"], "N": [3, 1, 4, 1, 1, 2, 1, 1]})
GIVEN = {"regions": REGIONS, "area": "area", "region": "region", "size": "N", "quiet": True}
HALVES = GIVEN | {"regions": REGIONS.assign(region=[*"aaaabbbb"], N=1)}


def both_ways(fit, given=GIVEN):
    return aggregate(fit, **given), aggregate(fit, exact=True, **given)


def test_a_regions_mean_stays_and_its_variance_gains_the_square_of_its_gap():
    widened, own = (run.estimates for run in both_ways(fit_of(VALUES, direct=DIRECT)))
    np.testing.assert_allclose(widened["mean"], own["mean"])
    # The last two regions are one area each, and keep its interval.
    np.testing.assert_allclose(widened["sd"], np.hypot(own["sd"], [5 / 4, -9 / 4, 0, 0]))


def test_a_region_with_no_sample_takes_the_gaps_of_the_others():
    given = GIVEN | {"regions": REGIONS.assign(region=[*"aacbbbcb"], N=1)}
    widened, own = both_ways(fit_of(VALUES, direct=DIRECT), given)
    gained = (widened.estimates["sd"] ** 2 - own.estimates["sd"] ** 2).set_axis(widened.estimates["area"])
    assert gained["c"] == pytest.approx((1.5**2 + 0.25**2) / 2, rel=0.1)
    assert "take the others' gaps: c" in str(widened.run["notices"])


def test_with_no_direct_estimates_the_regions_stay_and_say_so():
    widened, own = both_ways(fit_of(VALUES))
    pd.testing.assert_frame_equal(widened.estimates, own.estimates)
    assert "no direct estimates" in widened.run["notices"][-1]


def test_geometric_means_are_shocked_on_the_log_scale():
    quantities = [Quantity("geometric_mean", "geometric_mean", 0, combines="logs")]
    widened, own = both_ways(fit_of(np.exp(VALUES / 10), quantities, direct=np.exp(DIRECT / 10)))
    np.testing.assert_allclose(widened.estimates["mean"], own.estimates["mean"])
    shocks = np.log(draws_of(widened) / draws_of(own))[..., 0]
    np.testing.assert_allclose(shocks.std(axis=0, ddof=1), [0.125, 0.225, 0, 0], atol=1e-9)


def test_shares_keep_their_means_their_range_and_their_sum():
    shares = RNG.dirichlet([12, 7, 0.4], (4000, 8))
    direct = np.repeat([[0.5, 0.4, 0.1], [0.7, 0.3, 0]], 4, axis=0)
    fit = fit_of(shares, [Quantity(name, "share", 0, 1) for name in "abc"], direct=direct)
    widened, own = both_ways(fit, HALVES)
    np.testing.assert_allclose(draws_of(widened).sum(axis=2), 1)
    assert draws_of(widened).min() > 0
    np.testing.assert_allclose(widened.estimates["mean"], own.estimates["mean"])
    wanted = np.hypot(own.estimates["sd"], own.estimates["direct"] - own.estimates["mean"])
    np.testing.assert_allclose(widened.estimates["sd"][3:], wanted[3:], rtol=0.05)
    # In the first region the rare share's gap is four times its mean, and the bounds leave no room for that SD.
    assert widened.estimates["direct"].between(widened.estimates["lower"] - 0.001, widened.estimates["upper"]).all()


def test_a_rare_rate_gains_its_spread_within_its_range():
    fit = fit_of(RNG.beta(2, 198, (4000, 8, 1)), [Quantity("rate", "rate", 0, 1)], direct=np.full((8, 1), 0.02))
    widened, own = both_ways(fit, HALVES)
    assert draws_of(widened).min() > 0
    np.testing.assert_allclose(widened.estimates["mean"], own.estimates["mean"])
    gap = 0.02 - own.estimates["mean"]
    np.testing.assert_allclose(widened.estimates["sd"], np.hypot(own.estimates["sd"], gap), rtol=0.01)


@pytest.mark.parametrize("bounds", [(), (0, 1)], ids=["amounts", "rates near zero"])
def test_a_benchmarked_regions_variance_gains_the_square_of_its_move(bounds):
    fit = fit_of(RNG.beta(8, 392, (4000, 8, 1)), [Quantity("mean", "mean", *bounds)])
    moved = benchmark(fit, target=pd.DataFrame({"region": ["a", "b"], "target": [0.026, 0.015]}), **HALVES)
    before, after = (aggregate(run, exact=True, **HALVES).estimates for run in (fit, moved))
    np.testing.assert_allclose(after["sd"], np.hypot(before["sd"], after["mean"] - before["mean"]), rtol=0.06)
    regions = draws_of(aggregate(moved, exact=True, **HALVES))[..., 0]
    assert abs(np.corrcoef(regions.T)[0, 1]) < 0.07


def test_each_period_has_a_shock_of_its_own():
    years = RNG.normal(10, 0.1, (4000, 16, 1))
    fit = fit_of(years, periods=["1", "2"], direct=np.full((16, 1), 11.0))
    np.testing.assert_allclose(aggregate(fit, **HALVES).tables["changes"]["sd"], np.sqrt(2), rtol=0.05)


def test_geometric_means_aggregate_to_their_target():
    quantities = [Quantity("geometric_mean", "geometric_mean", 0, combines="logs")]
    fit = fit_of(np.exp(VALUES - MEANS[:, None]), quantities, direct=np.full((8, 1), 1.5))
    target = pd.DataFrame({"region": ["a", "b"], "target": [1.3, 0.9]})
    moved = benchmark(fit, target=target, quantity="geometric_mean", **HALVES)
    np.testing.assert_allclose(aggregate(moved, **HALVES).estimates["mean"], target["target"])


def test_an_exact_benchmark_is_kept_and_other_regions_are_warned_of():
    moved = benchmark(fit_of(VALUES, direct=DIRECT), target=13, exact=True, **HALVES | {"region": None})
    nation = aggregate(moved, **GIVEN | {"regions": REGIONS.assign(region="all", N=1)})
    assert nation.estimates["sd"].item() < 1e-9 and "--exact" not in str(nation.run["notices"])
    widened, own = both_ways(moved, HALVES)
    pd.testing.assert_frame_equal(widened.estimates, own.estimates)
    assert "benchmarked with --exact" in widened.run["notices"][-1]


def test_the_shocks_depend_on_neither_the_regions_names_nor_their_order():
    fit = fit_of(VALUES, direct=DIRECT)
    renamed = REGIONS.replace({"region": {"a": "z", "b": "y"}})[::-1]
    first, second = (draws_of(aggregate(fit, **GIVEN | {"regions": table})) for table in (REGIONS, renamed))
    np.testing.assert_allclose(first, second[:, ::-1])


def test_a_folder_of_the_first_format_is_widened_and_the_flag_keeps_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path(__file__).parents[1] / "results" / "saved" / "version_1"
    load(folder).estimates.assign(region="all").to_csv("regions.csv")
    command = ["aggregate", folder, "--regions", "regions.csv", "--area", "area", "--region", "region", "--size", "n"]
    for flags in (["--out", "widened"], ["--exact", "--out", "own"]):
        run_cli(*command, *flags, "--no-report")
    widened, own = (load(name).estimates.iloc[0] for name in ("widened", "own"))
    assert widened["sd"] == pytest.approx(np.hypot(own["sd"], own["direct"] - own["mean"]))


def test_one_extreme_respondent_spoils_neither_their_region_nor_those_with_no_sample():
    direct = np.repeat([0.28, 0.32, 0.27, 0.33, 0.29, 1.0, np.nan], 2)[:, None]
    fit = fit_of(RNG.beta(60, 140, (4000, 14, 1)), [Quantity("rate", "rate", 0, 1)], direct=direct)
    regions = pd.DataFrame({"area": fit.estimates["area"], "region": np.arange(14) // 2, "N": 1})
    extreme, unsampled = aggregate(fit, **GIVEN | {"regions": regions}).estimates[-2:].itertuples()
    assert extreme.median == pytest.approx(0.3, abs=0.02) and 0.09 < extreme.sd < 0.16
    assert unsampled.sd == pytest.approx(np.hypot(0.023, 0.023), rel=0.1)


def test_nobody_at_all_stays_possible_in_a_finite_population():
    draws = RNG.binomial(200, 0.001, (4000, 8, 1)) / 200
    fit = fit_of(draws, [Quantity("rate", "rate", 0, 1)], direct=np.zeros((8, 1)))
    moved = benchmark(fit, target=0.0015, **HALVES | {"region": None})
    for run in (aggregate(fit, **HALVES), moved, aggregate(moved, **HALVES)):
        assert (run.estimates["lower"] == 0).all() and (run.estimates["upper"] > 0).all()
    assert moved.estimates["mean"].mean() == pytest.approx(0.0015)


@pytest.mark.parametrize("factor", [0.7, 0.9, 1.3])
def test_a_benchmarked_geometric_mean_gains_the_square_of_its_move(factor):
    fit = fit_of(
        RNG.lognormal(0, 0.2, (4000, 8, 1)), [Quantity("geometric_mean", "geometric_mean", 0, combines="logs")]
    )
    after = benchmark(fit, target=factor, quantity="geometric_mean", **HALVES | {"region": None}).estimates
    before = fit.estimates
    np.testing.assert_allclose(after["sd"], np.hypot(before["sd"], after["mean"] - before["mean"]), rtol=0.03)


@pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
def test_the_bias_that_poststratification_removed_is_not_counted_as_error():
    rng = np.random.default_rng(0)
    old = rng.random(2400) < 0.8
    sample = pd.DataFrame({"area": np.arange(2400) % 40, "old": 1 * old, "y": rng.binomial(1, 0.2 + 0.4 * old)})
    cells = pd.DataFrame({"area": np.arange(80) // 2, "old": np.arange(80) % 2, "N": 5000})
    fit = short_fit(fit_prevalence, sample, formula="y ~ old", area="area", population=cells, size="N", draws=300)
    regions = pd.DataFrame({"area": range(40), "region": np.arange(40) // 10, "N": 1})
    result = aggregate(fit, **GIVEN | {"regions": regions})
    assert (result.estimates["direct"] - 0.4).min() > 0.08 and result.estimates["sd"].max() < 0.05
    assert "is not counted" in said(result) and "as chance explains" not in said(result)
