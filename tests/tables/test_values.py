import numpy as np
import pandas as pd
import pytest

from sae_stan.errors import InputError


def column(*cells, separator=",", other="7"):
    return f"y{separator}z\n" + "".join(f'"{cell}"{separator}"{other}"\n' for cell in cells)


@pytest.mark.parametrize(
    ("content", "numbers"),
    [
        (column("1.234", "5"), [1.234, 5]),
        (column("1,234", "0,5"), [1.234, 0.5]),
        (column("1,234", "4,585,871"), [1234, 4585871]),
        (column("1,234", "5", other="2.5"), [1234, 5]),
        (column("1,234", "5", other="2,5"), [1.234, 5]),
        (column("1.234", "5", separator=";", other="2,5"), [1234, 5]),
        (column("1.234,5", "1 234,5", "1\u202f234"), [1234.5, 1234.5, 1234]),
        (column("1'234.5", "12,34,567"), [1234.5, 1234567]),
        (column("\u22122", "+3", "1e-9", ".5", "1E9"), [-2, 3, 1e-9, 0.5, 1e9]),
        (column("$1,234.50", "-$2"), [1234.5, -2]),
        (column("1", "", "NA", ".", "-", "N/A", "(X)", "**", "***", ".a"), [1] + [np.nan] * 9),
    ],
)
def test_numbers(read, content, numbers):
    table = read(content)
    assert not table.is_factor("y")
    np.testing.assert_array_equal(table.numbers("y"), numbers)


@pytest.mark.parametrize("content", [column("1,234", "5"), column("1.234", "5", separator=";")])
def test_an_ambiguous_mark_matters_only_in_a_used_column(read, content):
    table = read(content, role="population")
    assert table.numbers("z").tolist() == [7, 7]
    assert not table.is_factor("y")
    with pytest.raises(InputError, match=r"'y'.*row 1 \(1.234\).*--decimal population=\."):
        table.numbers("y")
    settled = {read(content, "population", decimal=f"population={mark}").numbers("y")[0] for mark in ".,"}
    assert settled == {1.234, 1234}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("1.5", "2.5", "3,5"), r"decimal mark in use in row 3 \(3,5\)"),
        (column("1.234", "2.345", "1,5", other="0.5"), "either decimals or thousands"),
        (column("1", "2", "1,23,4"), "not a number in row 3"),
        (column("1", "2", "inf"), "not a number in row 3"),
        (column("1", "2", "1_0"), "not a number in row 3"),
        (column("12%", "13%", "0.14"), "mixes units.*row 3"),
        (column("$1", "$2", "€3"), "mixes units.*row 3"),
    ],
)
def test_doubtful_numbers_are_refused_even_when_gaps_are_dropped(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, drop_missing=True).numbers("y")


def test_per_cent_signs(read):
    table = read(column("12%", "7.5 %"))
    assert table.numbers("y").tolist() == [12, 7.5]
    assert "12% is 12" in table.notices[0]


@pytest.mark.parametrize("value", ["250,000+", "2,500-", "<5", "-666666666"])
def test_coded_values_are_errors_or_gaps(read, value):
    content = column("10", value, value)
    with pytest.raises(InputError, match="--drop-missing") as caught:
        read(content).numbers("y")
    assert f"rows 2 ({value}), 3 ({value})" in str(caught.value)
    table = read(content, drop_missing=True)
    assert not table.is_factor("y")
    assert table.complete(numbers=["y"]).rows.tolist() == [1]
    assert f"2 rows ('{value}'), counted as missing" in table.notices[0]
    assert "dropped 2 rows of 3" in table.notices[1]


def test_age_groups_are_a_factor(read):
    assert read(column("<15", "15-64", "65+")).is_factor("y")


def test_na_is_a_code_but_not_a_level(read):
    table = read(column("NA", "ZA", ""))
    assert table.codes("y").tolist() == ["NA", "ZA", None]
    assert table.labels("y").tolist() == [None, "ZA", None]


def test_names_match_in_any_case_and_a_typo_gets_the_nearest(read):
    table = read(" Año  fiscal ,доход\n1,2\n")
    assert table.numbers("an\u0303o fiscal").tolist() == [1]
    assert table.numbers("ДОХОД").tolist() == [2]
    with pytest.raises(InputError, match="Did you mean 'доход'"):
        table.numbers("дохд")


@pytest.mark.parametrize("source", ["x,x,y\n1,2,3\n", pd.DataFrame([[1, 2, 3]], columns=["x", "x", "y"])])
def test_a_duplicate_name_matters_only_if_used(read, source):
    table = read(source)
    assert table.numbers("y").tolist() == [3]
    with pytest.raises(InputError, match="several columns named 'x'"):
        table.numbers("x")


def test_changing_a_column_handed_out_does_not_change_the_table(read):
    table = read(column("1", "2"))
    table.numbers("y")[0] = 9
    codes = table.codes("y")
    codes.iloc[0] = "9"
    assert (table.numbers("y").tolist(), table.codes("y").tolist()) == ([1, 2], ["1", "2"])


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"year": 2020}, [1, 2]),
        ({"year": 2020.0}, [1, 2]),
        ("area=01001", [1]),
        (["AREA = NA", "year=2021"], [3]),
    ],
)
def test_where_compares_codes(read, where, rows):
    assert read("area,year\n01001,2020\n1001,2020\nNA,2021\n", where=where).rows.tolist() == rows


def test_where_with_no_match_lists_the_values(read):
    with pytest.raises(InputError, match=r"no row has area=1001\. Did you mean '01001'"):
        read("area,y\n01001,1\n", where="area=1001")


def test_data_frames(read):
    frame = pd.DataFrame(
        {
            2020: pd.array([1, None], dtype="Int64"),
            "group": pd.Categorical([1, 2]),
            "flag": pd.array([True, None], dtype="boolean"),
            "name": pd.array([" a", None], dtype="string"),
            "mixed": [1.234, "2,5"],
            "day": pd.to_datetime(["2020-01-02", None]),
            "lists": [[1], [2]],
        },
        index=pd.Index([1001.0, 1003.0], name="county"),
    )
    before = frame.copy()
    table = read(frame)
    assert table.codes("county").tolist() == ["1001", "1003"]
    np.testing.assert_array_equal(table.numbers("2020"), [1, np.nan])
    np.testing.assert_array_equal(table.numbers("flag"), [1, np.nan])
    assert table.is_factor("group")
    assert table.numbers("group").tolist() == [1, 2]
    assert table.labels("name").tolist() == ["a", None]
    assert table.numbers("mixed").tolist() == [1.234, 2.5]
    assert table.labels("day").tolist() == ["2020-01-02", None]
    with pytest.raises(InputError, match="not a number"):
        table.numbers("day")
    table.numbers("county")[:] = 0
    pd.testing.assert_frame_equal(frame, before)
    assert table.sha256 == read(before).sha256 != read(before.iloc[::-1]).sha256


def test_a_code_that_lost_digits_as_a_float_is_refused(read):
    with pytest.raises(InputError, match="too long to keep all its digits"):
        read(pd.DataFrame({"tract": np.float32([36005000100, 36005000200])})).codes("tract")
