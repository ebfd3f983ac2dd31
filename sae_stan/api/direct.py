"""`sae_stan.direct`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Unpack

import pandas as pd

from sae_stan.errors import InputError
from sae_stan.options.commands import DirectOptions
from sae_stan.options.declaring import Source
from sae_stan.options.reading import Reading, ReadOptions
from sae_stan.progress import Progress
from sae_stan.results.csv_text import csv_bytes
from sae_stan.results.safe_writing import write_whole
from sae_stan.survey.direct import COLUMNS, DirectTable, estimate_directly
from sae_stan.tables.inputs import Inputs

_OTHER_FORMATS = (".xlsx", ".xls", ".parquet", ".dta", ".sav", ".sas7bdat", ".rds", ".gz", ".zip")


def direct(
    data: Source,
    *,
    response: str,
    area: str | Sequence[str],
    weight: str,
    time: str | None = None,
    strata: str | None = None,
    cluster: str | Sequence[str] | None = None,
    fpc: str | Sequence[str] | None = None,
    lonely: str | None = None,
    replicates: str | None = None,
    method: str | None = None,
    rho: float | None = None,
    multipliers: Source | None = None,
    centre: str | None = None,
    where: Mapping[str, object] | Sequence[str] | str = (),
    drop_missing: bool = False,
    out: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    **reading: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Design-based means or shares for each area, with their standard errors.

    The frame has the columns of `area` and `time`, and then `estimate`, `se`, `n`, `clusters`, `deff` and
    `effective_n`. Its `attrs` hold the `notices`, and the `next_command` to run. docs/surveys.md has the formulas.

    Args:
        data: One row a respondent.
        response: A numeric column, or an expression such as `I(smokes == 1)`.
        area: The column of area codes, or several that name an area together.
        weight: The column of survey weights.
        time: The column of periods, for an estimate in each.
        strata: The column of strata.
        cluster: The column of first-stage units, or the columns of two stages. Codes are read within strata.
        fpc: For each stage, the column that counts the units that the sample was drawn from.
        lonely: What a stratum with one cluster adds: "adjust", "average" or "certainty".
        replicates: The start of the names of the replicate weights, in place of the four options above.
        method: How they were made: "brr", "fay", "jk1", "jkn", "sdr" or "bootstrap".
        rho: Fay's coefficient.
        multipliers: For "jkn", a table with the columns `replicate` and `multiplier`.
        centre: Replicates are measured from the "estimate" (the default), or from the mean of the "replicates".
        where: Rows outside it leave the estimates, and stay in the design.
        drop_missing: Do the same with rows that lack a response, an area or a period.
        out: A CSV file to write. Only an earlier table of direct estimates is ever replaced.
        quiet: Print no notices.
    """
    options = DirectOptions(**{name: value for name, value in locals().items() if name != "reading"})
    path = None if out is None else _check_output(out)
    inputs = Inputs(Reading(**reading), drop_missing=drop_missing)
    estimates = estimate_directly(inputs, options)
    Progress(quiet).say(*inputs.notices)
    if path is not None:
        write_whole(path, csv_bytes(estimates.table))
    estimates.table.attrs = {"notices": inputs.notices, "next_command": _next_command(estimates, out)}
    return estimates.table


def _check_output(out: str | os.PathLike[str]) -> Path:
    path = Path(out).expanduser().resolve()
    if path.is_dir() or path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"--out names a CSV file, such as direct.csv, not {out}.")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"Cannot write to {out}: its folder is missing or read-only. Choose another --out.")
    if path.exists():
        header = b"not a plain file"
        if path.is_file():
            with path.open("rb") as file:
                header = file.readline(10_000)
        if header and not header.rstrip().endswith(",".join(COLUMNS).encode()):
            raise InputError(
                f"{out} is not an earlier table of direct estimates, so it is never replaced. Choose another --out."
            )
    return path


def _next_command(estimates: DirectTable, out: str | os.PathLike[str] | None) -> str:
    """The fit that suits these estimates. Variances from a few clusters are too noisy to be taken as they are."""
    table = estimates.table
    over_time = estimates.time is not None and table[estimates.time].nunique() > 1
    file = "direct.csv" if out is None else os.fspath(out)
    area = ["--area", ",".join(estimates.area)]
    if estimates.is_rate and not over_time:
        words = ["prevalence", file, "--formula", "I(estimate * effective_n) ~ 1", *area, "--trials", "effective_n"]
        words += ["--drop-missing"] if table["estimate"].isna().any() else []
    else:
        words = ["area", file, "--formula", "estimate ~ 1", *area, "--se", "se", "--smooth-variances", "n"]
        words += ["--time", str(estimates.time)] if over_time else []
        words += ["--transform", "arcsine"] if estimates.is_rate else []
    # Double quotes work in cmd.exe too.
    return " ".join(word if re.fullmatch(r"[\w./,:-]+", word) else f'"{word}"' for word in ["sae-stan", "fit", *words])
