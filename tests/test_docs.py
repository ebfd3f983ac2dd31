"""The manual's `sh` and `python` blocks run, page by page, in a folder that holds the example data."""

import re
import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from sae_stan.engines.finding_cmdstan import find_cmdstan
from sae_stan.families import FAMILIES
from tests import options_table
from tests.support import run_cli

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def examples_in(name):
    return re.findall(r"^```(sh|python)\n(.*?)^```", PAGES[name].read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def run_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CMDSTAN", str(tmp_path))  # as on a machine without one
    run_cli("examples", ".")
    for language, code in examples_in(name):
        if language == "python":
            exec(code, {})
            continue
        for line in code.replace("\\\n", "").splitlines():
            program, *arguments = shlex.split(line)
            result = run_cli(*arguments)
            assert (program, result.exit_code) == ("sae-stan", 0), f"{line}\n{result.stderr}"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if examples_in(name)])
def test_the_examples_run(name, tmp_path, monkeypatch):
    run_examples(name, tmp_path, monkeypatch)


@pytest.mark.cmdstan
def test_the_changed_prior_takes_effect_under_cmdstan(tmp_path, monkeypatch):
    environment = find_cmdstan().environment
    run_examples("stan.md", tmp_path, monkeypatch)
    (commands,) = re.findall(r"^```bash\n(.*?)^```", PAGES["stan.md"].read_text(), re.DOTALL | re.MULTILINE)
    subprocess.run(["bash", "-ec", commands], env=environment, check=True)
    tau = pd.read_csv("milk-stan/plain_4.csv", comment="#")["tau_area"]
    assert 0.1 < tau.mean() < 0.115  # it is 0.15 under the usual prior


def test_the_models_with_a_plain_program_are_listed():
    for family in FAMILIES.values():
        names = ", ".join(f"`{model.name}`" for model in family.models if model.plain)
        assert f"| `{family.name}` | {names} |" in PAGES["stan.md"].read_text()


@pytest.mark.parametrize("name", PAGES)
def test_the_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-").lower() for text in headings]


def test_the_table_of_options_is_current():
    assert options_table.PAGE.read_text(encoding="utf-8") == options_table.current_page()
