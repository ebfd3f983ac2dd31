"""What the readers make of the manual's examples and of every scenario, before any sampling, is pinned.

After a change that is meant to move these numbers, run this file as a script to pin them again.
"""

import contextlib
import json
import os
import shlex
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from sae_stan.cli import cli
from sae_stan.families import FAMILIES
from sae_stan.fitting.pipeline import prepare_problem
from sae_stan.studies.families import simulators
from tests.option_cases import CASES
from tests.support import run_cli

PINS = Path(__file__).with_name("pinned.json")
COMMANDS = Path(__file__).with_name("commands.txt").read_text(encoding="utf-8").splitlines()
_SEARCHED_FOR = ("terms", "most_degree", "node", "basis_row", "coefficient")  # these hang on the last digit


def from_command(line):
    if "direct" in line or "rates.csv" in line:
        for earlier in (each for each in COMMANDS if each.startswith("direct")):
            run_cli(*shlex.split(earlier))
    _, family, *words = shlex.split(line)
    keywords = cli.commands["fit"].commands[family].make_context(family, words).params
    return family, {name: value for name, value in keywords.items() if name not in ("by", "jobs", "scheduler")}


def from_scenario(family, simulate):
    trial = simulate(np.random.default_rng(0))
    return family, {**trial.arguments, "model": trial.model}


def from_options(make):
    case = make(np.random.default_rng(0))
    return case.family, {"area": "area"} | case.given


INPUTS = {line: partial(from_command, line) for line in COMMANDS if line.startswith("fit")}
INPUTS |= {f"options, {name}": partial(from_options, make) for name, make in CASES.items()}
for each in FAMILIES.values():
    scenarios = {**simulators(each.name, "CALIBRATION"), **simulators(each.name, "STRESS")}
    INPUTS |= {name: partial(from_scenario, each.name, simulate) for name, simulate in scenarios.items()}


def digest(values):
    """The count of gaps, the total size, and a sum that changes with the order."""
    values = np.ravel(values).astype(float)
    known = np.nan_to_num(values)
    sums = np.isnan(values).sum(), np.abs(known).sum(), known @ np.cos(np.arange(len(known)))
    return [float(f"{each:.9g}") for each in sums]


def pins_of(name):
    family, keywords = INPUTS[name]()
    problem = prepare_problem(FAMILIES[family], *FAMILIES[family].split(keywords)).problem
    layout = problem.layout
    arrays = {name: values for name, values in problem.stan_data.items() if name not in _SEARCHED_FOR}
    arrays |= {f"layout.{name}": getattr(layout, name) for name in ("cell_n", "direct", "direct_se", "cell_moments")}
    arrays["layout.keys"] = list(" ".join([*layout.keys.areas, *(layout.keys.periods or []), *layout.names]).encode())
    return {"model": [problem.model.name, problem.variant]} | {name: digest(values) for name, values in arrays.items()}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    run_cli("examples", folder)
    return folder


@pytest.mark.parametrize("name", INPUTS)
def test_stans_data_and_the_layout_are_as_pinned(name, examples, monkeypatch):
    monkeypatch.chdir(examples)
    found = pins_of(name)
    pinned = json.loads(PINS.read_text(encoding="utf-8"))[name]
    assert (found.pop("model"), list(found)) == (pinned.pop("model"), list(pinned))
    for array, numbers in pinned.items():
        np.testing.assert_allclose(found[array], numbers, rtol=0, atol=1e-5 * numbers[1] + 1e-9, err_msg=array)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        run_cli("examples", os.curdir)
        lines = [f"{json.dumps(name)}: {json.dumps(pins_of(name))}" for name in INPUTS]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
