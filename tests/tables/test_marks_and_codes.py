"""Flags, marks, missing codes, codes of several columns, selections, totals and names for areas."""

import random
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sae_stan.errors import InputError
from sae_stan.options.reading import Reading
from sae_stan.tables.areas import list_areas
from sae_stan.tables.inputs import Inputs, where_texts
from sae_stan.tables.labels import area_labels

FLAGS = ["", "", " e", " u", " bep", "E", "p", "*", " (r)", " [u]", "†"]
MARKS = [": c", ":", "[c]", "[x]", "!", "~", "N", "Z", "F", "x", "*", "(D)"]


def column(*cells):
    return pd.DataFrame({"y": list(cells)})


@pytest.mark.parametrize("seed", range(5))
def test_random_flagged_numbers_read_back_equal(read, seed):
    rng = random.Random(seed)
    for _ in range(12):
        mark = rng.choice(".,")
        sign = rng.choice(["", "", "±", "+/-", "+/- "])
        values = [round(rng.uniform(0, 900), 1) for _ in range(rng.choice([8, 30, 250]))]
        cells = [sign + str(value).replace(".", mark) + rng.choice(FLAGS) for value in values]
        for row in rng.sample(range(len(values)), 3):
            cells[row] = rng.choice(MARKS)
            values[row] = np.nan
        separator = rng.choice(";\t|")
        text = f"area{separator}y\n" + "".join(f"a{row}{separator}{cell}\n" for row, cell in enumerate(cells))
        table = read(text, drop_missing=True)
        assert not table.is_factor("y"), text
        np.testing.assert_array_equal(table.numbers("y"), values, err_msg=text)


@pytest.mark.parametrize("cell", ["5k", "3M", "3 m", "2 bn", "2.5B", "2b", "4 cr", "7 (k)", "10²", "12 ± 1", "3 sec"])
def test_a_suffix_that_may_change_the_value_is_an_error(read, cell):
    with pytest.raises(InputError, match="not a number in row 3"):
        read(column("1.5", "2.5", cell), drop_missing=True).numbers("y")


@pytest.mark.parametrize("levels", [["F", "M"], ["N", "S"], ["1A", "2A", "2E"], ["101A", "101C", "102"]])
def test_levels_that_resemble_marks_stay_a_factor(read, levels):
    table = read(column(*levels))
    assert table.is_factor("y") and table.labels("y").tolist() == levels


def test_a_mark_is_an_error_unless_gaps_are_dropped(read):
    with pytest.raises(InputError, match=r"mark in place of a number in row 2 \(\[c\]\).*--drop-missing"):
        read(column("1", "[c]")).numbers("y")


@pytest.mark.parametrize("cells", [("3", "*****"), (3, -555555555)])
def test_a_controlled_margin_is_zero_only_as_a_margin(read, cells):
    table = read(column(*cells))
    assert table.controlled("y").tolist() == [False, True]
    assert table.complete(margins=["y"]).numbers("y", margin=True).tolist() == [3, 0]
    with pytest.raises(InputError, match="controlled estimate"):
        table.numbers("y")


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ([18, 40, 85, 999, 999], "y=999"),
        ([1, 2, 3, 7777, 9999, 9999], "y=7777,9999"),
        ([0, 1, 2, 9, 9], "y=9"),
        ([100, 5000, 80000, -9, -9], "y=-9"),
        ([0, 1, 9, 9], "y=9"),
        (np.float32([1.5, 2.5, 4, 99.9, 99.9]), "y=99.9"),
        ([18, 40, 85, 99, 99], None),
        ([1, 2, 3, 999], None),
        ([-9, -9, -3, 4, 12], None),
        ([0, 0, 99, 99], None),
    ],
)
def test_undeclared_codes(read, values, named):
    table = read(column(*values))
    table.numbers("y")
    assert [notice.split("--missing ")[1] for notice in table.notices] == ([f"{named}."] if named else [])


@pytest.mark.parametrize("missing", ["9,lost", [9, "lost"], "Y=9.0,lost", {"y": [9, "lost"]}, "column 2=9,lost"])
def test_declared_codes_reach_numbers_and_levels_but_not_areas(read, missing):
    table = read("area,y\n9,1\n8,9\n7,lost\n6,2\n", missing=missing)
    np.testing.assert_array_equal(table.numbers("y"), [1, np.nan, np.nan, 2])
    assert table.labels("y").tolist() == ["1", None, None, "2"]
    assert table.codes("area").tolist() == ["9", "8", "7", "6"]
    assert Reading(**asdict(Reading(missing=missing))) == Reading(missing=missing)


def test_codes_for_one_column_leave_the_others_alone_and_must_find_it(read):
    table = read("area,y\n9,9\n8,1\n", missing="area=9")
    assert (table.codes("area").tolist(), table.numbers("y").tolist()) == ([None, "8"], [9, 1])
    inputs = Inputs(Reading(missing="incme=9"))
    inputs.read("data", pd.DataFrame({"income": [1]}))
    with pytest.raises(InputError, match=r"--missing: there is no column 'incme'.*'income'"):
        inputs.check_options_applied()


def test_a_label_that_is_a_plain_value_leaves_a_count_a_number(read, tmp_path):
    labels = {"y": {0: "none", 1: "1 child"}}
    pyreadstat.write_dta(column(0, 1, 2, 3), str(tmp_path / "a.dta"), variable_value_labels=labels)
    table = read(tmp_path / "a.dta")
    assert not table.is_factor("y") and table.numbers("y").tolist() == [0, 1, 2, 3]


def test_codes_of_several_columns(read):
    table = read('s,c,"s,y",y\n01,001,own,1\n01,NA,own,2\n02,001,own,3\n')
    assert table.codes("S, c").tolist() == table.codes(["s", "column 2"]).tolist() == ["01-001", None, "02-001"]
    assert table.codes("s,y").tolist() == ["own"] * 3
    with pytest.raises(InputError, match="no column 'county'"):
        table.codes("s,county")
    with pytest.raises(InputError, match="several columns, where one is needed"):
        table.numbers("c,y")
    with pytest.raises(InputError, match="both make the code 'a-b-c'"):
        read("s,c\na-b,c\na,b-c\n").codes("s,c")


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"year": [2019, 2021.0]}, [1, 3, 4]),
        (["year=2019", "YEAR=2021", "kind != b"], [1, 4]),
        ({"kind!": ["a", "b"]}, [4]),
        ("kind!=", [1, 2, 3]),
    ],
)
def test_selections(read, where, rows):
    text = "year,kind\n2019,a\n2020,a\n2021,b\n2021,\n"
    assert read(text, where=where).rows.tolist() == read(text, where=where_texts(where)).rows.tolist() == rows


def test_a_mistyped_selection_is_never_silent(read):
    text = "area,y\nTotal,3\nA,1\nB,2\n"
    assert "Did you mean 'Total'" in read(text, where="area!=total").notices[0]
    with pytest.raises(InputError, match="no row has area=C"):
        read(text, where=["area=A", "area=C"])
    with pytest.raises(InputError, match="no row has area=A and y=2"):
        read(text, where=["area=A", "y=2"])
    assert read(text, "population", where="sex=f").notices == []


@pytest.mark.parametrize(
    ("text", "area", "named"),
    [
        ("a,y\nKent,1\nAll areas,2\nYork,4\n", "a", "All areas"),
        ("a,y\nKent,100\nEngland,710\nYork,400\nBath,210\n", "a", "England"),
        ("a,name,y\n99,Total,1\n1,Kent,2\n2,York,4\n", "a", "99"),
        ("s,c,y\n01,000,1\n01,001,2\n", "s,c", "01-000"),
        ("a,y\n00000,1\n01000,1\n01001,2\n", "a", "00000, 01000"),
        ("a,sex,y\nKent,Total,1\nTotnes,Total,2\nAllen,Total,4\n", "a", None),
    ],
)
def test_totals(read, text, area, named):
    table = read(text)
    list_areas(area, table)
    assert [notice.split("totals (")[1].split(")")[0] for notice in table.notices] == ([named] if named else [])


def test_names_for_areas():
    inputs = Inputs()
    inputs.read("data", pd.DataFrame({"code": ["1", "1", "2"], "kind": ["a", "b", "a"]}))
    inputs.read("population", pd.DataFrame({"code": ["2", "3", "1"], "name": ["NA", None, "Kent"]}))
    assert area_labels(inputs, "Name", "code", ["1", "2", "3"]) == ["Kent", "NA", "3"]
    with pytest.raises(InputError, match=r"more than one name for the same area: 1 \('a', 'b'\)"):
        area_labels(inputs, "kind", "code", ["1", "2"])
    with pytest.raises(InputError, match=r"--label: there is no column 'nme'.*'name'"):
        area_labels(inputs, "nme", "code", ["1"])
