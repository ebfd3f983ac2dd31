"""Time the reader against pandas.read_csv: python benchmarks/reading.py [ROWS ...]"""

from __future__ import annotations

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sae_stan.tables.inputs import Inputs

NUMBERS = ["income", "score", "age", "weight"]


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


def read_and_use(path: Path) -> None:
    """Read the file and take every column but `person`, as a fit would."""
    table = Inputs().read("data", path).complete(numbers=NUMBERS, labels=["tenure"], codes=["county"])
    table.codes("county")
    for name in ["tenure", *NUMBERS]:
        (table.labels if table.is_factor(name) else table.numbers)(name)


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(sizes: list[int]) -> None:
    print(f"pandas {pd.__version__}; median CPU seconds of 9 runs, and of 1 with footnotes")
    print("rows\tfile MB\tread_csv\tsae-stan\tratio\tpeak MB\twith footnotes")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey.csv")
        for rows in sizes:
            survey(rows).to_csv(path, index=False)
            job = partial(read_and_use, path)
            # In turns, so that a busy spell slows both alike.
            turns = [(cpu_seconds(partial(pd.read_csv, path)), cpu_seconds(job)) for _ in range(9)]
            plain, ours = np.median(turns, axis=0)
            size, peak = path.stat().st_size / 1e6, peak_megabytes(job)
            with path.open("a") as file:
                file.write("\nSource: simulated\n")
            noted = cpu_seconds(job)
            print(f"{rows}\t{size:.0f}\t{plain:.3f}\t{ours:.3f}\t{ours / plain:.2f}\t{peak:.0f}\t{noted:.2f}")


if __name__ == "__main__":
    main([int(rows) for rows in sys.argv[1:]] or [100_000, 1_000_000])
