"""Write a folder whole or not at all, and never over somebody's files."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sae_stan.errors import InputError, RunError, some

RUN_FILE = "run.json"
REPORT_FILE = "report.html"
WORKBOOK_FILE = "results.xlsx"
STAGING_PREFIX = ".sae-stan-"
LEFT_BY_FILE_BROWSERS = {".DS_Store", "Thumbs.db", "desktop.ini"}


def check_destination(out: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse now, before any sampling, a folder that could not be written afterwards."""
    path = Path(out).expanduser().resolve()
    try:
        if path.exists():
            _require_replaceable(path, out, overwrite)
        probe = _sibling(next(parent for parent in path.parents if parent.exists()) / path.name)
        probe.mkdir()
        probe.rmdir()
    except OSError as error:
        raise InputError(f"Cannot write to {out}: {error.strerror}. Choose another --out.") from error
    return path


def write_whole(path: Path, content: bytes) -> None:
    """Write one file, whole or not at all."""
    staging = _sibling(path)
    try:
        staging.write_bytes(content)
        staging.replace(path)
    except OSError as error:
        raise RunError(f"Could not write {path}: {error.strerror}.") from error
    finally:
        staging.unlink(missing_ok=True)


def csv_bytes(table: Any) -> bytes:
    return str(table.to_csv(index=False, lineterminator="\n")).encode()


def _require_replaceable(path: Path, out: object, overwrite: bool) -> None:
    if not path.is_dir():
        raise InputError(f"{out} is a file. --out names a folder.")
    if path == Path.cwd().resolve():
        raise InputError(f"{out} is the working folder. --out names a folder of its own, such as --out run.")
    present = {entry.name for entry in path.iterdir()} - LEFT_BY_FILE_BROWSERS
    if not present:
        return
    try:
        run = json.loads((path / RUN_FILE).read_bytes())
        ours = {RUN_FILE, REPORT_FILE, WORKBOOK_FILE, *run["files"]} if "format_version" in run else set()
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    foreign = present - ours
    if foreign:
        raise InputError(
            f"{out} holds files that are not part of a result ({some(sorted(foreign))}), so it is never replaced. "
            "Choose another --out."
        )
    if not overwrite:
        raise InputError(f"{out} holds an earlier result. Pass --overwrite to replace it, or choose another --out.")


@contextmanager
def whole_folder(out: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `out` if the block ends well."""
    path = check_destination(out, overwrite)
    new_parents = [parent for parent in path.parents if not parent.exists()]
    staging = _sibling(path)
    earlier = _sibling(path)
    try:
        staging.mkdir(parents=True)
        yield staging
        if path.exists():
            _require_replaceable(path, out, overwrite)  # another run may have finished meanwhile
            path.rename(earlier)
        staging.rename(path)
    except OSError as error:
        raise RunError(f"Could not write {out}: {error.strerror or error}. Nothing there was changed.") from error
    finally:
        if earlier.exists() and not path.exists():
            earlier.rename(path)
        shutil.rmtree(staging, ignore_errors=True)
        shutil.rmtree(earlier, ignore_errors=True)
        for parent in new_parents:
            with suppress(OSError):
                parent.rmdir()  # succeeds only if the write failed and left it empty


def _sibling(path: Path) -> Path:
    return path.with_name(f"{STAGING_PREFIX}{uuid.uuid4().hex[:12]}")
