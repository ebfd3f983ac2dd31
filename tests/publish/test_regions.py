"""Aggregation and benchmarking, against hand calculations on known draws."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

from sae_stan import InputError, aggregate, benchmark, load, rank
from sae_stan.results.layout import Quantity
from tests.support import draws_of, fit_of, run_cli

RNG = np.random.default_rng(0)
VALUES = RNG.normal([10, 20, 30, 40], 1, (4000, 4))[..., None] + RNG.normal(size=(4000, 1, 1))
SHARES = np.stack([RNG.dirichlet(alpha, 4000) for alpha in ([8, 1, 0.5], [3, 3, 3], [1, 9, 2], [5, 1, 6])], axis=1)
CATEGORIES = [Quantity(name, "share", 0, 1) for name in "abc"]
GEOMETRIC = [Quantity("geometric_mean", "geometric_mean", 0, combines="logs")]
WITH_PERCENTILE = [Quantity("mean"), Quantity("p85", "percentile", combines="never")]
REGIONS = pd.DataFrame({"code": ["03", "01", "00", "02"], "state": ["NA", "x", "x", "NA"], "people": [1, 3, 1, 1]})
SIZES = np.array([1, 3, 1, 1]) / 6  # in the order of the areas
GIVEN = {"regions": REGIONS, "area": "code", "size": "people", "quiet": True}
EXACT = GIVEN | {"exact": True}


def test_exact_aggregates_are_weighted_means_draw_by_draw():
    direct = np.array([[8.0], [24], [np.nan], [40]])
    result = aggregate(fit_of(VALUES, direct=direct, direct_se=direct / 2), region="state", **EXACT)
    expected = np.stack([(VALUES[:, 2] + VALUES[:, 3]) / 2, (VALUES[:, 0] + 3 * VALUES[:, 1]) / 4], axis=1)
    np.testing.assert_allclose(draws_of(result), expected)
    rows = result.estimates
    assert (list(rows["area"]), list(rows["n"])) == (["NA", "x"], [7, 3])
    np.testing.assert_allclose(rows["upper"], np.quantile(expected[..., 0], 0.975, axis=0))
    np.testing.assert_allclose(rows[["direct", "direct_se"]], [[np.nan, np.nan], [20, np.hypot(1, 9)]])


def test_geometric_means_aggregate_on_the_log_scale():
    result = aggregate(fit_of(VALUES, GEOMETRIC), region="state", **GIVEN)
    np.testing.assert_allclose(draws_of(result)[:, 0], np.sqrt(VALUES[:, 2] * VALUES[:, 3]))


def test_an_empty_cell_spreads_to_its_region_and_says_why():
    fit = fit_of(VALUES, moments=np.array([[2], [0], [2], [1]]))
    regions = aggregate(fit, region="state", **GIVEN)
    assert regions.estimates[["mean", "sd"]].isna().values.tolist() == [[False, True], [True, True]]
    assert "no mean or no SD in 01, 03" in regions.run["notices"][-1]
    moved = benchmark(fit, region="state", target=pd.DataFrame({"state": ["x", "NA"], "target": [18, 36]}), **EXACT)
    assert list(moved.estimates["mean"].isna()) == [True, True, False, False] and moved.estimates["sd"].isna().all()


def test_percentiles_are_refused_unless_left_out():
    fit = fit_of(np.concatenate([VALUES, VALUES + 5], axis=2), WITH_PERCENTILE)
    for operation, extra in ((aggregate, {"region": "state"}), (benchmark, {"target": 25})):
        with pytest.raises(InputError, match=r"Percentiles \(p85\) cannot be.*--quantity mean"):
            operation(fit, **GIVEN, **extra)
        assert set(operation(fit, quantity="mean", **GIVEN, **extra).estimates["quantity"]) == {"mean"}


@pytest.mark.parametrize("method", ["ratio", "difference"])
def test_exact_benchmarking_by_hand(method):
    fit = fit_of(VALUES)
    result, mean = benchmark(fit, target=25, method=method, **EXACT), (VALUES[..., 0] @ SIZES)[:, None, None]
    expected = VALUES * 25 / mean if method == "ratio" else VALUES + 25 - mean
    np.testing.assert_allclose(draws_of(result), expected)
    moves = result.tables["benchmark"]
    np.testing.assert_allclose(moves["change"], (expected - VALUES).mean(axis=0)[:, 0])
    np.testing.assert_allclose(moves["change_in_sd"], moves["change"] / fit.estimates["sd"])
    np.testing.assert_array_equal(draws_of(fit), VALUES)


def test_an_area_that_is_its_own_region_equals_its_target_and_passes():
    regions = REGIONS.assign(state=["alone", "x", "x", "x"])
    targets = pd.DataFrame({"state": ["x", "alone"], "figure": [21, 40.1]})
    result = benchmark(fit_of(VALUES), **EXACT | {"regions": regions}, region="state", target=targets)
    np.testing.assert_allclose(draws_of(result)[:, :3, 0] @ [0.2, 0.6, 0.2], 21)
    assert result.converged and list(result.estimates.iloc[3][["mean", "sd"]]) == [40.1, 0]


@pytest.mark.parametrize("method", ["ratio", "difference"])
@pytest.mark.parametrize("target", [{"a": 0.5, "b": 0.4, "c": 0.1}, "c=0.1"])
def test_shares_meet_their_targets_stay_in_range_and_sum_to_one(method, target):
    draws = draws_of(benchmark(fit_of(SHARES, CATEGORIES), target=target, method=method, **EXACT))
    np.testing.assert_allclose(draws.sum(axis=2), 1)
    assert draws.min() >= 0 and draws.max() <= 1
    np.testing.assert_allclose(draws[..., 2] @ SIZES, 0.1)
    if isinstance(target, str):
        np.testing.assert_allclose(draws[..., 0] * SHARES[..., 1], draws[..., 1] * SHARES[..., 0], atol=1e-12)
    else:
        np.testing.assert_allclose(draws[..., 0] @ SIZES, 0.5)
    if method == "ratio":  # raking multiplies an odds by the same factor in every area
        factor = np.log(draws[..., 2] / draws[..., 0]) - np.log(SHARES[..., 2] / SHARES[..., 0])
        assert np.ptp(factor, axis=1).max() < 1e-8


def test_a_rate_stays_in_range():
    result = benchmark(fit_of(SHARES[..., :1], [Quantity("mean", "mean", 0, 1)]), target=0.7, **EXACT)
    rates = draws_of(result)[..., 0]
    np.testing.assert_allclose(rates @ SIZES, 0.7)
    assert np.ptp(logit(rates) - logit(SHARES[..., 0]), axis=1).max() < 1e-6
    assert any("the odds were scaled" in notice for notice in result.run["notices"])


@pytest.mark.parametrize(
    ("fit", "changes", "message"),
    [
        ((VALUES,), {"regions": REGIONS.replace("01", "1")}, r"lacks areas of the run: '01' \(near '1'\)"),
        ((VALUES[:, :3],), {}, "has areas that the run lacks: '03'"),
        ((VALUES,), {"regions": pd.concat([REGIONS, REGIONS[:1]])}, "more than one row"),
        ((VALUES,), {"regions": REGIONS.assign(people=[1, -1, 1, 1])}, "negative in area 01"),
        ((VALUES,), {"regions": REGIONS.assign(people=0)}, "all zero"),
        ((VALUES,), {"region": "state"}, "--target is a file"),
        ((VALUES,), {"region": "state", "target": pd.DataFrame({"state": ["x"], "target": 1})}, "no target for NA"),
        ((VALUES,), {"target": pd.DataFrame({"target": [1, 2]})}, "--region"),
        ((VALUES,), {"target": "nan"}, "finite"),
        ((VALUES - 23,), {"exact": True}, "--method difference"),
        ((VALUES * [[1], [np.nan], [1], [1]],), {}, "no finite estimate.*01"),
        ((VALUES, GEOMETRIC), {}, "--quantity geometric_mean"),
        ((VALUES, [Quantity("mean", lower=0)]), {"target": 1, "method": "difference"}, "--method ratio"),
        ((SHARES, CATEGORIES), {"target": 0.3}, "One figure cannot be the target of 3 shares"),
        ((SHARES, CATEGORIES), {"target": "a=0.5,b=0.4,c=0.3"}, "add up to 1.2"),
        ((SHARES, CATEGORIES), {"target": "a=50"}, "divide per cents by 100"),
    ],
)
def test_refusals(fit, changes, message):
    with pytest.raises(InputError, match=message):
        benchmark(fit_of(*fit), **GIVEN | {"target": 25} | changes)


def test_the_commands_chain_through_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit_of(SHARES, CATEGORIES).save("run", report=False)
    REGIONS.to_csv("regions.csv", index=False)
    (tmp_path / "targets.csv").write_text("state,a,b,c\nx,0.5,0.3,0.2\nNA,0.2,0.4,0.4\n")
    shared = ["--regions", "regions.csv", "--area", "code", "--size", "people", "--region", "state"]
    moved = run_cli("benchmark", "run", *shared, "--target", "targets.csv", "--out", "moved", "--excel")
    assert moved.exit_code == 0 and "Benchmarking moved the estimates" in moved.stderr
    assert run_cli("aggregate", "moved", *shared, "--out", "states").exit_code == 0
    np.testing.assert_allclose(load("states").estimates["mean"], [0.2, 0.4, 0.4, 0.5, 0.3, 0.2])
    assert (tmp_path / "moved" / "results.xlsx").exists() and (tmp_path / "states" / "report.html").exists()


@pytest.mark.parametrize("method", ["ratio", "difference"])
def test_by_default_the_means_meet_the_target_and_the_move_widens_each_area(method):
    before, after = fit_of(VALUES).estimates, benchmark(fit_of(VALUES), target=25, method=method, **GIVEN).estimates
    total = before["mean"] @ SIZES
    np.testing.assert_allclose(
        after["mean"], before["mean"] * 25 / total if method == "ratio" else before["mean"] + 25 - total
    )
    np.testing.assert_allclose(after["sd"], np.hypot(before["sd"], after["mean"] - before["mean"]))


def test_no_flag_improves():
    fit = fit_of(VALUES - [[1.65], [0], [0], [0]])
    after = benchmark(fit, target=fit.estimates["mean"] @ SIZES + 0.2, method="difference", **GIVEN).estimates
    assert after["cv"][0] < 0.165 < fit.estimates["cv"][0] and after["flag"][0] == "caution"


@pytest.mark.parametrize("exact", [False, True])
def test_an_area_with_no_uncertainty_does_not_move(exact):
    counted = np.where([[False], [True], [False], [False]], 20.0, VALUES)
    after = benchmark(fit_of(counted), target=25, exact=exact, **GIVEN).estimates
    assert list(after.loc[1, ["mean", "sd"]]) == [20, 0] and after["mean"] @ SIZES == pytest.approx(25)


def test_an_area_with_no_mean_enters_by_its_median():
    heavy = VALUES.copy()
    heavy[:, 1, 0] = 20 + np.random.default_rng(1).standard_cauchy(4000)
    after = benchmark(fit_of(heavy, moments=np.array([[2], [0], [2], [2]])), target=25, **GIVEN).estimates
    assert list(after["sd"].isna()) == [False, True, False, False]
    assert after["mean"].fillna(after["median"]) @ SIZES == pytest.approx(25)


@pytest.mark.parametrize("method", ["ratio", "difference"])
@pytest.mark.parametrize("upper", [1, 100])
def test_by_default_a_rate_keeps_its_range_and_gains_the_spread(upper, method):
    fit = fit_of(upper * SHARES[..., 2:], [Quantity("mean", "mean", 0, upper)])
    result = benchmark(fit, target=0.19 * upper, method=method, **GIVEN)
    before, after = fit.estimates, result.estimates
    assert draws_of(result).min() > 0 and after["mean"] @ SIZES == pytest.approx(0.19 * upper)
    np.testing.assert_allclose(after["sd"], np.hypot(before["sd"], after["mean"] - before["mean"]), rtol=0.01)
    if method == "ratio":
        assert np.ptp(logit(after["mean"] / upper) - logit(before["mean"] / upper)) < 1e-8


@pytest.mark.parametrize("exact", [False, True])
def test_benchmarked_shares_aggregate_to_their_targets_and_pass(exact):
    fit = fit_of(SHARES, CATEGORIES)
    moved = benchmark(fit, target="a=0.45,b=0.3,c=0.25", exact=exact, **GIVEN)
    np.testing.assert_allclose(draws_of(moved).sum(axis=2), 1)
    assert draws_of(moved).min() >= 0 and (exact or (moved.estimates["sd"] > fit.estimates["sd"]).all())
    total = aggregate(moved, **GIVEN | {"regions": REGIONS.assign(state="one")}, region="state")
    assert total.converged and list(total.estimates["mean"]) == pytest.approx([0.45, 0.3, 0.25])


def test_a_shifted_geometric_mean_combines_above_its_floor():
    fit = fit_of(VALUES - 15, [Quantity("geometric_mean", "geometric_mean", -15, combines="logs")])
    np.testing.assert_allclose(
        draws_of(aggregate(fit, region="state", **GIVEN))[:, 0], np.sqrt(VALUES[:, 2] * VALUES[:, 3]) - 15
    )
    after = draws_of(benchmark(fit, target=6, quantity="geometric_mean", **GIVEN))[..., 0]
    assert np.exp(np.log(after + 15) @ SIZES).mean() == pytest.approx(21)


def test_each_period_is_aggregated_benchmarked_and_ranked_apart():
    years = np.stack([VALUES, VALUES[:, ::-1]], axis=2).reshape(4000, 8, 1)
    fit = fit_of(years, periods=["2020", "2021"])
    first = aggregate(fit_of(VALUES), region="state", **GIVEN).estimates
    both = aggregate(fit, region="state", **GIVEN)
    np.testing.assert_allclose(both.estimates.query("time == '2020'")["mean"], first["mean"])
    assert len(both.tables["changes"]) == 2

    sizes = pd.concat([REGIONS.assign(time=2020), REGIONS.assign(time=2021, people=1)])
    moved = benchmark(fit, **GIVEN | {"regions": sizes}, target=pd.DataFrame({"time": [2021], "target": [26]}))
    means = moved.estimates["mean"].to_numpy().reshape(4, 2)
    assert means[:, 1].mean() == pytest.approx(26) and "these periods stay as they are: 2020" in str(
        moved.run["notices"]
    )
    np.testing.assert_allclose(means[:, 0], VALUES.mean(axis=0)[:, 0])
    assert rank(fit).query("rank == 1")[["area", "time"]].values.tolist() == [["03", "2020"], ["00", "2021"]]


@pytest.mark.parametrize("exact", [False, True])
def test_per_cents_whose_draws_stray_below_zero_are_benchmarked_within_their_range(exact):
    fit = fit_of(VALUES - [[8.5], [0], [0], [0]], [Quantity("mean", "mean", 0, 100)])
    result = benchmark(fit, target=20, exact=exact, **GIVEN)
    assert draws_of(fit).min() < 0 <= draws_of(result).min() and result.estimates["mean"] @ SIZES == pytest.approx(20)


@pytest.mark.parametrize("exact", [False, True])
def test_a_per_cent_that_is_predicted_below_zero_stays_as_it_is(exact):
    fit = fit_of(VALUES - [[20], [0], [0], [0]], [Quantity("mean", "mean", 0, 100)])
    result = benchmark(fit, target=21, exact=exact, **GIVEN)
    np.testing.assert_array_equal(draws_of(result)[:, 0], draws_of(fit)[:, 0])
    assert result.estimates["mean"] @ SIZES == pytest.approx(21)
    assert "stay as they are: 00" in str(result.run["notices"])


def test_a_column_named_target_goes_before_the_others():
    fit = fit_of(VALUES)
    target = pd.DataFrame({"state": ["x", "NA"], "mean": [1, 2], "target": [18, 36]})
    moved = benchmark(fit, region="state", target=target, **GIVEN)
    np.testing.assert_allclose(aggregate(moved, region="state", **GIVEN).estimates["mean"], [36, 18])
    assert "'mean' is not used" in str(moved.run["notices"])
    with pytest.raises(InputError, match="One figure cannot be the target of 3"):
        benchmark(fit_of(SHARES, CATEGORIES), target=pd.DataFrame({"a": [0.4], "target": 0.5}), **GIVEN)


def test_a_table_of_estimates_gives_each_quantity_its_own_target():
    fit = fit_of(np.concatenate([VALUES, VALUES / 100], axis=2), [Quantity("mean"), Quantity("headcount")])
    target = pd.DataFrame({"quantity": ["headcount", "mean"], "mean": [0.25, 22], "sd": 1})
    both = benchmark(fit, target=target, **GIVEN)
    np.testing.assert_allclose(SIZES @ draws_of(both).mean(axis=0), [22, 0.25])
    assert "moved the estimates of headcount by 0.0" in both.run["notices"][-1]
    assert set(benchmark(fit, target=target[:1], **GIVEN).estimates["quantity"]) == {"headcount"}
    with pytest.raises(InputError, match="no row for mean"):
        benchmark(fit, target=target[:1], quantity="mean", **GIVEN)
