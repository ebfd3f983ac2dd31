"""The folder of --save-stan: a fit's programs and data, as CmdStan takes them."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from sae_stan import resources
from sae_stan.engines.base import Sampling
from sae_stan.errors import InputError
from sae_stan.families.contract import Problem
from sae_stan.fitting.programs import no_plain_program, render, render_plain
from sae_stan.results.csv_text import csv_bytes
from sae_stan.results.layout import Layout
from sae_stan.results.safe_writing import FolderKind, check_destination, whole_folder

_RECORD = "checksums.json"


def _unchanged_files(path: Path) -> set[str]:
    """A program that its user has edited is theirs, and is never replaced."""
    recorded = dict(json.loads((path / _RECORD).read_bytes())["sae-stan"])
    present = (file for file in path.iterdir() if file.name in recorded and file.is_file())
    return {_RECORD, *(file.name for file in present if _digest(file) == recorded[file.name])}


_KIND = FolderKind("--save-stan", "set of Stan files as it was saved", "stan", _unchanged_files)


@dataclass(frozen=True)
class StanRun:
    """What Stan was last given."""

    problem: Problem
    sampling: Sampling


def check_stan_folder(folder: str | os.PathLike[str], overwrite: bool, result: str | os.PathLike[str] | None) -> None:
    path = check_destination(folder, overwrite, _KIND)
    out = None if result is None else Path(result).expanduser().resolve()
    if out is not None and (path.is_relative_to(out) or out.is_relative_to(path)):
        raise InputError(
            "--save-stan and --out need separate folders, neither inside the other. A result is made to be passed "
            "on, and Stan's data can be the survey's own records."
        )


def write_stan_folder(out: str | os.PathLike[str], overwrite: bool, run: StanRun) -> str:
    """Returns a notice of what was written."""
    problem = run.problem
    plain = problem.plain() if problem.model.plain and problem.plain else None
    with whole_folder(out, overwrite, _KIND) as folder:
        _write_text(folder / "model.stan", render(problem.model, problem.variant))
        _write_data(folder / "data.json", problem.stan_data)
        if plain:
            _write_text(folder / "plain.stan", render_plain(problem.model, problem.variant, plain.extras))
            _write_data(folder / "plain.json", plain.data)
            (folder / "area_mean.csv").write_bytes(
                csv_bytes(_area_mean_rows(problem.layout, "incomes" in plain.extras))
            )
        _write_text(folder / "README.txt", _read_me(run, plain.names if plain else None))
        digests = {file.name: _digest(file) for file in sorted(folder.iterdir())}
        _write_text(folder / _RECORD, json.dumps({"sae-stan": digests}, indent=2))
    saved = f"Stan's files are in {out}. Their data can be the survey's own records, so keep them as safe."
    return saved if plain else f"{saved} {no_plain_program(problem.model)}"


def _area_mean_rows(layout: Layout, of_incomes: bool) -> pd.DataFrame:
    """Every category's share, and otherwise the first quantity alone."""
    shares = [quantity.name for quantity in layout.quantities if quantity.kind == "share"]
    table = layout.keys.labelled(layout.keys.table(["mean"] if of_incomes else shares or layout.names[:1]))
    table.insert(0, "name", [f"area_mean[{row + 1}]" for row in range(len(table))])
    return table


def _read_me(run: StanRun, names: Mapping[str, Sequence[str]] | None) -> str:
    text = (resources.TEMPLATES / "plain" / "README.txt.j2").read_text(encoding="utf-8")
    template = jinja2.Template(text, undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    return template.render(model=run.problem.model, sampling=run.sampling, names=names)


def _write_text(path: Path, text: str) -> None:
    path.write_text(text, encoding="utf-8", newline="\n")


def _write_data(path: Path, data: Mapping[str, Any]) -> None:
    from cmdstanpy import write_stan_json  # slow to import

    write_stan_json(str(path), data)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
