"""The result folder's format. Every later release must open every version written here."""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.errors import InputError, some
from sae_stan.results.csv_text import column_kind, csv_bytes, exact_bytes, read_exact
from sae_stan.results.draws import Draws
from sae_stan.results.migration import from_version_1
from sae_stan.results.result import Result
from sae_stan.results.safe_writing import RUN_FILE

FORMAT_VERSION = 2
_DRAWS_FILE = "draws.nc"
_PROGRAM_FILE = "model.stan"
_ORIGINALS_FILE = "originals.zip"  # the tables that are loaded; the CSV files beside it are for people


def write_folder(folder: Path, result: Result) -> None:
    tables = {"estimates": result.estimates, "parameters": result.parameters, **result.tables}
    with zipfile.ZipFile(folder / _ORIGINALS_FILE, "w") as originals:
        for name, table in tables.items():
            (folder / f"{name}.csv").write_bytes(csv_bytes(table))
            originals.writestr(zipfile.ZipInfo(f"{name}.csv"), exact_bytes(table), zipfile.ZIP_DEFLATED, 1)
    result.draws.write(folder / _DRAWS_FILE)
    (folder / _PROGRAM_FILE).write_text(result.program, encoding="utf-8", newline="\n")
    for name, content in result.attachments.items():
        (folder / name).write_bytes(content)
    record = {
        "format_version": FORMAT_VERSION,
        **result.run,
        # Without the column types, a code such as 01001 or NA would not come back as it went out.
        "columns": {name: {column: column_kind(table[column]) for column in table} for name, table in tables.items()},
        "attachments": list(result.attachments),
        "files": {path.name: _file_digest(path) for path in sorted(folder.iterdir())},
    }
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / RUN_FILE).write_text(text + "\n", encoding="utf-8", newline="\n")


def read_folder(source: str | os.PathLike[str]) -> tuple[Result, list[str]]:
    """What `write_folder` was given, and any notices on reading it. Nothing is unpickled or evaluated."""
    folder = Path(source).expanduser()
    if not (folder / RUN_FILE).is_file():
        raise InputError(f"{source} is not a result folder: it has no {RUN_FILE}.")
    try:
        run = json.loads((folder / RUN_FILE).read_bytes())
        version = run.pop("format_version")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{source} has format version {version}, and this sae-stan reads up to {FORMAT_VERSION}. "
                "Upgrade sae-stan to open it."
            )
        return _read(_Files(folder, str(source), run.pop("files")), run, version)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, zipfile.BadZipFile) as error:
        raise _damaged(source, f"it cannot be read as {RUN_FILE} describes it ({error})") from error


@dataclass(frozen=True)
class _Files:
    folder: Path
    name: str
    digests: Mapping[str, str]

    def as_written(self, name: str) -> bytes | None:
        """A file's content, if nothing but its line ends has changed."""
        path = self.folder / name
        if path.name != name or not path.is_file():
            return None
        content = path.read_bytes()
        for line_end in (b"\n", b"\r\n", b"\r"):
            restored = content if line_end == b"\n" else content.replace(line_end, b"\n")
            if hashlib.sha256(restored).hexdigest() == self.digests[name]:
                return restored
        return None

    def require(self, name: str) -> bytes:
        content = self.as_written(name)
        if content is None:
            raise _damaged(self.name, f"{name} is missing or has changed since it was written")
        return content


def _read(files: _Files, run: dict[str, Any], version: int) -> tuple[Result, list[str]]:
    absent = {"family", "model", "options", "diagnostics", "converged", "quantities"} - run.keys()
    if absent:
        raise KeyError(min(absent))
    columns = run.pop("columns")
    notices = []
    if version == 1:
        contents = {name: files.require(f"{name}.csv") for name in columns}
    else:
        with zipfile.ZipFile(io.BytesIO(files.require(_ORIGINALS_FILE))) as originals:
            contents = {name: originals.read(f"{name}.csv") for name in columns}
        changed = [f"{name}.csv" for name in columns if files.as_written(f"{name}.csv") is None]
        if changed:
            notices.append(
                f"{files.name}: {some(changed)} changed or went after the fit was saved, perhaps in a spreadsheet. "
                "The original values are used."
            )
    tables = {name: read_exact(content, columns[name]) for name, content in contents.items()}
    estimates = tables.pop("estimates")
    parameters = tables.pop("parameters")
    draws = Draws.read(files.require(_DRAWS_FILE))
    if "label" in estimates:
        labels = list(estimates.drop_duplicates("area").set_index("area")["label"][list(draws.keys.areas)])
        draws = replace(draws, keys=replace(draws.keys, labels=labels))
    attachments = {name: files.require(name) for name in run.pop("attachments", ())}
    program = files.require(_PROGRAM_FILE).decode()
    run["notices"] = [*run["notices"], *notices]
    result = Result(estimates, parameters, tables, run, program, draws, attachments)
    return from_version_1(result) if version == 1 else result, notices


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


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _damaged(source: object, reason: str) -> InputError:
    return InputError(f"The result folder {source} is damaged: {reason}. Restore it from a copy, or fit again.")
