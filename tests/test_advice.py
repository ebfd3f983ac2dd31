"""Advice must lead somewhere, and a fit must claim no more than it has tested."""

import re

import numpy as np
import pandas as pd
import pytest

from sae_stan import aggregate, fit_area, fit_categorical, fit_integrated, fit_prevalence, fit_unit, rank
from sae_stan.cli import cli
from sae_stan.results.adequacy import verdict
from tests.advice_cases import CASES, published
from tests.support import assert_covers, said, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
SURVEYS = 5


def assert_names_only_new_options(fit, case):
    for message in fit.tables["checks"]["message"]:
        elsewhere = "area" if "the fit that it prints" in message else None
        flags = {
            flag for option in cli.commands["fit"].commands[elsewhere or case.family].params for flag in option.opts
        }
        for flag, value in re.findall(r"(--[a-z-]+)[ .,]*([a-z-]*)", message):
            assert flag in flags, message
            given = case.given.get(flag[2:].replace("-", "_"))
            assert elsewhere or given is None or (flag == "--model" and given != value), message


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_advice_leads_to_a_fit_that_passes_and_covers(name):
    rng = np.random.default_rng(0)
    followed = []
    for case in (CASES[name](rng) for _ in range(SURVEYS)):
        fit = case.fit()
        assert_names_only_new_options(fit, case)
        if case.advice in said(fit):
            followed.append((case.follow(), case.truth))

    assert len(followed) > SURVEYS / 2
    # One correct fit in twenty may raise a false alarm.
    assert sum(not fit.adequate or case.advice in said(fit) for fit, _ in followed) <= 1
    if case.truth is not None:
        rows = pd.concat(fit.estimates for fit, _ in followed)
        first = rows[rows["quantity"] == rows["quantity"].iloc[0]]
        assert_covers(first, np.concatenate([truth for _, truth in followed]), case.conservative)


def test_a_failed_prediction_check_leaves_nothing_to_publish_in_any_step(capsys):
    case = CASES["unit_missing_curve"](np.random.default_rng(0))
    fit = fit_unit(**case.given, engine="embedded", seed=1, quiet=True)
    assert fit.converged and list(fit.tables["checks"]["passed"]) == [True, False, True]
    regions = aggregate(fit, regions=fit.estimates.assign(region=0), area="area", region="region", size="n", quiet=True)
    for run in (fit, regions):
        assert run.estimates["cv"].max() < 0.165 and set(run.estimates["flag"]) == {"caution"}
    capsys.readouterr()
    rank(fit)
    assert "do not trust" in capsys.readouterr().err


def records(rng):
    area = np.repeat(range(12), rng.integers(3, 30, 12))
    y = rng.normal(rng.normal(size=12)[area])
    return pd.DataFrame({"area": area, "y": y, "yes": 1 * (y > 0), "flat": 50, "w": rng.uniform(20, 90, len(y))})


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (fit_unit, {"formula": "y ~ 1", "model": "normal"}),
        (fit_integrated, {"formula": "y ~ 1", "model": "survey-only"}),
        (fit_prevalence, {"formula": "yes ~ 1"}),
    ],
)
def test_a_total_that_cannot_fail_is_not_claimed(function, options):
    table = records(np.random.default_rng(0))
    flat, weighted = (short_fit(function, table, area="area", weight=name, **options) for name in ("flat", "w"))
    total = flat.tables["checks"].iloc[0]
    assert total["passed"] and np.isnan(total["statistic"]) and total["message"].startswith("Not tested")
    assert "overall level" not in verdict(flat.tables["checks"])
    assert "overall level" in verdict(weighted.tables["checks"])


def test_the_total_allows_for_errors_that_an_areas_periods_share():
    rng = np.random.default_rng(0)
    se = rng.lognormal(0, 0.8, (25, 1))
    errors = se * (0.95 * rng.standard_normal((25, 1)) + 0.3 * rng.standard_normal((25, 6)))
    table = pd.DataFrame({"area": np.repeat(range(25), 6), "year": np.tile(range(6), 25), "se": se.repeat(6)})
    given = {"formula": "y ~ 1", "area": "area", "se": "se", "time": "year", "error_correlation": [0.9] * 5}
    fit = short_fit(fit_area, table.assign(y=errors.ravel()), **given)
    by_area = (fit.estimates["direct"] - fit.estimates["mean"]).groupby(fit.estimates["area"]).mean()
    assert fit.tables["checks"]["statistic"][0] == pytest.approx(by_area.mean() / by_area.sem())


@pytest.mark.parametrize(
    ("function", "options", "remedy", "change"),
    [
        (fit_unit, {"formula": "y ~ 1", "model": "normal"}, "leave out --size", {"size": None}),
        (fit_prevalence, {"formula": "yes ~ 1"}, "pass --infinite-population", {"infinite_population": True}),
        (fit_categorical, {"category": "yes"}, "leave out --size", {"size": None}),
    ],
)
def test_an_area_that_was_counted_whole_is_named_with_the_way_to_smooth_it(function, options, remedy, change):
    table = records(np.random.default_rng(0))
    sizes = table.groupby("area").size().rename("N").reset_index()
    sizes["N"] += sizes["area"] != 7
    given = {"area": "area", "population": sizes, "size": "N"} | options
    counted = short_fit(function, table, **given)
    assert "whole population in areas 7," in said(counted) and remedy in said(counted)
    assert counted.estimates.query("area == '7'")["sd"].max() == 0
    smoothed = short_fit(function, table, **given | change)
    assert "whole population" not in said(smoothed) and smoothed.estimates["sd"].min() > 0


@pytest.mark.parametrize(
    ("y", "options", "notice"),
    [
        ([0.02, 0.1, 0.3, 0.01, 0.55], {}, "lies within 0 to 1, but the intervals of 0, 3 leave"),
        ([0.98, 0.9, 0.7, 0.8, 0.45], {}, "lies within 0 to 1, but the intervals of 0 leave"),
        ([0.98, 0.9, 0.7, 0.8, 0.45], {"transform": "log"}, "Change the transform"),
        ([0.0, 0.2, 0.3, 0.4, 0.55], {}, "arcsine, and --smooth-variances"),
        ([0.02, 2, 3, 4, 5], {}, "is never negative, but the intervals of 0 pass 0. Pass --transform log."),
        ([0.0, 2, 3, 4, 5], {}, "pass 0. Cut those"),
        ([0.02, 2, 3, 4, 5], {"percent": True}, "lies within 0 to 100"),
        ([-0.02, 2, 3, 4, 5], {}, None),
        ([0.02, 0.1, 0.3, 0.01, 0.55], {"transform": "arcsine"}, None),
    ],
)
def test_intervals_that_leave_the_responses_range_are_named(y, options, notice):
    text = said(short_fit(fit_area, **published(y, 0.035), **options, draws=500))
    assert notice in text if notice else "but the intervals" not in text


@pytest.mark.parametrize("family", ["area", "categorical"])
def test_regions_that_the_model_misses_are_named_with_a_fit_that_has_them(family):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": range(160), "region": np.arange(160) // 16, "se": 0.1, "n": 25})
    rates = rng.uniform(0.3, 0.7, 10)[table["region"]]
    table = table.assign(yes=rng.binomial(25, rates) * (table["region"] < 9), n=25 * (table["region"] < 9))
    table = table.assign(
        no=table["n"] - table["yes"], y=table["yes"] / table["n"], merged=table["region"].clip(upper=8)
    )
    given = {"regions": table, "area": "area", "region": "region", "size": "se", "quiet": True}
    if family == "area":
        first = short_fit(fit_area, table, formula="y ~ 1", area="area", se="se")
        advice = "add C(region) to the formula. In that column, give each region that has no sample"
        second = short_fit(
            fit_area, table.assign(region=table["merged"]), formula="y ~ C(region)", area="area", se="se"
        )
    else:
        first = short_fit(fit_categorical, table, counts="yes,no", area="area")
        advice = "`sae-stan fit prevalence`, with --varying region"
        second = short_fit(fit_prevalence, table, formula="yes ~ 1", trials="n", area="area", varying="region")
    assert advice in said(aggregate(first, **given))
    assert "as chance explains" not in said(aggregate(second, **given))
