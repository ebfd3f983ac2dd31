"""What the unit family accepts, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError, fit_unit
from sae_stan.studies.scenarios.unit import simulate_units
from sae_stan.tables.inputs import Inputs
from tests.support import CORN, example, prepared, short_fit


def fit_corn(**changes):
    return short_fit(fit_unit, **CORN | {"model": "normal"} | changes)


def test_direct_estimates_are_the_sample_means_with_no_error_for_one_unit():
    rows = fit_corn(size=None).estimates.set_index("area")
    by_county = example("corn").groupby("county", sort=False)["corn_ha"]
    np.testing.assert_allclose(rows["direct"], by_county.mean())
    np.testing.assert_allclose(rows["direct_se"], by_county.sem())
    assert list(rows["n"]) == list(by_county.size())


@pytest.mark.parametrize("model", ["normal", "mixture"])
def test_a_fully_sampled_area_is_its_sample_mean(model):
    counties = example("corn_counties").set_index("county")
    counties.loc["Hardin", "segments"] = 6
    row = fit_corn(population=counties, model=model).estimates.iloc[-1]
    assert row["mean"] == pytest.approx(example("corn").query("county == 'Hardin'")["corn_ha"].mean(), rel=1e-14)
    assert (row["sd"], row["direct_se"], row["rhat"]) == (0, 0, 1)


def test_a_census_is_averaged_through_the_design():
    rng = np.random.default_rng(0)
    census = pd.DataFrame({"area": np.repeat(list("abcdefgh"), 25), "x": rng.lognormal(size=200)})
    census["kind"] = rng.choice(["p", "q", "r"], 200)
    census["y"] = np.log(census["x"]) + rng.normal(size=200)
    columns = {"log(x)": np.log(census["x"]), "kind[T.q]": census["kind"] == "q", "kind[T.r]": census["kind"] == "r"}
    means = pd.DataFrame(columns).groupby(census["area"]).mean().assign(size=25)
    given = {"data": census[::4], "formula": "y ~ log(x) + kind", "area": "area", "model": "normal"}
    from_census = short_fit(fit_unit, census=census.drop(columns="y"), **given)
    from_means = short_fit(fit_unit, population=means, size="size", **given)
    pd.testing.assert_frame_equal(from_census.estimates.loc[:, :"direct_se"], from_means.estimates.loc[:, :"direct_se"])


def test_an_area_that_loses_all_its_rows_stays():
    corn = example("corn")
    corn.loc[corn["county"] == "Humboldt", "corn_ha"] = np.nan
    fit = fit_corn(data=corn, formula="corn_ha ~ 1", population=None, size=None, drop_missing=True)
    row = fit.estimates.set_index("area").loc["Humboldt"]
    assert row["n"] == 0 and np.isnan(row["direct"]) and row["sd"] > 0
    assert any("dropped 2 rows of 37" in notice for notice in fit.run["notices"])


def test_a_prediction_with_no_posterior_mean_has_none():
    corn = example("corn").query("county in ('Hardin', 'Kossuth', 'Hancock', 'Webster')")
    rows = fit_corn(data=corn).estimates
    assert (rows["mean"].isna() == (rows["n"] == 0)).all()
    assert rows["median"].notna().all()
    assert set(rows.query("n == 0")["flag"]) == {"suppress"}


def test_normal_sends_stan_nothing_that_grows_with_the_units():
    def numbers_sent(sampled):
        sample, population = simulate_units("normal", np.random.default_rng(0), sampled=sampled)
        given = {"data": sample, "population": population, "formula": "y ~ x", "area": "area"}
        return sum(np.size(value) for value in prepared("unit", Inputs(), "normal", **given).stan_data.values())

    assert numbers_sent(3) == numbers_sent(150)


@pytest.mark.parametrize("model", ["contaminated", "mixture"])
def test_a_spike_of_zeros_fails_the_checks_and_is_named(model):
    sample, population = simulate_units("normal", np.random.default_rng(0), areas=20, sampled=6)
    sample["y"] = np.where(np.arange(120) % 3 == 0, 0, sample["y"] + 5)
    fit = short_fit(fit_unit, sample, formula="y ~ x", area="area", population=population, model=model)
    assert "the value 0 is repeated 40 times" in fit.diagnostics["failures"][0]
    assert "publish" not in set(fit.estimates["flag"])


def test_mild_rounding_is_no_failure():
    sample, population = simulate_units("10% N(0, 25)", np.random.default_rng(0))
    fit = fit_unit(
        sample.round({"y": 1}),
        formula="y ~ x",
        area="area",
        population=population,
        engine="embedded",
        seed=1,
        quiet=True,
    )
    assert (fit.run["model"], fit.converged) == ("mixture", True)  # and not by falling back to `normal`


def changed(name, **columns):
    return example(name).assign(**columns)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"population": None, "size": None}, "area means of 'corn_pixels', 'soy_pixels' cannot be had"),
        ({"formula": "corn_ha ~ log(corn_pixels)"}, r"lacks the area means of 'log\(corn_pixels\)'"),
        ({"population": None}, "--size names a column of --population"),
        ({"census": example("corn")}, "not both"),
        ({"population": changed("corn_counties", segments=5)}, "smaller than its sample in areas Hardin"),
        ({"population": changed("corn_counties", county=lambda t: t["county"].str.lower())}, "'Worth' .near 'worth'"),
        ({"population": pd.concat([example("corn_counties")] * 2)}, "more than one row has the same county"),
        ({"data": changed("corn", corn_ha=7)}, "'corn_ha' is constant"),
        ({"data": changed("corn", corn_ha=lambda t: 2 * t["soy_pixels"])}, "reproduce the response exactly"),
        ({"data": changed("corn", w=[0] + [1] * 36), "weight": "w"}, "zero, negative or empty weight in row 1"),
        ({"data": example("corn").tail(16)}, "too few areas"),
        ({"data": example("corn").head(5)}, "5 units .* are too few"),
        ({"data": example("corn").drop_duplicates("county")}, "does not vary within areas"),
        ({"model": "mixtur"}, "Did you mean 'mixture'"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        fit_corn(**changes)
