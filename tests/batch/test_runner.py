"""The runner, on real local processes and on a real Dask cluster on the loopback interface."""

import json
import operator
import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial

import pandas as pd
import pytest

import sae_stan
from sae_stan.batch.runner import Failure, Task, Workers, run_tasks
from sae_stan.progress import Progress
from tests.support import example, start_cli, wait_for


def test_a_task_that_raises_or_kills_its_process_loses_only_itself():
    tasks = [Task(str(k), partial(operator.truediv, 12, k)) for k in range(5)]
    tasks.insert(2, Task("fatal", partial(os._exit, 9)))
    results = {}
    run_tasks(tasks, Workers(jobs=2), Progress(), results.__setitem__)
    assert "killed" in results.pop("fatal").message
    assert results == {"0": Failure("ZeroDivisionError: division by zero"), "1": 12, "2": 6, "3": 4, "4": 3}


@pytest.fixture
def cluster(tmp_path):
    """The address of a scheduler, and its two workers' processes."""
    with ExitStack() as stack:

        def start(program, *arguments):
            command = [sys.executable, "-m", f"distributed.cli.{program}", *map(str, arguments), "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"TMPDIR": str(tmp_path)}
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment))
            stack.callback(process.kill)
            return process

        start("dask_scheduler", "--port", 0, "--scheduler-file", tmp_path / "scheduler.json")
        address = json.loads(
            wait_for(lambda: (text := (tmp_path / "scheduler.json").read_text()).endswith("}") and text)
        )["address"]
        yield address, [start("dask_worker", address, "--no-nanny", "--nthreads", 2) for _ in range(2)]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cluster, tmp_path):
    address, workers = cluster
    pd.concat(example("milk").assign(year=year) for year in range(16)).to_csv(tmp_path / "years.csv", index=False)
    given = {"formula": "estimate ~ 1", "area": "area", "se": "se", "by": "year", "seed": 1}
    flags = [word for name, value in given.items() for word in (f"--{name}", value)]
    process = start_cli(
        "fit", "area", tmp_path / "years.csv", *flags, "--scheduler", address, "--no-report", "--out", tmp_path / "all"
    )
    wait_for(lambda: process.poll() is not None or (tmp_path / "all" / "finished.jsonl").read_text().count("\n") >= 3)
    assert workers[0].poll() is None and process.poll() is None
    workers[0].kill()
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == 0 and "16 of 16 groups converged" in errors, errors
    local = sae_stan.fit_by("area", tmp_path / "years.csv", **given, engine="embedded", jobs=1, quiet=True)
    assert (tmp_path / "all" / "estimates.csv").read_text() == local.estimates.to_csv(index=False)

    study = {"replicates": 1, "seed": 1, "quiet": True}
    on_cluster = sae_stan.simulate("calibration", scheduler=address, **study)["summary"]
    pd.testing.assert_frame_equal(on_cluster, sae_stan.simulate("calibration", jobs=1, **study)["summary"])
