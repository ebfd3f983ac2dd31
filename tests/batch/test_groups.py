"""`fit --by`: the same numbers wherever it runs, and no finished work lost."""

import signal

import pandas as pd
import psutil
import pytest

import sae_stan
from sae_stan import InputError
from sae_stan.report.commands import repeat_commands
from tests.support import example, run_cli, start_cli, wait_for

GROUPS = ["2020", "../up", "1.10", "NA"]
GIVEN = {"formula": "estimate ~ 1", "area": "area", "se": "se", "by": "year", "engine": "embedded"}
COMMAND = ["fit", "area", "years.csv", *(word for name, value in GIVEN.items() for word in (f"--{name}", value))]


def years(groups=GROUPS):
    milk = example("milk").assign(area=lambda table: [f"{1 + k / 100:.2f}" for k in table["area"]])
    return pd.concat(milk.assign(year=group, estimate=milk["estimate"] + k) for k, group in enumerate(groups))


@pytest.fixture(autouse=True)
def in_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    years().to_csv("years.csv", index=False)


def test_the_numbers_belong_to_the_group_and_not_to_where_it_ran(tmp_path):
    here = sae_stan.fit_by("area", "years.csv", **GIVEN, seed=1, jobs=1, quiet=True)
    assert list(here.estimates.groupby("group", sort=False)["mean"].mean().round()) == [1, 2, 3, 4]
    assert "1.10" in set(here.estimates["area"])
    spread = sae_stan.fit_by(
        "area", "years.csv", **GIVEN, seed=1, jobs=2, quiet=True, out="all", report=False, excel=True
    )
    pd.testing.assert_frame_equal(spread.estimates, here.estimates, check_exact=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all", "years.csv"]

    one = sae_stan.load(tmp_path / "all" / spread.groups["folder"][1])
    assert run_cli(*repeat_commands(one.run)[0][1:], "--no-report").exit_code == 0
    pd.testing.assert_frame_equal(sae_stan.load("run").estimates, one.estimates, check_exact=True)


def test_one_bad_group_does_not_lose_the_rest():
    table = years().reset_index(drop=True)
    table.loc[50, "se"] = -1
    table.to_csv("years.csv", index=False)
    result = run_cli(*COMMAND, "--jobs", 1, "--out", "all", "--no-report", "--seed", 1)
    assert result.exit_code == 1 and "../up: bad input" in result.stderr and "negative in area 1.08" in result.stderr
    assert list(pd.read_csv("all/groups.csv")["status"]) == ["converged", "bad input", "converged", "converged"]
    assert len(pd.read_csv("all/estimates.csv")) == 3 * 43


def test_a_mistake_in_every_group_is_bad_input_and_writes_nothing(tmp_path):
    result = run_cli(*COMMAND, "--jobs", 1, "--out", "all", "--se", "sd")
    assert result.exit_code == 2 and "no column 'sd'" in result.stderr and not (tmp_path / "all").exists()


def test_another_run_in_the_folder_needs_overwrite_and_other_files_are_safe(tmp_path):
    def run(**changes):
        return sae_stan.fit_by(
            "area", years(["a"]), **GIVEN | {"seed": 1} | changes, out="all", report=False, quiet=True
        )

    run()
    for changes in ({"model": "lasso"}, {"seed": 2}):
        with pytest.raises(InputError, match=f"differs in {min(changes)}.*--overwrite"):
            run(**changes)
    run(model="lasso", overwrite=True)
    assert sae_stan.load("all/groups/a").run["model"] == "lasso"
    for notes in (tmp_path / "all" / "groups" / "a" / "notes.txt", tmp_path / "all" / "todo.txt"):
        notes.write_text("mine")
        with pytest.raises(InputError, match=notes.name):
            run(overwrite=True)
        assert notes.exists()


@pytest.mark.slow
def test_an_interrupted_run_resumes_and_leaves_nothing_behind(tmp_path):
    years([f"g{k}" for k in range(12)]).to_csv("years.csv", index=False)
    (scratch := tmp_path / "scratch").mkdir()
    process = start_cli(*COMMAND, "--jobs", 2, "--out", "all", "--no-report", env={"TMPDIR": scratch})
    first = wait_for(lambda: (tmp_path / "all" / "finished.jsonl").read_text()).split('"')[1]
    workers = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1]
    assert process.returncode == 1 and "Interrupted" in errors and "Traceback" not in errors
    wait_for(lambda: all(not worker.is_running() or worker.status() == "zombie" for worker in workers), 20)
    assert not list(scratch.iterdir())

    kept = tmp_path / "all" / "groups" / first / "run.json"
    written = kept.stat().st_mtime_ns
    with (tmp_path / "all" / "finished.jsonl").open("a") as file:
        file.write('\n["g11", "gro')  # a line torn by a power cut
    result = run_cli(*COMMAND, "--jobs", 1, "--out", "all", "--no-report")
    assert result.exit_code == 0 and "Resuming" in result.stderr and kept.stat().st_mtime_ns == written
    assert len(pd.read_csv("all/estimates.csv")) == 12 * 43
