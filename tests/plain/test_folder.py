"""The folder of --save-stan."""

import errno
import json
import subprocess
from pathlib import Path

import cmdstanpy
import pandas as pd
import pytest

import sae_stan
from sae_stan.engines.finding_cmdstan import find_cmdstan
from tests.plain.cases import BMD, MILK
from tests.support import CORN, CORN_COMMAND, assert_same_moments, draws_of, run_cli, short_fit

QUICK = [*CORN_COMMAND, "--model", "normal", "--engine", "embedded", "--seed", 1, "--no-report"]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def test_it_holds_what_ran_and_changes_no_estimate():
    result = run_cli(*QUICK, "--save-stan", "stan", "--out", "run")
    assert result.exit_code == 0 and "own records" in result.stderr
    assert result.stdout == run_cli(*QUICK, "--out", "other").stdout
    assert Path("stan/model.stan").read_text() == Path("run/model.stan").read_text()
    assert Path("stan/plain.stan").read_text() == run_cli("code", "unit", "--model", "normal", "--plain").stdout
    assert pd.read_csv("stan/area_mean.csv")["area"].equals(pd.read_csv("run/estimates.csv")["area"])
    assert "beta[2] is corn_pixels" in Path("stan/README.txt").read_text()
    assert {path.name for path in Path("run").iterdir()} == {path.name for path in Path("other").iterdir()}


def test_a_model_with_no_plain_program_saves_its_own_and_says_so(capsys):
    short_fit(sae_stan.fit_categorical, **BMD, model="none", save_stan="stan", quiet=False)
    assert "these have one: adaptive, dp-adaptive" in capsys.readouterr().err
    assert json.loads(Path("stan/data.json").read_text())["K"] == 3
    assert not list(Path("stan").glob("plain*")) and "plain" not in Path("stan/README.txt").read_text()


def edit_the_program():
    Path("stan/plain.stan").write_text("// my own prior")


@pytest.mark.parametrize(
    ("before", "options", "message"),
    [
        (None, [], "Pass --overwrite"),
        (edit_the_program, ["--overwrite"], "(plain.stan), so it is never replaced"),
        (lambda: Path("stan/notes.txt").touch(), ["--overwrite"], "(notes.txt), so it is never replaced"),
        (lambda: Path("stan/checksums.json").write_text("[]"), ["--overwrite"], "never replaced"),
        (None, ["--overwrite", "--out", "stan/run"], "separate folders"),
        (None, ["--save-stan", "run/stan", "--out", "run"], "separate folders"),
        (None, ["--save-stan", "run", "--out", "./run"], "separate folders"),
        (None, ["--overwrite", "--save-stan", "new", "--out", "stan"], "not part of a result"),
        (None, ["--save-stan", "."], "--save-stan names a folder of its own"),
        (None, ["--save-stan", "new", "--by", "county"], "--where county=VALUE"),
        (None, ["--save-stan", "new/deep", "--area", "conty"], "Did you mean"),
    ],
)
def test_a_refusal_comes_before_sampling_and_changes_nothing(before, options, message, monkeypatch):
    short_fit(sae_stan.fit_unit, **CORN, model="normal", save_stan="stan")
    if before:
        before()
    files = snapshot()
    monkeypatch.setattr("sae_stan.fitting.pipeline.sample_problem", lambda *_: pytest.fail("it sampled"))
    result = run_cli(*QUICK, "--save-stan", "stan", *options)
    assert result.exit_code == 2 and message in result.stderr and snapshot() == files


def test_it_is_replaced_whole_or_not_at_all(monkeypatch):
    short_fit(sae_stan.fit_area, **MILK, save_stan="stan")
    short_fit(sae_stan.fit_categorical, **BMD, model="none", save_stan="stan", overwrite=True)
    assert not Path("stan/plain.stan").exists()
    files = snapshot()

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cmdstanpy, "write_stan_json", full_disk)
    with pytest.raises(sae_stan.RunError, match="No space left"):
        short_fit(sae_stan.fit_area, **MILK, save_stan="stan", overwrite=True)
    assert snapshot() == files


@pytest.mark.cmdstan
def test_the_files_run_under_cmdstans_own_command_line():
    fit = sae_stan.fit_unit(**CORN, model="normal", save_stan="stan", engine="embedded", seed=1, quiet=True)
    commands = [line for line in Path("stan/README.txt").read_text().splitlines(True) if line.startswith("    ")]
    subprocess.run(["bash", "-ec", "".join(commands)], cwd="stan", env=find_cmdstan().environment, check=True)
    plain, model = (
        pd.concat(pd.read_csv(f"stan/{name}_{chain}.csv", comment="#") for chain in "1234")
        for name in ("plain", "model")
    )
    assert_same_moments(draws_of(fit)[..., 0], plain.filter(like="area_mean").to_numpy())
    # The fast program's variances are rescaled, but their ratio is not.
    ratios = [(each["area_variance"] / each["error_variance"]).transform("log") for each in (plain, model)]
    assert_same_moments(*(ratio.to_numpy()[:, None] for ratio in ratios))
