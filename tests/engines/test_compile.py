"""Passing stanc is not enough: only a real compile shows that a program works."""

import subprocess

import pytest

from sae_stan.engines import choose_engine
from sae_stan.fitting.programs import every_program
from sae_stan.progress import Progress


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", every_program())
def test_the_program_compiles(name):
    executable = choose_engine("cmdstan").executable(every_program()[name], Progress())
    assert "stan_version_major" in subprocess.check_output([executable, "info"], text=True)
