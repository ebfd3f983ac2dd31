import subprocess
import sys

import click
import pandas as pd
import pytest
from click.testing import CliRunner

from sae_stan.cli.flags import reading_options
from sae_stan.errors import InputError
from sae_stan.options.reading import Reading
from sae_stan.tables.inputs import Inputs


def test_plain_values_reach_the_main_table_or_every_table():
    reading = Reading(sheet="A", header_row=3, separator=["tab", "census=;"], decimal={"nonprob": ","})
    assert [reading.value("sheet", role) for role in ("data", "regions", "population")] == ["A", "A", None]
    assert [reading.value("header_row", role) for role in ("data", "target")] == ["3", None]
    assert [reading.value("separator", role) for role in ("data", "target", "census")] == ["\t", "\t", ";"]
    assert [reading.value("decimal", role) for role in ("data", "nonprob")] == [None, ","]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sheet": "populaton=A"}, "Did you mean 'population'"),
        ({"sheet": {"other": "A"}}, "'other' is not the role"),
        ({"sheet": ["A", "B"]}, "two values"),
        ({"header_row": 0}, "counted from 1"),
        ({"separator": ";;"}, "one mark"),
        ({"decimal": ";"}, "a point"),
        ({"encoding": "klingon"}, "such as utf-8"),
        ({"encoding": "hex"}, "such as utf-8"),
    ],
)
def test_bad_values(options, message):
    with pytest.raises(InputError, match=message):
        Reading(**options)


def test_options_settle_a_file(read):
    table = read("a:b\nårea:y\nÅ:1,234\n".encode("cp850"), separator=":", header_row=2, encoding="cp850", decimal=",")
    assert (table.codes("årea").tolist(), table.numbers("y").tolist(), table.notices) == (["Å"], [1.234], [])
    with pytest.raises(InputError, match="row 9 is empty or past the end"):
        read("y\n1\n", header_row=9)


def test_an_option_that_does_not_fit_its_table_is_refused(read):
    with pytest.raises(InputError, match="--sheet A does not apply to a text file"):
        read("y\n1\n", sheet="A")
    with pytest.raises(InputError, match="does not apply to a data frame"):
        read(pd.DataFrame({"y": [1]}), separator={"data": ";"})


@pytest.mark.parametrize("options", [{"separator": ";"}, {"decimal": ","}, {"sheet": "census=A"}])
def test_an_option_that_reaches_no_table_is_refused(options):
    inputs = Inputs(Reading(**options))
    inputs.read("data", pd.DataFrame({"y": [1]}))
    with pytest.raises(InputError, match=r"applies to none of the tables read \(data\)"):
        inputs.check_options_applied()


def test_a_plain_option_needs_only_one_text_table(tmp_path):
    (tmp_path / "a.csv").write_text("Title\ny:z\n1:2\n")
    inputs = Inputs(Reading(separator=":", header_row="population=2"))
    inputs.read("data", pd.DataFrame({"y": [1]}))
    assert inputs.read("population", tmp_path / "a.csv").columns == ["y", "z"]
    inputs.check_options_applied()


def test_flags_repeat():
    seen = {}
    command = click.command("fit")(reading_options(lambda **options: seen.update(options)))
    CliRunner().invoke(command, ["--sheet", "A", "--sheet", "population=B", "--header-row", "2"])
    assert Reading(**seen) == Reading(sheet=["A", "population=B"], header_row="2")


def test_the_flags_load_without_pandas():
    code = "import sys, sae_stan.cli.flags, sae_stan.options.reading; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
