"""A census is read in blocks and by column, which must give just what reading it whole gives."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan.errors import InputError
from sae_stan.options.reading import Reading
from sae_stan.tables import matrix
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.reading import load, streamed
from tests.families.unit.incomes import CENSUS, SAMPLE
from tests.support import short_fit

HEAD = "area,name,tract,y,n\n"
ROWS = [f"{1001 + n % 7},shire {n % 3},{n}.10,{n}.5,{n}\n" for n in range(3000)]
PLAIN = HEAD + "".join(ROWS)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(streamed, "BLOCK_BYTES", 20_000)


def with_row(row, place=2600):
    return (HEAD + "".join([*ROWS[:place], row + "\n", *ROWS[place:]])).encode()


def outcome(path, using, **options):
    """All that the table says of itself, and whether it was streamed."""
    try:
        table = Inputs(Reading(**options)).read("census", path, using=using)
    except InputError as error:
        return str(error), False
    columns = [table.codes(name).tolist() for name in table.columns]
    for name in [*table.columns, "absent"]:
        try:
            columns.append([table.is_factor(name), str(table.numbers(name).tolist())])
        except InputError as error:
            columns.append(str(error))
    return (columns, table.notices, table.sha256), bool(table.origin.unread)


@pytest.mark.parametrize(
    ("content", "is_streamed"),
    [
        (PLAIN.encode(), True),
        (b"\xef\xbb\xbf" + PLAIN.replace("\n", "\r\n").encode() + b"\r\n", True),
        (("Census of 2020\n\n" + PLAIN.rstrip()).encode(), True),
        (PLAIN.replace(",", ";").replace(".10", "").replace(".", ",").encode(), True),
        (with_row("01001,é,1,2,007"), True),
        (with_row("NA,NA,NA,NA,NA"), True),
        (with_row(",a,1,,3"), True),
        (with_row("1,a,1,refused,3"), True),
        (with_row("1,a,1,<5,oops"), True),
        (with_row('1,"a, b",1,2,3'), True),
        (with_row("Total,all,1,2,3", 3000), True),
        (with_row("1,Total,1,2,3", 3000), True),
        (with_row('1,"a\nb",1,2,3'), False),
        (with_row("1,a,1,2,3,4\n1,a,1,2"), False),
        (with_row(",,,,"), False),
        (with_row(""), False),
        (with_row(HEAD.strip()), False),
        (with_row("Source: the census", 3000), False),
        (with_row("1,é,1,2,3").decode().encode("cp1252"), False),
        (PLAIN.encode("utf-16"), False),
        (gzip.compress(PLAIN.encode(), 0), False),
    ],
    ids=lambda value: "file" if isinstance(value, bytes) else None,
)
def test_both_routes_agree(content, is_streamed, tmp_path):
    path = tmp_path / "census.csv"
    path.write_bytes(content)
    assert outcome(path, "area y", missing="y=7.5") == (outcome(path, None, missing="y=7.5")[0], is_streamed)


def test_a_column_that_was_left_follows_the_table_to_a_worker_and_a_changed_file_is_refused(tmp_path):
    path = tmp_path / "census.csv"
    path.write_text(PLAIN)
    table = Inputs(where="area=1002").read("census", path, using=["y"])
    assert set(table.origin.unread) == {"name", "tract", "n"}
    packed = pickle.dumps(table)
    path.write_text(PLAIN + ROWS[0])
    np.testing.assert_array_equal(pickle.loads(packed).numbers("n"), np.arange(1, 3000, 7))
    with pytest.raises(InputError, match="changed while"):
        table.numbers("n")


@pytest.fixture
def arguments(tmp_path):
    def described(table):
        years = pd.concat([table.assign(year=year) for year in (1, 2, 3)], ignore_index=True)
        years.loc[::50, "x"] = 99
        return years.assign(state=years["area"] // 5, county=years["area"] % 5, title="Area " + years["area"].map(str))

    described(CENSUS).drop(columns="area").to_csv(tmp_path / "census.csv", index=False)
    tables = {"data": described(SAMPLE).drop(columns="title"), "census": tmp_path / "census.csv"}
    options = {"formula": "y ~ x + w + C(people)", "area": "state,county", "label": "title", "model": "normal"}
    return tables | options | {"missing": "x=99", "drop_missing": True, "where": "year!=3"}


@pytest.fixture
def read_in_blocks(monkeypatch):
    """The files that were indeed streamed. Without it, two whole readings would be found to agree."""
    paths = []

    def recording(path, *arguments):
        table = streamed.read_streamed(path, *arguments)
        if table is not None:
            paths.append(path)
        return table

    monkeypatch.setattr(load, "read_streamed", recording)
    return paths


def read_whole(monkeypatch):
    monkeypatch.setattr(streamed, "BLOCK_BYTES", 1 << 30)


def test_a_fit_is_the_same_in_blocks(arguments, read_in_blocks, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(matrix, "_BLOCK_CELLS", 2000)
        in_blocks = short_fit(sae_stan.fit_unit, **arguments, indicators="mean,p50")
    read_whole(monkeypatch)
    whole = short_fit(sae_stan.fit_unit, **arguments, indicators="mean,p50")
    assert len(read_in_blocks) == 1
    pd.testing.assert_frame_equal(in_blocks.estimates, whole.estimates)
    assert (in_blocks.run["notices"], in_blocks.run["inputs"]) == (whole.run["notices"], whole.run["inputs"])


@pytest.mark.slow
def test_a_batch_is_the_same_in_blocks(arguments, read_in_blocks, monkeypatch):
    in_blocks = short_fit(sae_stan.fit_by, "unit", **arguments, by="year", jobs=1)
    read_whole(monkeypatch)
    whole = short_fit(sae_stan.fit_by, "unit", **arguments, by="year", jobs=1)
    assert len(read_in_blocks) == 1
    assert set(whole.estimates["group"]) == {"1", "2"}
    pd.testing.assert_frame_equal(in_blocks.estimates, whole.estimates)
