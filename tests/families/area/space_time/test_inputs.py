"""What the models over space and time read, refuse and remark on. Nothing here is sampled."""

import numpy as np
import pandas as pd
import pytest

from sae_stan.errors import InputError
from sae_stan.families.area import FAMILY
from sae_stan.families.area.space_time import prepare
from sae_stan.families.area.space_time.panel import Panel
from sae_stan.families.area.space_time.regional_changes import STRONG, neighbours_change_alike
from sae_stan.families.area.spec import AreaRequest
from sae_stan.fitting.pipeline import prepare_problem
from sae_stan.parts.field import Field
from sae_stan.studies.scenarios.space_time import scattered_areas
from sae_stan.survey.published import read_published
from sae_stan.tables.inputs import Inputs

DATA = pd.DataFrame(
    {
        "area": np.repeat(list("abcde"), 3),
        "year": [2001, 2002, 2003] * 5,
        "y": np.sin(np.arange(15.0) ** 2),
        "se": 0.5,
        "x": np.cos(np.arange(15.0)),
        "size": np.repeat([3.0, 1, 4, 1, 5], 3),
    }
)
PAIRS = pd.DataFrame({"area": list("abc"), "neighbour": list("bcd")})
GIVEN = {"data": DATA, "formula": "y ~ 1", "area": "area", "se": "se", "time": "year"}
ONE_YEAR = {"time": None, "where": "year=2001"}


@pytest.fixture(autouse=True)
def coarse_table(monkeypatch):
    monkeypatch.setattr(prepare, "TOLERANCE", 10.0)


def prepared(**changes):
    prepared = prepare_problem(FAMILY, *FAMILY.split(GIVEN | changes))
    problem, inputs = prepared.problem, prepared.inputs
    return problem, " ".join(inputs.notices)


def read(drop_missing=False, **changes):
    inputs = Inputs(drop_missing=drop_missing)
    return read_published(inputs, AreaRequest(**GIVEN | changes), None), " ".join(inputs.notices)


def with_years(*years):
    return DATA.assign(year=list(years) * 5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": pd.concat([DATA, DATA[4:5]])}, "same area and year: b / 2002"),
        ({"data": with_years("2001", "2001.0", "2003")}, "more than one row is for a in 2001"),
        ({"data": with_years("spring", "summer", "autumn")}, r"all numbers or all dates.* \(spring\)"),
        ({"data": with_years("2001-01", "2001-13", "2002-01")}, r"all dates.* \(2001-13\)"),
        ({"data": with_years("2001-01", "2002", "2003")}, r"all dates.* \(2002\)"),
        ({"data": DATA.assign(y=DATA["y"].where(DATA["year"] == 2002))}, "at least two periods"),
        ({"data": DATA.drop(4), "formula": "y ~ x"}, "'x' has no value for b in 2002"),
        ({"data": DATA[:6]}, "too few"),
        (
            {"data": DATA.assign(y=DATA["y"].where(DATA["year"] < 2003)), "formula": "y ~ C(year)"},
            "with an estimate lacks: 2003",
        ),
        ({"data": DATA.assign(se=[0] + [1] * 14)}, "zero or negligible.* a-2001"),
        ({"formula": "y ~ 0 + x"}, "needs an intercept"),
        ({"formula": "y ~ log(x)"}, "no value in rows a in 2003"),
        ({"formula": "y ~ size", "population": DATA[["area", "size"]][::3].assign(size=4)}, "'size' differs"),
        ({"population": pd.DataFrame({"area": list("abcd")})}, "lacks: 'e'"),
        ({"source": "size"}, "no --source"),
        ({"model": "spatial", "neighbours": PAIRS}, "one period with --where"),
        ({"model": "normal"}, "each apart with --by"),
        ({"model": "space-time"}, "needs --boundaries or --neighbours"),
        ({"model": "temporal", "time": None}, "needs --time"),
        ({"neighbours": PAIRS.replace("d", "D"), **ONE_YEAR}, r"'D' \(near 'd'\)"),
        ({"boundary_id": "fips"}, "needs --boundaries"),
        ({"error_correlation": "0.5", **ONE_YEAR}, "needs --time"),
        ({"error_correlation": "0.9"}, "not positive definite"),
        ({"error_correlation": "0.1,0,0,7"}, "not positive definite"),
        ({"error_correlation": 0.5, "data": with_years(0, 2, 5)}, "2 and 5 are 1.5 steps apart"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises(InputError, match=message):
        prepared(**changes)


@pytest.mark.parametrize(
    ("changes", "model", "notice"),
    [
        ({"data": DATA.query("year < 2003")}, "temporal", "only its prior"),
        ({"neighbours": PAIRS}, "space-time", "islands and borrow only from all alike: e"),
        ({"neighbours": PAIRS, "time": None, "where": ["year=2001", "area!=d"]}, "spatial", "not in this fit: 'd'"),
        ({"neighbours": PAIRS, "model": "normal", **ONE_YEAR}, "normal", "--neighbours is not used"),
    ],
)
def test_the_options_choose_the_model(changes, model, notice):
    problem, notices = prepared(**changes)
    assert problem.model.name == model and notice in notices


@pytest.mark.parametrize(
    ("years", "names", "steps"),
    [
        ((10, 9, 12), ["9", "10", "12"], [0, 1, 3]),
        (("2020-01-31", "2020-02-29", "2020-04-30"), None, [0, 1, 3]),
        (("2020-10", "2021-01", "2021-04"), None, [0, 1, 2]),
        (("2020-02-22", "2020-02-29", "2020-03-14"), None, [0, 1, 3]),
        (
            pd.to_datetime(["2019-07-01", "2020-07-01", "2021-07-01"]),
            ["2019-07-01", "2020-07-01", "2021-07-01"],
            [0, 1, 2],
        ),
    ],
)
def test_time_is_counted_in_steps(years, names, steps):
    estimates, _ = read(data=with_years(*years))
    assert estimates.layout.keys.periods == (names or list(years))
    np.testing.assert_allclose(estimates.steps, steps)


def test_months_written_as_numbers_get_a_notice():
    assert "write them as dates" in read(data=with_years(202011, 202012, 202101))[1]


def test_covariates_of_an_area_or_a_period_reach_cells_that_have_no_row():
    data = DATA.assign(price=DATA["year"] % 2).drop(index=[1, 5], columns="size").sample(frac=1, random_state=0)
    population = pd.DataFrame({"area": list("abcdef"), "size": [3, 1, 4, 1, 5, 9], "kind": list("uuuvvv")})
    estimates, notices = read(data=data, population=population, formula="y ~ size + price + kind:year")
    columns = dict(zip(estimates.coefficient_names, estimates.covariates.T, strict=True))
    np.testing.assert_array_equal(columns["size"], np.repeat(population["size"], 3))
    np.testing.assert_array_equal(columns["price"], [1, 0, 1] * 6)
    np.testing.assert_array_equal(columns["kind[v]:year"], [0] * 9 + [2001, 2002, 2003] * 3)
    np.testing.assert_array_equal(estimates.layout.direct[:, 0], DATA["y"].drop([1, 5]).reindex(range(18)))
    assert "5 area-periods" in notices


def test_a_population_by_period_asks_for_a_forecast():
    population = pd.concat([DATA, DATA[::3].assign(year=2005)])[["area", "year", "x"]]
    estimates, _ = read(data=DATA.drop(columns="x"), population=population, formula="y ~ x")
    assert list(estimates.steps) == [0, 1, 2, 4] and list(estimates.layout.n[:4]) == [1, 1, 1, 0]
    assert estimates.covariates[3, 1] == DATA["x"][0]


def test_regional_shocks_are_noticed_unless_the_formula_holds_them():
    rng = np.random.default_rng(1)
    neighbours = scattered_areas(rng, 200)
    field = Field(neighbours)
    west = field.place < 100
    estimate = rng.normal(size=(3, 200)) + 5 * rng.normal(size=200) + np.c_[[0, 7, 7]] + np.outer([0, 0, 3], west)
    with_term = np.dstack([np.ones((3, 200)), np.outer([0, 0, 1], west)])

    def strong(covariates):
        panel = Panel(estimate, np.ones((3, 200)), covariates, np.arange(3.0), field)
        return [periods for periods, z in neighbours_change_alike(panel, neighbours.pairs).items() if z > STRONG]

    assert strong(with_term[..., :1]) == [(1, 2)]
    assert strong(with_term) == []
