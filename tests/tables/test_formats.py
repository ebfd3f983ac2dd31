import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from sae_stan.errors import InputError

FRAME = pd.DataFrame({"area": ["01001", "NA", "Kano"], "code": [1001.0, 3, 5], "y": [1.234, np.nan, 0]})
ROWS = [["area", "code", "y"], ["01001", 1001, 1.234], ["NA", 3, None], ["Kano", 5, 0]]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


WRITERS = {
    "xlsx": lambda path: workbook(path, Data=ROWS),
    "parquet": FRAME.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(FRAME, str(path)),
    "old dta": lambda path: FRAME.to_stata(path, version=114, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(FRAME, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(FRAME, str(path), compress=True),
    "xpt": lambda path: pyreadstat.write_xport(FRAME, str(path), file_format_version=5),
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    WRITERS[request.param](tmp_path / "table")
    return tmp_path / "table"


@pytest.mark.parametrize("packed", [False, True])
def test_every_format_is_known_by_its_content(read, saved, packed):
    table = read(gzip.compress(saved.read_bytes()) if packed else saved)
    assert table.codes("area").tolist() == ["01001", "NA", "Kano"]
    assert table.codes("code").tolist() == ["1001", "3", "5"]
    np.testing.assert_allclose(table.numbers("y"), FRAME["y"], rtol=1e-14)
    assert table.notices == []


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_file_cut_short_is_refused(read, saved, share):
    content = saved.read_bytes()
    with pytest.raises(InputError, match="damaged"):
        read(content[: int(share * len(content)) | 1])


@pytest.mark.parametrize(("kind", "module"), [("parquet", "pyarrow.parquet"), ("sav", "pyreadstat")])
def test_a_missing_library_gets_the_install_command(read, tmp_path, monkeypatch, kind, module):
    WRITERS[kind](tmp_path / "table")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=f"pip install {module.partition('.')[0]}$"):
        read(tmp_path / "table")


def test_a_sheet_with_a_title_a_margin_and_a_footnote(read, tmp_path):
    rows = [[], ["Table 4"], [], *([None, *row] for row in ROWS), [], ["Source: survey"]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"], ["first"]], Data=rows, Empty=[])
    table = read(path)
    assert (table.columns, len(table)) == (ROWS[0], 3)
    assert all(said in table.notices[0] for said in ("not Notes", "row 4 as the header", "from row 9"))
    assert read(path, header_row=4).columns == ROWS[0]


def test_a_stray_cell_in_the_far_corner_is_refused(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["y", 1, 2])
        sheet.write("XFD1048576", "x")
    with pytest.raises(InputError, match="a stray one"):
        read(tmp_path / "a.xlsx")


def test_several_sheets_need_a_choice(read, tmp_path):
    path = workbook(tmp_path / "a.xlsx", Sample=ROWS, Counties=ROWS[:2])
    with pytest.raises(InputError, match=r"Sample, Counties\. Choose one with --sheet NAME"):
        read(path)
    with pytest.raises(InputError, match="--sheet population=NAME"):
        read(path, "population", sheet="Sample")
    with pytest.raises(InputError, match="Did you mean 'Counties'"):
        read(path, sheet="Countys")
    assert len(read(path, sheet="counties")) == len(read(path, sheet=2)) == 1
    assert len(read(path, "population", sheet=["Sample", "population=Counties"])) == 1


@pytest.fixture(params=[pyreadstat.write_dta, pyreadstat.write_sav])
def labelled(request, tmp_path, read):
    def labelled(values, labels, **options):
        request.param(pd.DataFrame({"x": values}), str(tmp_path / "table"), variable_value_labels={"x": labels})
        return read(tmp_path / "table", **options)

    return labelled


def test_a_labelled_column_is_a_factor_that_keeps_its_numbers(labelled):
    table = labelled([0, 1, 1], {0: "no", 1: "yes"})
    assert table.is_factor("x")
    assert table.labels("x").tolist() == table.codes("x").tolist() == ["no", "yes", "yes"]
    assert table.numbers("x").tolist() == [0, 1, 1]
    for where in ("x=yes", {"x": 1}):
        assert labelled([0, 1, 1], {0: "no", 1: "yes"}, where=where).rows.tolist() == [2, 3]


def test_codes_that_share_a_label_stay_apart(labelled):
    table = labelled([1, 2, 3], {1: "Lake", 2: "Lake", 3: "Polk"})
    assert table.codes("x").tolist() == ["Lake (1)", "Lake (2)", "Polk"]


@pytest.mark.parametrize("text", ["refused", "verweigert"])
def test_a_special_code_is_neither_a_level_nor_a_number(labelled, text):
    table = labelled([34, 99, 51], {99: text})
    assert not table.is_factor("x")
    with pytest.raises(InputError, match=rf"row 2 \(99 = {text}\).*--drop-missing"):
        table.numbers("x")
    table = labelled([34, 99, 51], {99: text}, drop_missing=True)
    np.testing.assert_array_equal(table.numbers("x"), [34, np.nan, 51])
    assert f"99 = {text}" in table.notices[0]


def test_a_refusal_among_levels_is_not_a_number(labelled):
    with pytest.raises(InputError, match="9 = Refused"):
        labelled([0, 1, 9], {0: "no", 1: "yes", 9: "Refused"}).numbers("x")


def test_the_labelled_ends_of_a_scale_are_never_dropped(labelled):
    with pytest.raises(InputError, match="labels on only some values"):
        labelled([1, 2, 3, 4, 5], {1: "low", 5: "high"}, drop_missing=True).numbers("x")


def test_a_label_that_no_row_bears_changes_nothing(labelled):
    table = labelled([34, 51], {99: "refused"})
    assert (table.is_factor("x"), table.numbers("x").tolist()) == (False, [34, 51])


def test_values_that_spss_declares_missing_are_gaps(read, tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"x": [1.0, 9.0]}), str(tmp_path / "a.sav"), missing_ranges={"x": [9]})
    np.testing.assert_array_equal(read(tmp_path / "a.sav").numbers("x"), [1, np.nan])


def test_sas_takes_labels_from_a_catalog_beside_the_file(read, tmp_path, monkeypatch):
    # No library writes these two formats.
    about = SimpleNamespace(number_rows=2, number_columns=1, variable_value_labels={})
    about.variable_to_label, about.value_labels = {"sex": "SEXF"}, {"SEXF": {1.0: "male", 2.0: "female"}}
    for reader in ("read_sas7bdat", "read_sas7bcat"):
        monkeypatch.setattr(pyreadstat, reader, lambda *_, **__: (pd.DataFrame({"sex": [2.0, 1.0]}), about))
    (tmp_path / "formats.sas7bcat").touch()
    assert read(bytes(12) + b"\xc2\xea\x81\x60").labels("sex").tolist() == ["female", "male"]
