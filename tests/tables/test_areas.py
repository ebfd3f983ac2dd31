"""Joins by area code, and the population means of a design."""

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError
from sae_stan.families.unit.spec import UnitRequest
from sae_stan.survey.records import read_records
from sae_stan.tables.areas import list_areas
from sae_stan.tables.inputs import Inputs


def table(role="data", **columns):
    return Inputs().read(role, pd.DataFrame(columns))


def test_rows_are_located_by_code():
    areas = list_areas("a", table("population", a=["NA", "1001", "01001", "ZA"]))
    assert list(areas.locate(table(a=[1001.0, 1001.0]), "a")) == [1, 1]
    assert list(areas.locate(table(a=["01001", "NA", "ZA"]), "a")) == [2, 0, 3]


@pytest.mark.parametrize(("typed", "listed"), [("1001", "01001"), ("Kano", "kano"), ("Sao Tome", "São-Tomé")])
def test_a_missing_area_is_shown_beside_its_near_match(typed, listed):
    with pytest.raises(InputError, match=rf"'{typed}' \(near '{listed}'\), 'other'"):
        list_areas("a", table("population", a=[listed])).locate(table(a=["other", typed]), "a")


def test_codes_that_look_alike_get_a_notice():
    sample = table(a=["Kano", "kano", "1.1", "11"])
    assert len(list_areas("a", sample)) == 4
    assert sample.notices == ["the data table: these codes look alike but count as different areas: Kano / kano."]


def means(formula, **population):
    columns = {"within": [1, 2, 3, 5, 4, 9], "between": [2, 2, 3, 3, 7, 7], "f": list("uvuvuu")}
    sample = pd.DataFrame({"a": list("ppqqrr"), "y": range(6)} | columns)
    listed = pd.DataFrame({"a": list("pqrs")} | population)
    survey = read_records(Inputs(), UnitRequest(data=sample, formula=formula, area="a", population=listed))
    return survey.population.means()[:, -1], survey.notices


def test_only_a_covariate_that_is_constant_within_areas_goes_through_the_formula():
    np.testing.assert_allclose(means("y ~ log(between)", between=[2, 3, 7, 9])[0], np.log([2, 3, 7, 9]))
    with pytest.raises(InputError, match=r"lacks the area means of 'log\(within\)'"):
        means("y ~ log(within)", within=[2, 3, 7, 9])
    assert list(means("y ~ I(within ** 2)", **{"I(within^2)": [2, 3, 7, 9]})[0]) == [2, 3, 7, 9]


def test_doubtful_population_means_are_caught():
    with pytest.raises(InputError, match=r"differs from the data table in 1 area \(q\)"):
        means("y ~ log(between)", between=[2, 4, 7, 9])
    with pytest.raises(InputError, match="a share, not a per cent"):
        means("y ~ f", **{"f[T.v]": [50, 50, 0, 10]})
    assert "Are the units the same?" in means("y ~ within", within=[200, 300, 700, 900])[1][0]
