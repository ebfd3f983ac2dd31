"""The command line's contract: streams, exit status, help, and its mirror in Python."""

import dataclasses
import inspect
import io
import os
import pty
import re
import subprocess
import sys

import pandas as pd
import pytest

import sae_stan
from sae_stan.cli import cli
from sae_stan.families import FAMILIES, all_models
from sae_stan.options.fitting import FitOptions, SaveOptions, Settings
from sae_stan.options.reading import Reading
from sae_stan.resources import STAN
from tests.support import CORN, CORN_COMMAND, corn_fit, example, run_cli

QUICK = [*CORN_COMMAND, "--model", "dg", "--engine", "embedded", "--seed", 1]
COMMANDS = [[], *([name] for name in cli.commands), *(["fit", family] for family in FAMILIES)]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_with_no_out_it_prints_the_estimates_and_writes_nothing(tmp_path):
    result = run_cli(*QUICK)
    table = pd.read_csv(io.StringIO(result.stdout), sep=r"\s{2,}", engine="python")
    assert list(table["area"]) == list(example("corn_counties")["county"])
    assert list(table["mean"]) == list(corn_fit().estimates["mean"].round(1))
    assert result.exit_code == 0 and "The fit converged" in result.stderr and not list(tmp_path.iterdir())


def test_quiet_with_out_prints_nothing(tmp_path):
    result = run_cli(*QUICK, "--out", "run", "--quiet", "--no-report", "--level", 0.5, "--cv-cutoffs", "0.06,0.09")
    assert (result.exit_code, result.output) == (0, "") and not (tmp_path / "run" / "report.html").exists()
    rows = sae_stan.load("run").estimates
    assert set(rows["flag"]) == {"publish", "caution", "suppress"}
    assert ((rows["upper"] - rows["lower"]) / rows["sd"]).between(1.15, 1.5).all()  # 1.35 for a normal


def test_failed_checks_give_status_3_and_the_results(tmp_path):
    result = run_cli(*QUICK, "--draws", 20, "--out", "run", "--quiet")
    assert result.exit_code == 3 and "do not publish" in result.stderr
    assert not sae_stan.load("run").converged and 'class="failed"' in (tmp_path / "run" / "report.html").read_text()
    assert run_cli("rank", "run").exit_code == run_cli("compare", "run", "run").exit_code == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--area", "conty"], "Did you mean 'county'"),
        (["--population", "absent.csv"], "absent.csv"),
        (["--where", "county=Hardn"], "Did you mean 'Hardin'"),
        (["--level", 95], "between 0 and 1"),
        (["--chains", 0], "--chains must be"),
        (["--seed", -1], "--seed must be"),
        (["--cv-cutoffs", "0.3,0.1"], "rising order"),
        (["--jobs", 2], "--by"),
        (["--sheet", "census=A"], "applies to none"),
        (["--out", CORN["data"] / "run"], "Cannot write to"),
        (["--out", CORN["data"]], "is a file"),
        (["--out", "."], "working folder"),
    ],
)
def test_bad_input_gives_status_2_and_one_line_before_any_sampling(options, message, tmp_path, monkeypatch):
    monkeypatch.setattr("sae_stan.fitting.pipeline.sample_problem", lambda *_: pytest.fail("it sampled"))
    result = run_cli(*QUICK, "--out", "run", *options)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_help_has_an_example(command):
    assert "Example:" in run_cli(*command, "--help").stdout


def test_import_and_help_are_silent_and_light():
    script = (
        "import sys, os, warnings, logging\n"
        "state = lambda: (dict(os.environ), warnings.filters[:], logging.root.handlers[:])\n"
        "before = state(); import sae_stan, sae_stan.cli; assert state() == before\n"
        "assert not {'numpy', 'pandas', 'scipy', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


@pytest.mark.parametrize("name", [*(f"fit_{family}" for family in FAMILIES), "aggregate", "benchmark", "reproduce"])
def test_python_mirrors_the_command_option_for_option(name):
    command = cli.commands["fit"].commands[name[4:]] if name.startswith("fit_") else cli.commands[name]
    keywords = set(inspect.signature(getattr(sae_stan, name)).parameters)
    if name.startswith("fit_"):
        keywords |= {*FitOptions.__annotations__, "by", "jobs", "scheduler"}
    elif "options" in keywords:
        keywords |= set(SaveOptions.__annotations__)
    assert {parameter.name for parameter in command.params} == keywords - {"options"}


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_a_signature_has_the_fields_and_defaults_of_its_request(family):
    function = getattr(sae_stan, f"fit_{family.name}")
    signature = {name: each.default for name, each in inspect.signature(function).parameters.items()}
    declared = {name: each.default for name, each in inspect.signature(family.request).parameters.items()}
    assert signature == declared | {"options": inspect.Parameter.empty}
    assert all(f"        {name}: " in inspect.getsource(function) for name in declared)


def test_the_keywords_for_editors_are_the_settings():
    shared = {member.name for options in (Settings, Reading) for member in dataclasses.fields(options)}
    assert set(FitOptions.__annotations__) == shared - {"reading"}


def test_help_starts_with_what_a_first_fit_needs():
    sections = re.split(r"^(\w[\w ]+):$", run_cli("fit", "unit", "--help").stdout, flags=re.MULTILINE)
    assert sections[1::2][:2] == ["A first fit", "The data and the model"]
    assert re.findall(r"^  (--\w+)", sections[2], re.MULTILINE) == [
        "--formula",
        "--area",
        "--population",
        "--size",
        "--weight",
        "--out",
    ]


def test_models_and_code():
    listed = run_cli("models").stdout.split()
    assert all(model.name in listed for model in all_models())
    assert run_cli("code", "unit", "--model", "gdm").stdout == (STAN / "programs" / "unit_mixture.stan").read_text()
    assert run_cli("code", "unit", "--variant", "one-source").exit_code == 2


def test_examples_never_replace_a_changed_file(tmp_path):
    assert run_cli("examples", "data").exit_code == run_cli("examples", "data").exit_code == 0
    assert len(pd.read_csv("data/corn.csv")) == 37
    (tmp_path / "data" / "corn.csv").write_text("mine")
    assert run_cli("examples", "data").exit_code == 2 and (tmp_path / "data" / "corn.csv").read_text() == "mine"


def test_doctor_explains_a_missing_cmdstan(tmp_path):
    report = run_cli("doctor", env={"CMDSTAN": str(tmp_path), "SAE_STAN_CACHE": str(tmp_path / "c")}).stdout
    assert "embedded engine  works" in report and "not a built CmdStan" in report and str(tmp_path / "c") in report


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_a_terminal_shows_progress_and_standard_output_stays_clean(engine):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "sae_stan", *map(str, CORN_COMMAND), "--engine", engine, "--draws", "3000"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, pytest.raises(OSError):  # reading ends with EIO
            while True:
                shown += file.read(4096)
        assert len(process.stdout.readlines()) == 13
    assert b"Sampling" in shown and len(set(re.findall(rb"\d+%", shown))) > 3
