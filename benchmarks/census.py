"""Poverty indicators from a large census file, against simulating every household."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.measure import SAE_STAN, cost_of, print_heading, print_row
from sae_stan.families.unit.errors import Johnson
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty.households import Households, simulate_area
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.families.unit.poverty.transforms import income_scale

_AREAS = 1000
_BLOCK = 250_000
_DRAWS = 4000
_INDICATORS = Indicators(("mean", "headcount", "gap", "severity", "gini", "p10", "p50"), 15_000)
_COVARIATES = [f"x{k:02d}" for k in range(14)]  # with the area and the household's size, 16 columns


def simulate_households(area: np.ndarray, rng: Generator) -> pd.DataFrame:
    covariates = rng.standard_normal((len(area), len(_COVARIATES))).round(3)
    effect, log_spread = np.random.default_rng(0).normal(0, [[0.15], [0.2]], (2, _AREAS))[:, area]
    table = pd.DataFrame(covariates, columns=_COVARIATES).assign(area=area, people=rng.integers(1, 7, len(area)))
    level = 10.3 + 0.1 * covariates.sum(axis=1) + effect + rng.normal(0, 0.4 * np.exp(log_spread))
    return table.assign(income=(np.exp(level) - 3000).round())


def write_census(path: Path, rows: int, rng: Generator) -> None:
    """One block of rows, written again and again: the work depends on how many there are, not on their values."""
    block = simulate_households(rng.integers(0, _AREAS, _BLOCK), rng).drop(columns="income")
    header, body = block.to_csv(index=False, lineterminator="\n").split("\n", 1)
    with path.open("w") as file:
        file.writelines([header, "\n", *[body] * (rows // _BLOCK)])


def brute_force_seconds(rows: int, rng: Generator) -> float:
    """Timed on 500 draws of one area, and scaled up."""
    count = rows // _AREAS
    draws = 500
    x = rng.standard_normal((count, len(_COVARIATES) + 1))
    one_area = Households(x.__getitem__, count, np.zeros(count, int), 1, np.ones(count), rng.integers(1, 7, count))
    ones = np.ones((draws, 1))
    scale = income_scale(np.array([100.0, 400_000]), shift=3000, power=0.0)
    coefficients = np.full((draws, x.shape[1]), 0.1)
    errors = Johnson(0.3 * ones, 0 * ones, 0 * ones)
    laws = AreaLaws(coefficients, 10.3 * ones, errors, 0 * ones, slope=ones, spread=0.4 * ones)
    start = time.process_time()
    simulate_area(one_area, np.arange(count), x, laws, scale, _INDICATORS, rng)
    return (time.process_time() - start) * _AREAS * _DRAWS / draws


def run(repeats: int, only: str) -> None:
    title = f"Seven indicators in {_AREAS:,} areas, from {_DRAWS:,} draws: whole commands, run once, in CPU seconds."
    print_heading(title, "households", "`fit unit`", "peak MB", "simulating every household", "ratio")
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate_households(np.repeat(np.arange(_AREAS), 10), rng).to_csv(folder / "survey.csv", index=False)
        command = [*SAE_STAN, "fit", "unit", "survey.csv", "--formula", f"income ~ {' + '.join(_COVARIATES)}"]
        command += ["--area", "area", "--census", "census.csv", "--census-weight", "people", "--transform", "log-shift"]
        command += ["--indicators", ",".join(_INDICATORS.names), "--threshold", str(_INDICATORS.line)]
        command += ["--engine", "embedded", "--seed", "1", "--out", "run", "--overwrite"]
        for rows in (rows for rows in (1_000_000, 5_000_000) if only in str(rows)):
            write_census(folder / "census.csv", rows, rng)
            cost = cost_of(command, folder)
            brute_force = brute_force_seconds(rows, rng)
            print_row(f"{rows:,}", cost.cpu, cost.megabytes, brute_force, brute_force / cost.cpu)
