"""Long files take a quicker route, which must agree with the general one."""

import pickle

import numpy as np
import pytest

from sae_stan.errors import InputError
from sae_stan.tables.reading import load

HEAD = "area,name,tract,y,n\n"
ROWS = [f"{1001 + n % 7},shire {n % 3},{n}.10,{n}.5,{n}\n" for n in range(400)]


def with_row(row, place=300):
    return HEAD + "".join([*ROWS[:place], row + "\n", *ROWS[place:]])


def outcome(read, content):
    try:
        table = read(content)
    except InputError as error:
        return str(error)
    columns = [table.codes(name).tolist() for name in table.columns]
    for name in table.columns:
        try:
            columns.append([table.is_factor(name), str(table.numbers(name).tolist())])
        except InputError as error:
            columns.append(str(error))
    return columns, table.notices


@pytest.mark.parametrize("place", [3, 300, 400])
@pytest.mark.parametrize(
    "row",
    [
        "01001,a,1,2,007",
        "NA,NA,NA,NA,NA",
        "1,a very long name indeed for such a small place,1,2,3",
        "123456789012,ééééééééééééééé,1,2,3",
        '1,"a, b",1,"1,234.5",3',
        '1, "a, b",1,2,3',
        '1,"a\nb",1,2,3',
        '1,"a,1,2,3',
        " 1 , a , 1 , 2 , 3 ",
        "1,a,1,250+,12%",
        "1,a,inf,True,1e3",
        "1,a,1,2",
        "1,a,1,2,3,4",
        "1,a,1,2\n1,a,1,2,3,4",
        "",
        ",,,,",
        HEAD.strip(),
        "Source: census,,,,",
    ],
)
def test_both_routes_agree(read, monkeypatch, row, place):
    assert read(with_row(ROWS[0].strip(), place)).origin.spellings  # which only the quick route keeps
    quick = outcome(read, with_row(row, place))
    monkeypatch.setattr(load, "read_regular", lambda *_: None)
    assert outcome(read, with_row(row, place)) == quick


def test_codes_keep_their_spelling_through_subsets_and_pickling(read):
    table = read(with_row("01001,a,07.10,2,3"))
    assert "tract" in table.origin.spellings
    table = pickle.loads(pickle.dumps(table.subset(table.rows > 300)))
    assert table.codes("area").tolist()[:2] == ["01001", "1007"]
    assert table.codes("tract").tolist()[:2] == ["07.10", "300.10"]
    assert table.numbers("y")[:2].tolist() == [2, 300.5]


def test_a_late_mark_among_whole_numbers_is_not_guessed(read):
    content = "area;n\n" + "".join(f"A;{n}\n" for n in range(400)) + "B;1.000\nC;5\n"
    with pytest.raises(InputError, match=r"row 401 \(1\.000\).*--decimal"):
        read(content).numbers("n")
    assert read(content, decimal=",").numbers("n")[400] == 1000


def test_a_long_column_of_grouped_numbers_is_not_taken_for_decimals(read):
    content = "rate;n\n" + "".join(f"0,5;1.{n:03}\n" for n in range(400))
    assert np.array_equal(read(content).numbers("n"), np.arange(1000, 1400))
