"""Invented files, laid out as agencies publish theirs, from the reader to a fit."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sae_stan import InputError, fit_area, fit_by, fit_unit
from tests.support import short_fit

FILES = Path(__file__).with_name("published")
FIVE = [12.1, 14.2, 9.3, 11.4, 20.5]
BRIEF = {"model": "normal", "chains": 2, "draws": 50, "warmup": 100}


def area(name, formula="rate ~ 1", **options):
    return short_fit(fit_area, FILES / name, formula=formula, **{"area": "area"} | BRIEF | options)


def unit(name, **options):
    return short_fit(fit_unit, FILES / name, formula="income ~ 1", area="county", **BRIEF, **options)


def said(fit):
    return " ".join(fit.run["notices"])


def test_undeclared_nines_are_named_and_declared_ones_dropped():
    assert "--missing income=999999999" in said(unit("nines.csv"))
    fit = unit("nines.csv", missing=999999999, drop_missing=True)
    np.testing.assert_allclose(fit.estimates["direct"], [41133, 40865, 43257, 46173, 33030], rtol=1e-4)
    assert "far outside" not in said(fit)
    with pytest.raises(InputError, match="--drop-missing"):
        unit("nines.csv", missing="999999999")


def test_na_among_numeric_codes_is_missing():
    assert unit("na_county.csv", drop_missing=True).estimates["area"].tolist() == ["101", "102", "103", "104", "105"]


def test_totals_and_headings_are_named_and_can_be_left_out():
    assert "totals (Total) or headings (North, South)" in said(area("total_first.csv", se="se"))
    fit = area("total_first.csv", se="se", where=["area!=Total", "area!=North", "area!=South"])
    assert len(fit.estimates) == 7 and "look like" not in said(fit)


def test_two_values_for_one_column_keep_both():
    assert len(area("two_years.csv", se="se", where=["year=2020", "year=2021"]).estimates) == 8


def test_levels_that_look_alike_are_named():
    assert "'Urban' / 'urban'" in said(area("two_spellings.csv", "rate ~ factor(type)", se="se"))


@pytest.mark.parametrize(
    ("response", "codes", "margin"),
    [("`Unemployed percent`", "Area", "Unemployed conf"), ("column 4", "column 1", "column 5")],
)
def test_stacked_headers_by_name_and_by_position(response, codes, margin):
    rows = area("stacked_header.xlsx", f"{response} ~ 1", area=codes, moe=margin, confidence=0.95).estimates
    np.testing.assert_allclose(rows["direct"], [4.1, 3.6, 5.8, 2.9, 4.7])
    np.testing.assert_allclose(rows["direct_se"], np.array([1.2, 1.1, 1.9, 0.9, 1.4]) / 1.959964, rtol=1e-5)


def test_flags_and_marks(read):
    table = read(FILES / "agency_symbols.csv", drop_missing=True)
    np.testing.assert_array_equal(table.numbers("rate"), [*FIVE, *[np.nan] * 5, 12.3, 15])
    np.testing.assert_array_equal(table.numbers("moe_pm"), [1.1, 1.2, 1.3, 1.4, 1.5, *[np.nan] * 5, 2.9, np.nan])
    assert all(text in " ".join(table.notices) for text in ("'12.3 u'", "±", "'[c]'"))


@pytest.mark.parametrize("columns", ["state,county", ["state", "county"]])
def test_two_columns_name_an_area(columns):
    rows = area("state_and_county.csv", area=columns, se="se").estimates.set_index("area")
    np.testing.assert_allclose(rows.loc[["01-001", "02-001"], "direct"], [12.1, 11.4])


@pytest.mark.parametrize(
    ("name", "codes"), [("write_table.txt", "column 1"), ("rates.rds", "area"), ("rates.rda", "area")]
)
def test_r_files(read, name, codes):
    table = read(FILES / name)
    assert table.codes(codes).tolist() == ["Alder", "Birch", "Cedar", "Dale", "Elm"]
    assert table.numbers("rate").tolist() == FIVE


def test_a_zip_with_one_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(FILES / "per_cents.csv", "table.csv")
        archive.writestr("README.txt", "Terms of use apply to this download.")
    assert len(area(tmp_path / "download.zip", moe="moe").estimates) == 5


@pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
def test_missing_codes_exclusions_and_two_columns_reach_each_group():
    rows = pd.read_csv(FILES / "state_and_county.csv", dtype=str)
    rows.loc[1, "rate"] = "-9"
    years = pd.concat([rows.assign(year=2020), rows.assign(year=2021).iloc[:5]])
    options = {"formula": "rate ~ 1", "area": "state,county", "se": "se", "engine": "embedded", "quiet": True}
    options |= {"missing": "rate=-9", "where": "rate!=17.7", "seed": 1}
    estimates = fit_by("area", years, by="year", jobs=1, **options, **BRIEF).estimates
    np.testing.assert_array_equal(estimates["direct"], [12.1, np.nan, 9.3, 11.4, 20.5] * 2)
