"""`sae-stan direct` on a large survey, against reading its file."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import SAE_STAN, cost_of, print_heading, print_row

_AREAS = 3000
_REPLICATES = 80
_BLOCK = 50_000
_METHODS = {
    "replicates": "--replicates rep --method sdr",
    "linearisation": "--strata stratum --cluster cluster --fpc clusters,people --lonely adjust",
}


def write_survey(path: Path, rows: int) -> None:
    """One block of rows, written again and again: the work depends on how many there are, not on their values."""
    rng = np.random.default_rng(1)
    cluster = rng.integers(0, 4 * _AREAS, _BLOCK)
    weight = rng.uniform(20, 200, _BLOCK).round(2)
    columns = {
        "county": np.char.zfill((cluster // 4).astype(str), 5),
        "stratum": cluster // 40,
        "cluster": cluster,
        "clusters": 400,
        "people": 5000,
        "income": rng.lognormal(10, 1, _BLOCK).round(),
        "weight": weight,
    }
    factors = rng.choice([0.293, 1, 1.707], (_REPLICATES, _BLOCK))
    columns |= {f"rep{k + 1}": (weight * factor).round(2) for k, factor in enumerate(factors)}
    header, body = pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").split("\n", 1)
    with path.open("w") as file:
        file.writelines([header, "\n", *[body] * (rows // _BLOCK)])


def run(repeats: int, only: str) -> None:
    columns = ("rows", "standard errors by", "`read_csv`", "`sae-stan direct`", "ratio", "peak MB")
    print_heading(f"{_AREAS:,} areas and {_REPLICATES} replicate weights: whole commands, in CPU seconds.", *columns)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        command = [*SAE_STAN, "direct", path, "--response", "income", "--area", "county", "--weight", "weight"]
        command += ["--out", Path(folder, "direct.csv")]
        reading = [sys.executable, "-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", path]
        for rows in (250_000, 1_000_000):
            write_survey(path, rows)
            plain = median(cost_of(reading).cpu for _ in range(repeats))
            for name in (name for name in _METHODS if only in name):
                costs = [cost_of([*command, *_METHODS[name].split()]) for _ in range(repeats)]
                ours = median(cost.cpu for cost in costs)
                print_row(f"{rows:,}", name, plain, ours, ours / plain, max(cost.megabytes for cost in costs))
