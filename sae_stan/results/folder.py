"""The result folder's format. Every later release must open every version written here."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.errors import InputError
from sae_stan.results.destination import RUN_FILE, csv_bytes
from sae_stan.results.draws import Draws

FORMAT_VERSION = 1
_DRAWS_FILE = "draws.nc"
_PROGRAM_FILE = "model.stan"
_DTYPES = {"text": str, "number": float, "integer": "int64", "count": "Int64"}


def write_folder(
    folder: Path, run: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], draws: Draws, program: str
) -> None:
    for name, table in tables.items():
        (folder / f"{name}.csv").write_bytes(csv_bytes(table))
    draws.write(folder / _DRAWS_FILE)
    (folder / _PROGRAM_FILE).write_text(program, encoding="utf-8", newline="\n")
    record = {
        "format_version": FORMAT_VERSION,
        **run,
        # Without the column types, a code such as 01001 or NA would not come back as it went out.
        "columns": {name: {column: _kind(table[column]) for column in table} for name, table in tables.items()},
        "files": {path.name: _digest(path) for path in sorted(folder.iterdir())},
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / RUN_FILE).write_text(text + "\n", encoding="utf-8", newline="\n")


def read_folder(source: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, pd.DataFrame], Draws, str]:
    """What `write_folder` was given. Nothing is unpickled or evaluated."""
    folder = Path(source).expanduser()
    if not (folder / RUN_FILE).is_file():
        raise InputError(f"{source} is not a result folder: it has no {RUN_FILE}.")
    try:
        run = json.loads((folder / RUN_FILE).read_bytes())
        written = run.pop("format_version")
        if written > FORMAT_VERSION:
            raise InputError(
                f"{source} has format version {written}, and this sae-stan reads up to {FORMAT_VERSION}. "
                "Upgrade sae-stan to open it."
            )
        files = run.pop("files")
        columns = run.pop("columns")
        for name in (_DRAWS_FILE, _PROGRAM_FILE, *(f"{table}.csv" for table in columns)):
            path = folder / name
            if path.name != name or not path.is_file() or _digest(path) != files[name]:
                raise _damaged(source, f"{name} is missing or has changed since it was written")
        absent = {"family", "model", "options", "diagnostics", "converged", "quantities"} - run.keys()
        if absent:
            raise KeyError(min(absent))
        tables = {name: _read_table(folder / f"{name}.csv", kinds) for name, kinds in columns.items()}
        return (run, tables, Draws.read(folder / _DRAWS_FILE), (folder / _PROGRAM_FILE).read_text(encoding="utf-8"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise _damaged(source, f"it cannot be read as {RUN_FILE} describes it ({error})") from error


def as_json(value: Any) -> Any:
    """A value as it comes back from run.json, so that a fit and its saved copy are equal."""
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [as_json(item) for item in value]
    if isinstance(value, np.generic):
        return as_json(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, pd.DataFrame):
        return "<data frame>"
    return value if value is None or isinstance(value, str | int) else str(value)


def _kind(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.Int64Dtype):
        return "count"
    return {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}.get(column.dtype.kind, "text")


def _read_table(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    # As text first: before version 3.1, pandas' own parser does not give back every digit.
    table = pd.read_csv(path, dtype=object, na_filter=False, encoding="utf-8")
    return pd.DataFrame({column: _from_text(table[column], kind) for column, kind in kinds.items()})


def _from_text(cells: pd.Series, kind: str) -> pd.Series:
    if kind == "boolean":
        return cells == "True"
    if kind in ("number", "count"):
        cells = cells.where(cells != "", "nan").astype(float)
    return cells.astype(_DTYPES[kind])


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _damaged(source: object, reason: str) -> InputError:
    return InputError(f"The result folder {source} is damaged: {reason}. Restore it from a copy, or fit again.")
