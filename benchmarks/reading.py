"""The reader against pandas.read_csv."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

from benchmarks.measure import print_heading, print_row
from sae_stan.tables.inputs import Inputs

_USED = ["tenure", "income", "score", "age", "weight"]


def survey(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "person": np.arange(1, rows + 1),
            "county": np.char.zfill(random.integers(1001, 4001, rows).astype(str), 5),
            "tenure": random.choice(["owner", "renter", "other"], rows),
            "income": random.lognormal(10, 1, rows).round(2),
            "score": random.normal(size=rows).round(6),
            "age": random.integers(18, 90, rows),
            "weight": random.uniform(1, 500, rows).round(4),
        }
    )


def reading_seconds(path: Path, columns: Sequence[str] = _USED, area: str = "county") -> float:
    """Read the file and take these columns from it, as a fit would."""
    start = time.process_time()
    table = Inputs().read("data", path)
    factors = [name for name in columns if table.is_factor(name)]
    table = table.complete(numbers=[name for name in columns if name not in factors], labels=factors, codes=[area])
    table.codes(area)
    for name in columns:
        (table.labels if name in factors else table.numbers)(name)
    return time.process_time() - start


def _pandas_seconds(path: Path) -> float:
    start = time.process_time()
    pd.read_csv(path)
    return time.process_time() - start


def run(repeats: int, only: str) -> None:
    columns = ("rows", "file MB", "`read_csv`", "sae-stan", "ratio", "peak MB", "with a footnote")
    print_heading("Reading a CSV file of seven columns, in CPU seconds.", *columns)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        for rows in (100_000, 1_000_000):
            survey(rows).to_csv(path, index=False)
            # In turns, so that a busy spell slows both alike.
            turns = [(_pandas_seconds(path), reading_seconds(path)) for _ in range(3 * repeats)]
            plain, ours = map(median, zip(*turns, strict=True))
            tracemalloc.start()
            reading_seconds(path)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            with path.open("a") as file:
                file.write("\nSource: simulated\n")
            print_row(f"{rows:,}", path.stat().st_size / 1e6, plain, ours, ours / plain, peak, reading_seconds(path))
