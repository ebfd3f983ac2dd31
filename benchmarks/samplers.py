"""Effective draws a CPU second, in JAGS and in both engines."""

from __future__ import annotations

import shutil
from statistics import median

from benchmarks import jobs
from benchmarks.fits import Run, run_job, warm_up
from benchmarks.jags import run_jags
from benchmarks.measure import print_heading, print_row
from sae_stan.engines import choose_engine

# Each case's data, and JAGS's iterations a chain.
CASES = {
    "unit `mixture`, 40 areas x 4 units": (lambda: jobs.unit_job("mixture", 40, 4), 5000),
    "unit `mixture`, 300 areas x 20 units": (lambda: jobs.unit_job("mixture", 300, 20), 1000),
    "`horseshoe`, 62 areas x 2 sources": (lambda: jobs.area_job("horseshoe", 62), 10_000),
    "`discount`, 10 areas, 1,300 units": (lambda: jobs.integrated_job("discount", 10), 2000),
    "`dp-adaptive`, bone density": (lambda: jobs.bone_density_job("dp-adaptive"), 20_000),
}


def run(repeats: int, only: str) -> None:
    if shutil.which("jags") is None:
        raise SystemExit("This part needs JAGS on the PATH. Debian calls the package `jags`.")
    engines = dict.fromkeys(["embedded", choose_engine("auto").name])
    if "cmdstan" not in engines:
        print("CmdStan is not installed, so it is left out. `make cmdstan` installs it.")
    columns = ("case", "sampler", "least ESS", "CPU s", "ESS / CPU s", "times JAGS", "peak MB", "gap, SDs")
    print_heading("Samplers. The gap is the largest between this sampler's area means and JAGS's.", *columns)
    for name, (make_job, iterations) in CASES.items():
        if only not in name:
            continue
        job = make_job()
        seeds = range(1, repeats + 1)
        jags = [run_jags(job, iterations, seed) for seed in seeds]
        _print(name, "JAGS", jags, jags)
        for engine in engines:
            warm_up(job, engine)
            _print("", engine, [run_job(job, engine, seed) for seed in seeds], jags)


def _print(case: str, sampler: str, runs: list[Run], jags: list[Run]) -> None:
    rate, jags_rate = (median(each.least_ess / each.cpu for each in group) for group in (runs, jags))
    ess, cpu, megabytes = (median(getattr(each, name) for each in runs) for name in ("least_ess", "cpu", "megabytes"))
    if runs is jags:
        print_row(case, sampler, ess, cpu, rate, "", megabytes, "")
        return
    ours, theirs = (sum(each.estimates["mean"] for each in group) / len(group) for group in (runs, jags))
    gap = float(((ours - theirs).abs() / runs[0].estimates["sd"]).max())
    sampler += "" if all(each.converged for each in runs) else ", not converged"
    print_row(case, sampler, ess, cpu, rate, rate / jags_rate, megabytes, gap)
