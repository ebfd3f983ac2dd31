"""The rendered programs and the function library."""

import re
from pathlib import Path

import pytest

from sae_stan import resources
from sae_stan.fitting.programs import every_program

FUNCTIONS = {path.stem: path for path in (resources.STAN / "functions").rglob("*.stan")}


@pytest.mark.parametrize("folder", ["programs", "plain"])
def test_the_committed_programs_are_current(folder):
    committed = {path.name: path.read_text(encoding="utf-8") for path in (resources.STAN / folder).iterdir()}
    assert committed == every_program(plain=folder == "plain"), "run `make stan`"


def test_each_program_defines_just_the_functions_that_it_calls():
    used = set()
    for name, program in every_program().items():
        code = re.sub("//.*", "", program)
        mentions = {function: len(re.findall(rf"\b{function}\(", code)) for function in FUNCTIONS}
        assert "#include" not in program and 1 not in mentions.values(), name
        used |= {function for function, count in mentions.items() if count}
    assert used == FUNCTIONS.keys()


def test_each_function_is_documented_and_tested():
    tests = "".join(path.read_text(encoding="utf-8") for path in Path(__file__).parent.rglob("test_*.py"))
    assert [name for name in FUNCTIONS if f'"{name}"' not in tests] == []
    assert [name for name, path in FUNCTIONS.items() if not path.read_text().startswith("//")] == []
