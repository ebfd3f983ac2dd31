"""Headers of several rows, columns by position, and headers that lack a cell."""

import csv
import io
import random

import numpy as np
import pytest
import xlwt

from sae_stan.errors import InputError


def random_sheet(rng):
    groups = rng.sample(rng.choice([["Men", "Women", "All ages"], ["2019", "2020", "2021"]]), rng.randint(2, 3))
    measures = rng.choice([["percent", "conf"], ["N", "rate", "se"], ["Estimate", "Margin of error"]])
    if not groups[0].isdigit() and rng.random() < 0.3:
        measures = ["2019", "2020"]
    keys = ["Area", "Code"][: rng.randint(1, 2)]
    merged = rng.random() < 0.7
    upper = [group if not merged or measure == measures[0] else "" for group in groups for measure in measures]
    above_keys, beside_keys = rng.choice([(keys, [""] * len(keys)), ([""] * len(keys), keys), (keys, keys)])
    rows = [*rng.choice([[], [["Table 2"]], [["Table 2"], []]]), [*above_keys, *upper]]
    rows += [[*beside_keys, *measures * len(groups)], *rng.choice([[], [[]]])]
    values = np.array([[round(rng.uniform(0, 99), 1) for _ in upper] for _ in range(rng.choice([4, 12, 230]))])
    rows += [[*[f"Place {n}", f"E{n:03}"][: len(keys)], *row] for n, row in enumerate(values.tolist())]
    return rows, keys, [f"{group} {measure}" for group in groups for measure in measures], values


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def as_xls(rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for number, row in enumerate(rows):
        for column, cell in enumerate(row):
            if cell != "":
                sheet.write(number, column, cell)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize("seed", range(6))
def test_random_stacked_headers_name_the_right_columns(read, seed):
    rng = random.Random(seed)
    for _ in range(20):
        rows, keys, names, values = random_sheet(rng)
        table = read(rng.choice([as_csv, as_xls])(rows))
        assert table.columns == [*keys, *names], rows[:6]
        for position, name in enumerate(names):
            np.testing.assert_array_equal(table.numbers(name), values[:, position])
            assert table.column(f"column {len(keys) + position + 1}") == name


def test_a_real_xls_workbook(read):
    rows = [["Table 1"], [], ["area", "code", "y"], ["01001", 1001, 1.234], ["Łódź", 3, ""], [], ["Source: survey"]]
    content = as_xls(rows)
    assert content.startswith(b"\xd0\xcf\x11\xe0")
    table = read(content)
    assert (table.codes("area").tolist(), table.codes("code").tolist()) == (["01001", "Łódź"], ["1001", "3"])
    np.testing.assert_array_equal(table.numbers("y"), [1.234, np.nan])


def test_three_rows(read):
    table = read("Area,Men,,,,Women,\n,Young,,Old,,,\n,n,se,n,se,n,se\nA,1,2,3,4,5,6\nB,2,3,4,5,6,7\n")
    assert table.columns[1:] == ["Men Young n", "Men Young se", "Men Old n", "Men Old se", "Women n", "Women se"]


def test_the_name_in_one_row_still_works_and_keeps_its_spelling(read):
    table = read(",Men,,Women,\narea,men,se,women,se\nA,1,2,3,4\nB,5,6,7,8\n")
    assert table.column("WOMEN") == "women"
    assert table.numbers("women").tolist() == table.numbers("Women women").tolist() == [3, 7]
    with pytest.raises(InputError, match=r"several columns named 'se'.*'Men se', 'Women se'"):
        table.numbers("se")


def test_repeats_are_listed_with_their_positions(read):
    table = read("area,se,y,se\nA,1,2,3\n")
    assert (table.numbers("column 2").tolist(), table.numbers("Column 4").tolist()) == ([1], [3])
    with pytest.raises(InputError, match=r"area, se \(column 2\), y, se \(column 4\)"):
        table.numbers("column 5")


def test_a_heading_wins_over_a_position(read):
    assert read("column 2,,y\nA,1,2\nB,3,4\n").codes("column 2").tolist() == ["A", "B"]


@pytest.mark.parametrize("first", ["Kano,N,F", "Kano,2019,2020", "Kano,withheld,unknown"])
def test_a_first_row_of_data_does_not_tell_repeats_apart(read, first):
    assert len(read(f"area,x,x\n{first}\nA,1,2\nB,3,4\n")) == 3


@pytest.mark.parametrize(
    "text",
    [
        '"area" "y"\n"1" "De Soto" 1.5\n"2" "B" 2\n',
        '"area","y"\n"4","De Soto",1.5\n"7","B",2\n',
        "area\ty\n1\tDe Soto\t1.5\n2\tB\t2\n",
        '"area";"y"\n"a";"De Soto";1,5\n"b";"B";2\n',
    ],
)
def test_row_names_from_r(read, text):
    table = read(text)
    assert (table.codes("area").tolist(), table.numbers("y").tolist()) == (["De Soto", "B"], [1.5, 2])


@pytest.mark.parametrize("text", ["area\ty\nA\t1\t5\nB\t2\t5\n", '"area","y"\n"A",1,5\n"B",2,5\n'])
def test_any_other_short_header_is_refused(read, text):
    with pytest.raises(InputError, match="Name every column"):
        read(text)
