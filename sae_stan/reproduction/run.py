"""Run one reproduction: `sae-stan reproduce`."""

from __future__ import annotations

import io
import os
import warnings
from pathlib import Path

import pandas as pd

from sae_stan.batch.ledger import open_ledger
from sae_stan.errors import ConvergenceWarning, InputError
from sae_stan.options.fitting import Settings
from sae_stan.progress import Progress
from sae_stan.reproduction import TARGETS, cahoy, goyal, jo, nandram, simulations
from sae_stan.reproduction.findings import COLUMNS, Findings
from sae_stan.results.csv_text import csv_bytes

_STEPS = dict(
    zip(
        TARGETS,
        (goyal.corn, goyal.aagis, jo.bmd, cahoy.sources, nandram.integration, simulations.simulations),
        strict=True,
    )
)
_ONLY_FOR = {
    **dict.fromkeys(("data", "formula", "area"), ("sources", "integration")),
    "nonprob": ("integration",),
    **dict.fromkeys(("full", "replicates", "jobs", "scheduler"), ("simulations",)),
}


def reproduce(
    target: str,
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    data: str | os.PathLike[str] | None = None,
    nonprob: str | os.PathLike[str] | None = None,
    formula: str | None = None,
    area: str | None = None,
    full: bool = False,
    replicates: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    seed: int = 1,
    engine: str = "embedded",
    quiet: bool = False,
) -> pd.DataFrame:
    """Repeat a paper's analysis, and set each printed value beside ours with a verdict.

    Args:
        target: `"corn"`, `"aagis"`, `"bmd"`, `"sources"`, `"integration"` or `"simulations"`.
        out: A folder for comparison.csv and the paper's tables and figures.
        overwrite: Replace a reproduction in `out` that was run with other options.
        data: For `sources` and `integration`, a file to use instead of the simulated example.
        nonprob: For `integration`, the non-probability sample that goes with `data`.
        formula: The formula for those files.
        area: Their column of area codes.
        full: For `simulations`, as are the next three: see `simulate`.
        replicates: Data sets for each scenario.
        jobs: The number of local processes.
        scheduler: The address of a Dask scheduler.
        seed: Fixes every number.
        engine: `"embedded"`, `"cmdstan"` or `"auto"`.
        quiet: Print no progress or notices.
    """
    if target not in _STEPS:
        raise InputError(f"There is no target '{target}'. Choose from {', '.join(TARGETS)}.")
    Settings(engine=engine, seed=seed)  # checks them
    files = {"data": data, "nonprob": nonprob, "formula": formula, "area": area}
    study = {"full": full, "replicates": replicates, "jobs": jobs, "scheduler": scheduler}
    for name, value in (files | study).items():
        if value and target not in _ONLY_FOR[name]:
            raise InputError(f"--{name} applies to {' and '.join(_ONLY_FOR[name])}, not to {target}.")
    with open_ledger(out, {"target": target, "engine": engine, "full": full, **files}, seed, overwrite) as ledger:
        folder = None if out is None else Path(out).resolve()
        findings = Findings(
            seed, engine, Progress(quiet), folder, data, nonprob, formula, area, study | {"overwrite": overwrite}
        )
        _STEPS[target](findings)
        comparison = pd.DataFrame(findings.rows, columns=COLUMNS).sort_values("table", kind="stable", ignore_index=True)
        for name, table in {"comparison": comparison, **findings.tables}.items():
            ledger.write(f"{name}.csv", csv_bytes(table))
        for name, figure in findings.figures.items() if out is not None else ():
            figure.savefig(image := io.BytesIO(), format="png", dpi=130)
            ledger.write(f"{name}.png", image.getvalue())
        ledger.write("notices.txt", "".join(f"{notice}\n" for notice in findings.notices).encode())
    findings.progress.say(*findings.notices)
    comparison.attrs["not_converged"] = sorted(findings.unsound)
    if findings.unsound:
        warnings.warn(
            f"These models failed their checks: {', '.join(sorted(findings.unsound))}.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return comparison
