"""What ten times the data costs, on the embedded engine."""

from __future__ import annotations

import tempfile
from pathlib import Path

from benchmarks import jobs
from benchmarks.fits import run_job
from benchmarks.measure import SAE_STAN, cost_of, print_heading, print_row
from benchmarks.reading import reading_seconds

# The data at a given size, and the smaller size.
CASES = {
    "unit `normal`, areas of 10 units": (lambda size: jobs.unit_job("normal", size, 10), 300),
    "unit `mixture`, areas of 20 units": (lambda size: jobs.unit_job("mixture", size, 20), 100),
    "unit `mixture`, units in each of 40 areas": (lambda size: jobs.unit_job("mixture", 40, size), 50),
    "area `normal`, areas": (lambda size: jobs.area_job("normal", size), 314),
    "area `horseshoe`, areas": (lambda size: jobs.area_job("horseshoe", size), 314),
    "`shift`, areas": (lambda size: jobs.integrated_job("shift", size), 30),
    "`discount`, areas": (lambda size: jobs.integrated_job("discount", size), 30),
    "`discount`, non-probability units in each of 10 areas": (
        lambda size: jobs.integrated_job("discount", 10, size),
        2000,
    ),
    "`adaptive`, areas": (lambda size: jobs.categorical_job("adaptive", size), 300),
    "`dp-adaptive`, areas": (lambda size: jobs.categorical_job("dp-adaptive", size), 30),
}
_AREAS = 3000


def run(repeats: int, only: str) -> None:
    print_heading(
        "Growth, one run each.", "model, and what grows", "sizes", "CPU s", "CPU s, larger", "ratio", "peak MB"
    )
    for name, (make_job, size) in CASES.items():
        if only in name:
            small, large = (run_job(make_job(each), "embedded", 1) for each in (size, 10 * size))
            name += "" if small.converged and large.converged else ", not converged"
            print_row(name, f"{size:,} to {10 * size:,}", small.cpu, large.cpu, large.cpu / small.cpu, large.megabytes)
    if only in "unit `normal`, whole command":
        _many_units()


def _many_units() -> None:
    title = f"`normal` in {_AREAS:,} areas: the whole command, from a CSV file to a result folder with no report."
    print_heading(title, "units", "CPU s", "of which reading the file", "peak MB")
    for units_each in (10, 334):
        tables = jobs.unit_job("normal", _AREAS, units_each).keywords
        with tempfile.TemporaryDirectory() as scratch:
            for role in ("data", "population"):
                tables[role].to_csv(Path(scratch, f"{role}.csv"), index=False)
            command = [*SAE_STAN, "fit", "unit", "data.csv", "--population", "population.csv", "--model", "normal"]
            command += ["--formula", "y ~ x", "--area", "area", "--engine", "embedded", "--seed", "1"]
            cost = cost_of([*command, "--no-report", "--out", "run"], Path(scratch))
            reading = reading_seconds(Path(scratch, "data.csv"), ["x", "y"], "area")
        print_row(f"{_AREAS * units_each:,}", cost.cpu, reading, cost.megabytes)
