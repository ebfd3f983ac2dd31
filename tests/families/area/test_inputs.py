"""What the area family accepts, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError, fit_area
from sae_stan.resources import DATA
from sae_stan.studies.examples.counties import simulate_counties
from tests.support import example, short_fit

MILK = {"data": example("milk"), "formula": "estimate ~ C(major_area)", "area": "area", "se": "se"}
COUNTIES = {
    "data": simulate_counties(12),
    "formula": "estimate ~ poverty",
    "area": "county",
    "source": "source",
    "se": "se",
}


def milk(**columns):
    return example("milk").assign(**columns)


def with_cell(column, value, table=None):
    table = (example("milk") if table is None else table).copy()
    table.loc[6, column] = value
    return table


@pytest.mark.parametrize(
    ("given", "notice"),
    [
        ({"variance": "v"}, None),
        ({"moe": "moe90"}, "margins of error are taken at 90%"),
        ({"moe": "moe95", "confidence": 0.95}, "margins of error are taken at 95%"),
        ({"interval": "low,high"}, "intervals are taken at 95%"),
    ],
)
def test_each_form_of_uncertainty_gives_the_same_errors(given, notice):
    se, estimate = example("milk")["se"], example("milk")["estimate"]
    table = milk(
        v=se**2, moe90=1.644854 * se, moe95=1.959964 * se, low=estimate - 1.959964 * se, high=estimate + 1.959964 * se
    )
    fit = short_fit(fit_area, **MILK | {"data": table, "se": None} | given)
    np.testing.assert_allclose(fit.estimates["direct_se"], se, rtol=1e-6)
    assert [notice in text for text in fit.run["notices"]] == ([True] if notice else [])


def test_smoothing_mends_a_zero_variance_and_keeps_the_mean():
    table = with_cell("se", 0.0)
    fit = short_fit(fit_area, **MILK | {"data": table}, smooth_variances="n")
    np.testing.assert_allclose(fit.estimates["direct_se"], table["se"])
    smoothed = fit.tables["sources"]["se"] ** 2
    good = table["se"] > 0
    slope = np.polyfit(np.log(table["n"][good]), np.log(table["se"][good] ** 2), 1)[0]
    curve = table["n"] ** slope
    np.testing.assert_allclose(smoothed, curve * (table["se"][good] ** 2).mean() / curve[good].mean())


@pytest.mark.parametrize(
    ("model", "transform", "no_data", "one_source"),
    [
        ("normal", None, 2, 2),
        ("nested-lasso", None, 2, 2),
        ("horseshoe", None, 0, 2),
        ("robust", None, 0, 2),
        ("horseshoe", "log", 0, 2),
        ("nested-horseshoe", None, 0, 1),
        ("nested-horseshoe", "logit", 2, 2),
    ],
)
def test_summaries_that_do_not_exist_are_empty(model, transform, no_data, one_source):
    table = COUNTIES["data"].query("not (county == '00001' and source == 'survey')").copy()
    table.loc[table["county"] == "00003", ["estimate", "se"]] = np.nan
    rows = short_fit(fit_area, **COUNTIES | {"data": table}, model=model, transform=transform).estimates.set_index(
        "area"
    )
    moments = rows[["mean", "sd"]].notna().sum(axis=1)
    assert (moments["00003"], moments["00001"]) == (no_data, one_source)
    assert (moments[rows["n"] == 2] == 2).all() and np.isfinite(rows[["median", "lower", "upper"]]).all().all()
    assert rows.loc["00003", "n"] == 0 and np.isnan(rows.loc["00003", "direct"])


def test_covariates_may_stand_in_either_table():
    population, sampled = example("milk")[["area", "major_area"]], example("milk")[:-3]
    empty_rows = milk(estimate=sampled["estimate"])
    forms = [{"data": empty_rows}, {"data": sampled, "population": population}]
    forms.append({"data": sampled.drop(columns="major_area"), "population": population})
    first, *others = (short_fit(fit_area, **MILK | form).estimates for form in forms)
    for other in others:
        pd.testing.assert_frame_equal(other, first)


def test_an_area_whose_covariate_is_dropped_stays_with_no_estimate():
    fit = short_fit(fit_area, **MILK | {"data": with_cell("n", np.nan), "formula": "estimate ~ n"}, drop_missing=True)
    assert list(fit.estimates["median"].isna()) == [area == 7 for area in range(1, 44)]
    assert any("leaves out 1 estimate: 7" in notice for notice in fit.run["notices"])
    assert fit.estimates["direct"][6] == example("milk")["estimate"][6]


def test_a_nested_model_with_one_source_is_the_plain_one():
    assert short_fit(fit_area, **MILK, model="m11b").run["model"] == "lasso"


def test_the_example_is_what_the_simulator_gives():
    shipped = pd.read_csv(DATA / "simulated_counties.csv", dtype={"county": str})
    pd.testing.assert_frame_equal(shipped, simulate_counties())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (MILK | {"data": with_cell("se", 0.0)}, r"zero or negligible in area 7 "),
        (MILK | {"data": with_cell("se", 1e-13)}, r"zero or negligible in area 7 "),
        (MILK | {"data": with_cell("se", -0.1)}, r"negative in area 7 "),
        (MILK | {"data": with_cell("se", np.nan)}, r"'se' has no value in row 7"),
        (MILK | {"data": with_cell("area", 3)}, r"same area: 3\. .*--where.*--source"),
        (MILK | {"data": with_cell("estimate", 0.0), "transform": "log"}, "out of range in area 7 "),
        (MILK | {"transform": "logit"}, "between 0 and 1; for per cents, pass --percent"),
        (MILK | {"data": example("milk")[:2], "formula": "estimate ~ 1"}, r"too few areas have an estimate \(1, 2\)"),
        (MILK | {"data": milk(estimate=1.0)}, "is constant"),
        (
            MILK | {"data": milk(estimate=lambda t: t["estimate"].where(t["major_area"] < 4))},
            "areas with an estimate lacks: 4",
        ),
        (MILK | {"formula": "log(estimate) ~ 1"}, "use --transform"),
        (MILK | {"moe": "se"}, "exactly one of"),
        (MILK | {"confidence": 0.9}, "no meaning with --se"),
        (MILK | {"se": None, "moe": "se", "confidence": 90}, "between 0 and 1"),
        (MILK | {"data": milk(low=0, high=2), "se": None, "interval": ["high", "low"]}, "is above the estimate"),
        (MILK | {"prior_scale": 0}, "positive number"),
        (MILK | {"reference_source": "a"}, "needs that column"),
        (MILK | {"formula": "estimate ~ n", "population": with_cell("n", 5)}, "'n' differs between .* for 7"),
        (MILK | {"population": example("milk")[1:]}, "areas that the population table lacks: '1'"),
        (
            COUNTIES | {"data": COUNTIES["data"].assign(poverty=lambda t: t["se"])},
            "differs between the rows of one area, in 0000",
        ),
        (COUNTIES | {"data": pd.concat([COUNTIES["data"]] * 2)}, "same county and source: 00001 / register"),
        (COUNTIES | {"reference_source": "Registr"}, "Did you mean 'register'"),
    ],
)
def test_bad_input_names_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        short_fit(fit_area, **given)
