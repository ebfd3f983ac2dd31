"""What must not change a result, put to every family: a fit to changed tables against the fit to the originals."""

import functools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.families import FAMILIES
from sae_stan.results.loo import REPLICATE_DRAWS
from tests import invariance_cases as invented
from tests.support import MONTE_CARLO_ERRORS, assert_matches

LOCATIONS = ["mean", "median", "lower", "upper", "direct"]
SPREADS = ["sd", "mcse_mean", "direct_se"]
WITHOUT_UNITS = ["headcount", "gap", "gini"]
QUANTILES = [("lower", 0.025, "ess_tail"), ("median", 0.5, "ess_bulk"), ("upper", 0.975, "ess_tail")]
FEWEST_DENSITY_DRAWS = 1000  # that any family gives to leave-one-out


@dataclass(frozen=True)
class Changed:
    """The arguments of a changed fit, and how to read its results as the original's."""

    arguments: dict
    slope: float = 1  # the response became offset + slope * y
    offset: float = 0
    original_names: dict = field(default_factory=dict)  # of areas and quantities
    same_draws: bool = False
    same_observations: bool = True  # those that are left out in turn


def in_every_table(arguments, change):
    return {name: change(value) if isinstance(value, pd.DataFrame) else value for name, value in arguments.items()}


def in_columns(arguments, columns, change):
    return in_every_table(arguments, lambda rows: rows.assign(**{c: change(rows[c]) for c in columns if c in rows}))


def with_rows_split(table, *counts):
    """Each row becomes two that add up to it, far apart. Small counts leave some of them empty."""
    part = table.assign(**{name: table[name] // 3 for name in counts})
    rest = table.assign(**{name: table[name] - part[name] for name in counts})
    return pd.concat([part, rest])


def row_order(arguments):
    rng = np.random.default_rng(0)
    return Changed(in_every_table(arguments, lambda table: table.sample(frac=1, random_state=rng)))


def area_names(arguments):
    names = dict(zip(invented.CODES, "qdkapfmbhzcnegro", strict=True))
    renamed = in_columns(arguments, ["area", "neighbour"], lambda codes: codes.map(names))
    return Changed(renamed, original_names={new: old for old, new in names.items()})


def weight_scale(arguments):
    # A power of two changes no digit, so not even rounding may move the draws.
    return Changed(in_columns(arguments, ["weight", "household"], lambda weight: weight / 1024), same_draws=True)


def population_scale(arguments):
    """The weights of `integrated`, which count the population. Smaller ones would not hold the other sample."""
    return Changed(in_columns(arguments, ["weight"], lambda weight: 7 * weight))


def response_scale(arguments):
    scaled = in_columns(arguments, ["y", "se"], lambda values: 1000 * values)
    if "threshold" in arguments:
        scaled["threshold"] = 1000 * arguments["threshold"]
    return Changed(scaled, slope=1000)


def split_cells(arguments):
    role = "census" if "census" in arguments else "population"
    split = arguments | {role: with_rows_split(arguments[role], "size")}
    # Indicators draw an income for each household in turn, and the split reorders them.
    return Changed(split, same_draws="indicators" not in arguments)


def split_counts(arguments):
    return Changed(arguments | {"data": with_rows_split(arguments["data"], "y", "n")}, same_observations=False)


def counts_as_people(arguments):
    """The one split that `categorical` takes: it refuses two counts for the same area and category."""
    counts = arguments["data"]
    people = counts.loc[counts.index.repeat(counts["n"])].drop(columns="n")
    return Changed(arguments | {"data": people, "count": None}, same_draws=True)


def yes_for_no(arguments):
    trials = arguments["data"][arguments["trials"]] if "trials" in arguments else 1
    return Changed(in_columns(arguments, ["y"], lambda yes: trials - yes), slope=-1, offset=1)


def swapped_categories(arguments):
    swap = {"low": "middle", "middle": "low"}
    relabelled = in_columns(arguments, ["category"], lambda labels: labels.replace(swap))
    return Changed(in_every_table(relabelled, lambda table: table.rename(columns=swap)), original_names=swap)


@dataclass(frozen=True)
class Case:
    family: str
    arguments: dict
    changes: tuple  # besides the two that every case takes
    quick: tuple = ()  # those that are not marked slow

    @property
    def every_change(self):
        return (row_order, area_names, *self.changes)


CASES = {
    "unit, population": Case(
        "unit",
        invented.unit("measure", population=invented.AREA_MEANS),
        (weight_scale, response_scale),
    ),
    "unit, poverty": Case(
        "unit",
        invented.poverty(),
        (weight_scale, response_scale, split_cells),
        quick=(response_scale, split_cells),
    ),
    "unit, clusters": Case(
        "unit",
        invented.unit("measure", census=invented.cells("x", "cluster"), cluster="cluster"),
        (weight_scale, response_scale, split_cells),
        quick=(row_order, area_names, weight_scale),
    ),
    "unit, 0 or 1": Case(
        "unit",
        invented.unit("yes", census=invented.cells("x")),
        (split_cells, yes_for_no),
    ),
    "area, one source": Case(
        "area",
        invented.area(),
        (response_scale, yes_for_no),
        quick=(row_order, area_names, response_scale),
    ),
    "area, logit": Case(
        "area",
        invented.area(transform="logit", smooth_variances="n"),
        (yes_for_no,),
        quick=(row_order, yes_for_no),
    ),
    "area, arcsine": Case("area", invented.area(transform="arcsine"), (yes_for_no,), quick=(yes_for_no,)),
    "area, log": Case("area", invented.area(transform="log"), (response_scale,)),
    "area, several sources": Case("area", invented.area(sources=2), (response_scale, yes_for_no)),
    "area, space": Case("area", invented.area_over(space=True, periods=1), (response_scale,)),
    "area, time": Case("area", invented.area_over(space=False, periods=4), (response_scale,), quick=(row_order,)),
    "area, space and time": Case("area", invented.area_over(space=True, periods=4), (response_scale,)),
    "integrated, percentiles": Case(
        "integrated",
        invented.integrated("measure", percentiles=85),
        (response_scale,),
        quick=(row_order, area_names, response_scale),
    ),
    "integrated, discount": Case("integrated", invented.integrated("measure", model="discount"), (response_scale,)),
    # The weights' total is the population's size, on which a logit's propensities depend. With one factor they are
    # its levels' sampling fractions, which all change alike, so only then must the estimates stay.
    "integrated, 0 or 1 by one factor": Case(
        "integrated",
        invented.integrated("yes", formula="y ~ sex"),
        (population_scale, yes_for_no),
        quick=(population_scale, yes_for_no),
    ),
    "categorical, wide": Case(
        "categorical",
        invented.categorical("wide"),
        (swapped_categories,),
        quick=(area_names, swapped_categories),
    ),
    "categorical, long": Case(
        "categorical",
        invented.categorical("long"),
        (counts_as_people, swapped_categories),
        quick=(row_order, counts_as_people),
    ),
    "categorical, restricted": Case(
        "categorical",
        invented.categorical("people", model="restricted"),
        (swapped_categories,),
    ),
    "prevalence, people": Case("prevalence", invented.prevalence(), (weight_scale, split_cells, yes_for_no)),
    "prevalence, counts": Case(
        "prevalence",
        invented.prevalence_from_counts(),
        (weight_scale, split_cells, split_counts, yes_for_no),
        quick=(row_order, area_names, weight_scale, split_cells, split_counts, yes_for_no),
    ),
    "prevalence, clusters": Case(
        "prevalence",
        invented.prevalence(cluster="cluster"),
        (weight_scale, split_cells, yes_for_no),
    ),
    "prevalence, subgroups": Case(
        "prevalence",
        invented.prevalence(varying="sex", subgroups="sex"),
        (weight_scale, split_cells, yes_for_no),
    ),
}
PAIRS = [
    pytest.param(name, change, id=f"{name}: {change.__name__}", marks=[] if change in case.quick else pytest.mark.slow)
    for name, case in CASES.items()
    for change in case.every_change
]


def fit(family, arguments):
    """At the default settings. A fit that does not converge warns, which fails the test."""
    return getattr(sae_stan, f"fit_{family}")(**arguments, engine="embedded", seed=1, quiet=True)


@functools.cache
def original_fit(name):
    return fit(CASES[name].family, CASES[name].arguments)


def lined_up(table, original, changed):
    """The changed fit's rows, under the original's names and in its order."""
    keys = [name for name in ("area", "time", "check", "quantity") if name in table]
    renamed = table.assign(**{name: table[name].replace(changed.original_names) for name in keys})
    assert len(table) == len(original)
    return original[keys].merge(renamed, on=keys, how="left", validate="one_to_one")


def on_the_original_scale(summaries, slope, offset):
    summaries = summaries.copy()
    has_units = ~summaries["quantity"].isin(WITHOUT_UNITS)
    locations, spreads = (summaries.columns.intersection(names) for names in (LOCATIONS, SPREADS))
    summaries.loc[has_units, locations] = (summaries.loc[has_units, locations] - offset) / slope
    summaries.loc[has_units, spreads] /= abs(slope)
    return summaries.rename(columns={"lower": "upper", "upper": "lower"}) if slope < 0 else summaries


def assert_quantile(values, share, draws, error):
    """About `share` of the draws lie below each value. Arcsines of shares have a variance of 1 / (4 ESS)."""
    rounding = 1e-9 * draws.std(axis=0)  # shares of whole people are often tied
    below, at_most = (np.mean(draws < values + side * rounding, axis=0) for side in (-1, 1))
    nearest = np.clip(share, below, at_most)
    gap = np.arcsin(np.sqrt(nearest)) - np.arcsin(np.sqrt(share))
    np.testing.assert_array_less(np.abs(gap), MONTE_CARLO_ERRORS * error, err_msg=f"the quantile at {share}")


def assert_same_summaries(found, original, draws):
    """`draws` are the original's, as (draw, row)."""
    pd.testing.assert_frame_equal(found[["mean", "sd"]].isna(), original[["mean", "sd"]].isna())
    has_sd = original["sd"].notna()
    assert_matches(found[has_sd], *(original.loc[has_sd, name].to_numpy() for name in ("mean", "sd", "mcse_mean")))
    for column, share, ess in QUANTILES:
        error = np.sqrt(1 / found[ess] + 1 / original[ess]).to_numpy() / 2
        assert_quantile(found[column].to_numpy(), share, draws, error)


def assert_same_direct_estimates(found, original):
    columns = ["n", "direct", "direct_se"]
    pd.testing.assert_frame_equal(found[columns], original[columns], rtol=1e-9, atol=1e-12)


def assert_same_estimates(result, original, changed):
    found = lined_up(result.estimates, original.estimates, changed)
    found = on_the_original_scale(found, changed.slope, changed.offset)
    assert_same_direct_estimates(found, original.estimates)
    if changed.same_draws:
        pd.testing.assert_frame_equal(found, original.estimates, check_like=True, rtol=1e-9)
    assert_same_summaries(found, original.estimates, original.draws.pooled.reshape(-1, len(found)))


def assert_same_changes(result, original, changed):
    expected = original.tables["changes"]
    found = on_the_original_scale(lined_up(result.tables["changes"], expected, changed), changed.slope, offset=0)
    draws = np.diff(original.draws.keys.by_period(original.draws.pooled, axis=1), axis=2)
    assert_same_summaries(found, expected, draws.reshape(-1, len(found)))
    first, second = (np.arcsin(np.sqrt(table["probability_increase"])) for table in (found, expected))
    error = np.sqrt(1 / found["ess_bulk"] + 1 / expected["ess_bulk"]) / 2
    np.testing.assert_array_less(np.abs(first - second), MONTE_CARLO_ERRORS * error)


def assert_same_checks(result, original, changed):
    """Their statistics. A verdict near its threshold turns on the draws, so it is held only where they are the same."""
    expected = original.tables["checks"]
    found = lined_up(result.tables["checks"], expected, changed)
    if changed.same_draws:
        pd.testing.assert_frame_equal(found.drop(columns="message"), expected.drop(columns="message"), rtol=1e-9)
    is_total = expected["check"] == "total"
    # A total is in standard errors. Indicators average 200 replicates, which vary twice as much as fitted values.
    variance = 2 / 200 if "indicators" in changed.arguments else 1 / REPLICATE_DRAWS
    gap = np.sign(changed.slope) * found["statistic"] - expected["statistic"]
    np.testing.assert_array_less(np.abs(gap[is_total]), MONTE_CARLO_ERRORS * np.sqrt(2 * variance), err_msg="total")
    if changed.same_observations:
        # At worst, as with yes or no, chance alone decides whether an interval holds its observation.
        error = np.sqrt(2 * 0.05 * 0.95 / len(original.tables["loo"]))
        gap = found["statistic"] - expected["statistic"]
        np.testing.assert_array_less(np.abs(gap[~is_total]), MONTE_CARLO_ERRORS * error, err_msg="prediction")


def elpd_by_area(result):
    """With its Monte Carlo variance. Importance weights with a Pareto tail k have a squared CV of 1 / (1 - 2 k)."""
    loo = result.tables["loo"]
    effective_draws = min(result.diagnostics["min_ess_bulk"], FEWEST_DENSITY_DRAWS)
    variance = 1 / (1 - 2 * loo["pareto_k"].fillna(0).clip(0, 0.45)) / effective_draws
    columns = {"observations": 1, "elpd": loo["log_density"], "variance": variance}
    return pd.DataFrame(columns).groupby(loo["area"]).sum()


def assert_same_elpd(result, original, changed):
    expected = elpd_by_area(original)
    found = elpd_by_area(result).rename(index=changed.original_names).sort_index()
    pd.testing.assert_series_equal(found["observations"], expected["observations"])
    if changed.same_draws:
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
    jacobian = found["observations"] * np.log(abs(changed.slope))
    gap = found["elpd"] + jacobian - expected["elpd"]
    variance = found["variance"] + expected["variance"]
    np.testing.assert_array_less(np.abs(gap), MONTE_CARLO_ERRORS * np.sqrt(variance), err_msg="elpd")
    assert abs(gap.sum()) < MONTE_CARLO_ERRORS * np.sqrt(variance.sum())


@pytest.mark.parametrize(("name", "change"), PAIRS)
def test_the_results_stay(name, change):
    case = CASES[name]
    original = original_fit(name)
    changed = change(case.arguments)
    result = fit(case.family, changed.arguments)
    assert (result.run["model"], set(result.tables)) == (original.run["model"], set(original.tables))
    assert_same_estimates(result, original, changed)
    assert_same_checks(result, original, changed)
    if changed.same_observations:
        assert_same_elpd(result, original, changed)
    if "changes" in original.tables:
        assert_same_changes(result, original, changed)
    if "balance" in original.tables:
        pd.testing.assert_frame_equal(result.tables["balance"], original.tables["balance"], rtol=1e-6, atol=1e-9)


def test_the_size_of_the_population_moves_propensities_but_not_direct_estimates():
    name = "integrated, percentiles"
    original = original_fit(name)
    larger = fit("integrated", population_scale(CASES[name].arguments).arguments)
    assert_same_direct_estimates(larger.estimates, original.estimates)
    before, after = (each.tables["weights"] for each in (original, larger))
    assert after["weight"].sum() == pytest.approx(7 * before["weight"].sum())
    assert (after["propensity"] < before["propensity"]).all()


def test_the_quick_tests_reach_every_family_and_every_change():
    assert {case.family for case in CASES.values() if case.quick} == set(FAMILIES)
    quick = {change for case in CASES.values() for change in case.every_change if change in case.quick}
    assert quick == {change for case in CASES.values() for change in case.every_change}
