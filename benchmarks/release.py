"""Today's code against the first release, which is taken from git. Both use this environment's libraries."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import median

from benchmarks import jobs
from benchmarks.fits import Job
from benchmarks.measure import cost_of, print_heading, print_row

RELEASE = "0949f88"
_ROOT = Path(__file__).parents[1]
_SLOW_SECONDS = 30  # a case that takes longer runs once

# Uses the public interface alone, which both versions have. A small fit first does the imports.
_FIT = """
import json, pickle, sys, time, warnings
import sae_stan
warnings.simplefilter("ignore")
family, model, keywords = pickle.load(open(sys.argv[1], "rb"))
fit = getattr(sae_stan, "fit_" + family)
options = {"engine": "embedded", "seed": int(sys.argv[2]), "quiet": True}
sae_stan.fit_area(sys.argv[3], formula="estimate ~ 1", area="area", se="se", draws=50, **options)
start = time.process_time()
result = fit(**keywords, model=model, **options)
print(json.dumps([time.process_time() - start, result.diagnostics["min_ess_bulk"], result.converged]))
"""
_CORN = ["fit", "unit", "data/corn.csv", "--population", "data/corn_counties.csv", "--area", "county", "--size"]
_CORN += ["segments", "--formula", "corn_ha ~ corn_pixels + soy_pixels", "--engine", "embedded", "--seed", "1"]


def _fay_herriot() -> Job:
    job = jobs.area_job("normal", 3000)
    return replace(job, keywords=job.keywords | {"data": job.keywords["data"].query("source == 'survey'")})


CASES: dict[str, Callable[[], Job]] = {
    "Fay-Herriot, 3,000 areas": _fay_herriot,
    "unit `normal`, 3,000 areas x 10 units": lambda: jobs.unit_job("normal", 3000, 10),
    "unit `mixture`, 1,000 areas x 20 units": lambda: jobs.unit_job("mixture", 1000, 20),
    "`horseshoe`, 3,143 areas x 2 sources": lambda: jobs.area_job("horseshoe", 3143),
    "`robust`, 3,143 areas x 2 sources": lambda: jobs.area_job("robust", 3143),
}


def run(repeats: int, only: str) -> None:
    columns = ("case", "CPU s then", "CPU s now", "ratio", "least ESS then", "least ESS now")
    print_heading(
        f"Against commit {RELEASE}, model checks included. `robust` stands against its `horseshoe`.", *columns
    )
    os.environ.pop("PYTHONPATH", None)  # each version is found in its working folder
    with tempfile.TemporaryDirectory() as scratch:
        release = _unpack(Path(scratch))
        if only in "corn":
            command = [sys.executable, "-m", "sae_stan", *_CORN]
            turns = [[cost_of(command, root).cpu for root in (release, _ROOT)] for _ in range(repeats + 1)]
            then, now = map(median, zip(*turns[1:], strict=True))  # the first turn fills the caches
            print_row("corn, as a whole command", then, now, now / then, "", "")
        earlier: dict[str, tuple[float, float]] = {}
        for name, make_job in CASES.items():
            if only not in name:
                continue
            job = make_job()
            rival = replace(job, model="horseshoe") if job.model == "robust" else job
            if (rival.family + rival.model) not in earlier:
                earlier[rival.family + rival.model] = _measure(rival, release, Path(scratch), repeats)
            then, ess_then = earlier[rival.family + rival.model]
            now, ess_now = _measure(job, _ROOT, Path(scratch), repeats)
            print_row(name, then, now, now / then, ess_then, ess_now)


def _unpack(scratch: Path) -> Path:
    subprocess.run(["git", "archive", "--output", scratch / "release.tar", RELEASE], cwd=_ROOT, check=True)
    with tarfile.open(scratch / "release.tar") as archive:
        archive.extractall(scratch / "release", filter="data")
    return scratch / "release"


def _measure(job: Job, root: Path, scratch: Path, repeats: int) -> tuple[float, float]:
    """The median CPU seconds and least bulk ESS."""
    (scratch / "job").write_bytes(pickle.dumps((job.family, job.model, job.keywords)))
    runs: list[tuple[float, float]] = []
    while len(runs) < repeats and not (runs and runs[0][0] > _SLOW_SECONDS):
        command = [sys.executable, "-c", _FIT, str(scratch / "job"), str(len(runs) + 1), "data/milk.csv"]
        seconds, ess, converged = json.loads(subprocess.run(command, cwd=root, check=True, capture_output=True).stdout)
        if not converged:
            print(f"{job.model} did not converge in {root}.")
        runs.append((seconds, ess))
    seconds, ess = map(median, zip(*runs, strict=True))
    return seconds, ess
