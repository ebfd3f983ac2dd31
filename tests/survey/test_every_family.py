"""One sample and one population go to every family that takes them, so no two can have opposite rules."""

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError
from sae_stan.tables.inputs import Inputs
from tests.support import prepared, short_fit

AREAS = 12
_RNG = np.random.default_rng(0)
_AREA = np.arange(AREAS).repeat(300)
PEOPLE = pd.DataFrame({"area": _AREA, "urban": _RNG.integers(2, size=len(_AREA)), "rain": np.sin(_AREA)})
PEOPLE["y"] = _RNG.normal(10 + 2 * PEOPLE["urban"] + _RNG.normal(0, 0.5, AREAS)[_AREA])
PEOPLE["high"] = 1 * (PEOPLE["y"] > 11)
SAMPLE = PEOPLE.query("area < 11").groupby("area").head(30).assign(w=10)
CENSUS = PEOPLE[["area", "urban", "rain"]]
CELLS = CENSUS.groupby(list(CENSUS)).size().rename("N").reset_index()
_PANEL = PEOPLE.query("area < 11").groupby("area").tail(40)

FITS = {
    "unit": ("unit", {"formula": "y ~ urban + rain", "weight": "w"}),
    "poverty": ("unit", {"formula": "y ~ urban + rain", "weight": "w", "indicators": "headcount", "threshold": 11}),
    "prevalence": ("prevalence", {"formula": "high ~ urban + rain", "weight": "w"}),
    "integrated": ("integrated", {"formula": "y ~ urban + rain", "weight": "w", "nonprob": _PANEL}),
    "categorical": ("categorical", {"category": "high"}),
}
WITH_COVARIATES = [name for name in FITS if name != "categorical"]
ROLES = ["population", "census"]


def fitted(name, **changes):
    family, given = FITS[name]
    return short_fit(getattr(sae_stan, f"fit_{family}"), **{"data": SAMPLE, "area": "area"} | given | changes)


def notices(name, **changes):
    family, given = FITS[name]
    inputs = Inputs(drop_missing=changes.pop("drop_missing", False))
    prepared(family, inputs, None, **{"data": SAMPLE, "area": "area", "size": "N"} | given | changes)
    return " ".join(inputs.notices)


@pytest.mark.parametrize("name", FITS)
def test_cells_under_either_option_and_a_census_are_one_population(name):
    cells, same = (fitted(name, size="N", **{role: CELLS}).estimates for role in ROLES)
    pd.testing.assert_frame_equal(cells, same)
    census = fitted(name, census=CENSUS).estimates
    assert list(census["area"]) == list(cells["area"]) and census["n"].iloc[-1] == 0
    np.testing.assert_allclose(census["direct_se"], cells["direct_se"])
    # Of 100 draws each, so the two differ by about a seventh of an SD.
    assert (np.abs(census["mean"] - cells["mean"]) < 0.6 * cells["sd"]).all()


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_a_covariate_of_areas_may_stand_in_either_table(name):
    sampled = CELLS.query("area < 11")
    both = fitted(name, population=sampled, size="N").estimates
    for changes in ({"data": SAMPLE.drop(columns="rain")}, {"population": sampled.drop(columns="rain")}):
        pd.testing.assert_frame_equal(fitted(name, **{"population": sampled, "size": "N"} | changes).estimates, both)


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_a_factor_that_only_the_population_has_stays_a_factor(name):
    formula = FITS[name][1]["formula"].replace("rain", "region")
    cells = CELLS.assign(region=pd.Categorical(CELLS["area"] % 3 + 1))
    assert "region[T.3]" in set(fitted(name, formula=formula, population=cells, size="N").parameters["parameter"])


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_the_population_is_held_to_the_sample(name, role):
    with pytest.raises(InputError, match=r"'urban' is 0 or 1 in the data table, but .* has 1, 2"):
        notices(name, **{role: CELLS.assign(urban=CELLS["urban"] + 1)})
    homeless = len(SAMPLE.query("area == 0 and urban == 0"))
    assert f"1 cell of urban from which the data table has {homeless} rows, in areas 0" in notices(
        name, **{role: CELLS[1:]}
    )
    with_a_gap = CELLS.assign(urban=CELLS["urban"].mask(CELLS.index == len(CELLS) - 1))
    with pytest.raises(InputError, match="'urban' has no value"):
        notices(name, **{role: with_a_gap})
    assert "dropped 1 row of 24" in notices(name, drop_missing=True, **{role: with_a_gap})


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (CELLS.query("area != 3"), "lacks: '3'"),
        (CELLS.assign(N=CELLS["N"] - 150), "'N' is negative"),
        (CELLS.assign(N=CELLS["N"] * (CELLS["area"] != 11)), "size is zero in areas 11"),
    ],
    ids=["area", "negative", "empty"],
)
def test_every_family_refuses_the_same_populations(name, role, cells, message):
    with pytest.raises(InputError, match=message):
        notices(name, **{role: cells})


@pytest.mark.parametrize("name", ["unit", "poverty", "prevalence"])
def test_fractional_sizes_count_for_what_they_are(name):
    whole, fractional = (
        fitted(name, population=CELLS.assign(N=CELLS["N"] + part), size="N").estimates for part in (0, 0.3)
    )
    assert (np.abs(fractional["mean"] - whole["mean"]) < 0.6 * whole["sd"]).all()


# Three quarters of the population are urban here, against half of the sample.
OUT_OF_STEP = CELLS.assign(N=np.where(CELLS["urban"], 2250, 750))


def population_check(fit):
    return fit.tables["checks"].query("check == 'population'").iloc[0]


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_a_population_out_of_step_fails_and_its_move_is_the_real_one(name):
    right, wrong = (fitted(name, population=cells, size="N") for cells in (CELLS, OUT_OF_STEP))
    check = population_check(wrong)
    assert population_check(right)["passed"] and not check["passed"] and not wrong.adequate
    assert check["message"].startswith("The mean of urban is 0.75 in the population")
    assert "publish" not in set(wrong.estimates["flag"])
    stated = float(check["message"].split(" by ")[1].split(",")[0])
    real = (wrong.estimates["mean"] - wrong.estimates["direct"]).mean()
    assert stated == pytest.approx(real, rel=0.3)


@pytest.mark.parametrize("name", ["unit", "prevalence"])
@pytest.mark.parametrize("excuse", [{"trust_population": True}, {"weight": None}])
def test_with_an_excuse_the_gap_is_a_notice(name, excuse):
    fit = fitted(name, population=OUT_OF_STEP, size="N", **excuse)
    assert population_check(fit)["passed"] and population_check(fit)["message"] in fit.run["notices"]


def test_a_varying_factor_is_compared_too():
    fit = fitted("prevalence", formula="high ~ 1", varying="urban", population=OUT_OF_STEP, size="N")
    assert not population_check(fit)["passed"] and "the effect of urban" in population_check(fit)["message"]


def test_the_columns_of_one_covariate_are_judged_together():
    """Moving people between two kinds that are alike moves no estimate, whichever kind is the baseline."""
    kind = np.where(PEOPLE["urban"], np.where(PEOPLE.index % 2, "town", "city"), "a farm")
    sample = SAMPLE.assign(kind=kind[SAMPLE.index])
    census = CENSUS.assign(kind=np.where((kind == "town") & (PEOPLE.index % 10 > 1), "city", kind))
    check = population_check(fitted("unit", data=sample, formula="y ~ kind", census=census))
    assert check["passed"] and "the effect of kind" in check["message"]


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_a_covariate_of_areas_is_held_to_its_units_but_may_be_rounded(name):
    with pytest.raises(InputError, match=r"'rain' differs .* it is 10 times the value there, plus 0"):
        notices(name, population=CELLS.assign(rain=10 * CELLS["rain"]))
    assert "as if it was rounded" in notices(name, population=CELLS.assign(rain=CELLS["rain"].round(2)))
    with pytest.raises(InputError, match="'urban' is 0 or 1"):  # each area's sample is of one kind
        notices(
            name, data=SAMPLE[SAMPLE["urban"] == SAMPLE["area"] % 2], population=CELLS.assign(urban=CELLS["urban"] + 1)
        )


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_two_years_of_means_are_no_cells(name):
    means = CENSUS.groupby("area").mean().reset_index().assign(N=300)
    with pytest.raises(InputError, match="look like its means"):
        notices(name, population=pd.concat([means, means.assign(urban=means["urban"] + 0.02)]))


@pytest.mark.parametrize("name", ["unit", "poverty", "categorical"])
def test_sizes_in_thousands_are_refused(name):
    with pytest.raises(InputError, match=r"has fractions.*thousands"):
        notices(name, population=CELLS.assign(N=CELLS["N"] * 0.1234))


@pytest.mark.parametrize("name", ["unit", "prevalence"])
def test_an_area_that_loses_its_covariates_is_named(name):
    gone = CELLS.assign(rain=CELLS["rain"].mask(CELLS["area"] == 11))
    assert "get no estimate: 11" in notices(name, population=gone, drop_missing=True)
    sample = SAMPLE.assign(rain=SAMPLE["rain"].mask(SAMPLE["area"] == 4))
    fit = fitted(name, data=sample, formula=FITS[name][1]["formula"].replace("urban + ", ""), drop_missing=True)
    assert list(fit.estimates["median"].isna()) == [area == 4 for area in range(11)]


def test_published_estimates_hold_the_populations_design_columns_too():
    x = np.arange(1.0, 13)
    data = pd.DataFrame({"area": range(10), "y": np.log(x[:10]) + np.sin(x[:10]), "se": 1, "x": x[:10]})
    given = {"data": data, "formula": "y ~ log(x)", "area": "area", "se": "se"}
    natural, decimal = (pd.DataFrame({"area": range(12), "log(x)": log(x)}) for log in (np.log, np.log10))
    with_x = short_fit(sae_stan.fit_area, **given, population=natural.assign(x=x))
    pd.testing.assert_frame_equal(short_fit(sae_stan.fit_area, **given, population=natural).estimates, with_x.estimates)
    with pytest.raises(InputError, match=r"'log\(x\)' differs between"):
        prepared("area", Inputs(), None, **given, population=decimal)
