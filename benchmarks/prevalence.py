"""The prevalence family: against JAGS, with ten times the areas, and at national size."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan
from benchmarks.fits import Job, run_job
from benchmarks.jags import Values, run_jags
from benchmarks.measure import SAE_STAN, cost_of, print_heading, print_row
from sae_stan.options.declaring import dashed

_JAGS_ITERATIONS = 2500
_NATION = (3143, 400_000)  # areas and people


def survey_job(areas: int, people: int, states: int, races: int = 1, **options: Any) -> Job:
    """Cells by sex and five ages; with several races, also by race and two levels of education."""
    rng = np.random.default_rng(1)
    counts = {"area": areas, "female": 2, "age": 5} | ({"race": races, "college": 2} if races > 1 else {})
    cells = pd.MultiIndex.from_product(map(range, counts.values()), names=list(counts)).to_frame(index=False)
    cells["state"] = cells["area"] % states
    cells["x"] = rng.standard_normal(areas)[cells["area"]]
    cells["size"] = rng.integers(20, 600, len(cells))
    fixed = [name for name in ("female", "college", "x") if name in cells]
    varying = [name for name in ("age", "race", "state") if name in cells]
    logits = -1.3 + 0.3 * cells[fixed].sum(axis=1)
    for name in ("area", *varying):
        logits += rng.normal(0, 0.3, cells[name].max() + 1)[cells[name]]
    chosen = rng.choice(len(cells), people, p=cells["size"] / cells["size"].sum())
    sample = cells.iloc[chosen].drop(columns="size").assign(y=rng.binomial(1, expit(logits.iloc[chosen])))
    model = {"formula": f"y ~ {' + '.join(fixed)}", "area": "area", "varying": ",".join(varying), "size": "size"}
    return Job("prevalence", "logistic", {"data": sample, "population": cells} | model | options)


def run(repeats: int, only: str) -> None:
    if only in "prevalence against JAGS":
        _against_jags(repeats)
    if only in "prevalence at national size":
        _national()


def _against_jags(repeats: int) -> None:
    if shutil.which("jags") is None:
        raise SystemExit("This part needs JAGS on the PATH. Debian calls the package `jags`.")
    title = "Prevalence: 10,000 people in 200 areas of 20 states. The gap is the largest from JAGS's area means."
    print_heading(title, "sampler", "least ESS", "CPU s", "ESS / CPU s", "times JAGS", "gap, SDs")
    job = survey_job(200, 10_000, 20, infinite_population=True)
    seeds = range(1, repeats + 1)
    jags = [run_jags(job, _JAGS_ITERATIONS, seed, _jags_inputs) for seed in seeds]
    ours = [run_job(job, "embedded", seed) for seed in seeds]
    jags_rate = median(each.least_ess / each.cpu for each in jags)
    gap = float(((ours[0].estimates["mean"] - jags[0].estimates["mean"]).abs() / ours[0].estimates["sd"]).max())
    for name, runs in (("JAGS", jags), ("embedded", ours)):
        rate = median(each.least_ess / each.cpu for each in runs)
        ess = median(each.least_ess for each in runs)
        name += "" if all(each.converged for each in runs) else ", not converged"
        print_row(name, ess, median(each.cpu for each in runs), rate, rate / jags_rate, gap if runs is ours else "")


def _jags_inputs(data: pd.DataFrame, population: pd.DataFrame, **_: Any) -> tuple[Values, Values]:
    keys = ["area", "female", "age"]
    counts = data.groupby(keys)["y"].agg(cases="sum", trials="size")
    cells = population.join(counts, on=keys).fillna(0)
    rows = pd.Series(np.arange(len(cells)) + 1).groupby(cells["area"])
    values = {name: cells[name] + 1 for name in ("area", "age", "state")}
    values |= {name: cells[name].astype(int) for name in ("cases", "trials")}
    values |= {"first": rows.min(), "last": rows.max(), "sampled": np.flatnonzero(cells["trials"]) + 1}
    values["female"] = cells["female"] - data["female"].mean()
    values["x"] = (cells["x"] - data["x"].mean()) / (2 * data["x"].std(ddof=0))
    values["share"] = cells["size"] / cells.groupby("area")["size"].transform("sum")
    return values, {"intercept": -1, "scale": [0.3, 0.3, 0.3]}


def _national() -> None:
    title = "Prevalence in 51 states and 100 cells an area: the whole command at default settings, one run each."
    print_heading(title, "areas", "people", "CPU s", "peak MB", "least ESS", "runs of the sampler")
    for fraction in (10, 1):
        areas, people = (count // fraction for count in _NATION)
        options = dict(survey_job(areas, people, 51, races=5).keywords)
        with tempfile.TemporaryDirectory() as scratch:
            for role in ("data", "population"):
                options.pop(role).to_csv(Path(scratch, f"{role}.csv"), index=False)
            command = [*SAE_STAN, "fit", "prevalence", "data.csv", "--population", "population.csv"]
            command += [word for name, value in options.items() for word in (dashed(name), value)]
            # A fit that does not converge ends with status 3, which stops the benchmark.
            cost = cost_of([*command, "--engine", "embedded", "--seed", "1", "--out", "run"], Path(scratch))
            diagnostics = sae_stan.load(Path(scratch, "run")).diagnostics
        least_ess = float(diagnostics["min_ess_bulk"])
        print_row(f"{areas:,}", f"{people:,}", cost.cpu, cost.megabytes, least_ess, diagnostics["runs"])
