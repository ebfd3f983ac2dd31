"""Every program passes stanc, today's and an old one. `make test-compile` takes each through the C++ compiler too."""

import os
import subprocess

import pytest

from sae_stan.engines import choose_engine
from sae_stan.engines.finding_cmdstan import find_cmdstan
from sae_stan.fitting.programs import every_program
from sae_stan.progress import Progress
from tests.plain.cases import CASES, plain_of

PROGRAMS = every_program() | {f"plain_{name}": text for name, text in every_program(plain=True).items()}
PAST_THE_STAND_IN = ("plain_unit_flexible",)  # Stan 2.27 lets it declare several variables at once; 2.26 does not


def complaints(stanc, program, folder):
    (folder / "model.stan").write_text(program)
    done = subprocess.run([stanc, "model.stan"], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", [*PROGRAMS, *CASES])
def test_stanc_takes_the_program_without_a_warning(name, tmp_path):
    program = PROGRAMS.get(name) or plain_of(name)[0]
    assert complaints(find_cmdstan().path / "bin" / "stanc", program, tmp_path) == ""


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", [name for name in PROGRAMS if not name.startswith(PAST_THE_STAND_IN)])
def test_the_program_needs_no_later_stan(name, tmp_path):
    if "OLDEST_STANC" not in os.environ:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("OLDEST_STANC names no stanc of version 2.27 or before.")
    assert "error" not in complaints(os.environ["OLDEST_STANC"], PROGRAMS[name], tmp_path)


@pytest.mark.cmdstan
@pytest.mark.every_compile
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_program_compiles(name):
    executable = choose_engine("cmdstan").executable(PROGRAMS[name], Progress())
    assert "stan_version_major" in subprocess.check_output([executable, "info"], text=True)
