"""Write a folder whole or not at all, and never over somebody's files."""

from __future__ import annotations

import itertools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from sae_stan.engines.files import is_held, patiently
from sae_stan.errors import InputError, RunError, some

RUN_FILE = "run.json"
REPORT_FILE = "report.html"
WORKBOOK_FILE = "results.xlsx"
STAGING_PREFIX = ".sae-stan-"
LEFT_BY_FILE_BROWSERS = {".DS_Store", "Thumbs.db", "desktop.ini"}
_OFFICE_LOCKS = ("~$", ".~lock.")  # the files that Excel and LibreOffice keep beside an open one


@dataclass(frozen=True)
class FolderKind:
    flag: str
    holds: str  # in words
    example: str
    # The files that we wrote there. It may raise whatever reading a damaged record raises.
    own_files: Callable[[Path], set[str]]


def _result_files(path: Path) -> set[str]:
    run = json.loads((path / RUN_FILE).read_bytes())
    return {RUN_FILE, REPORT_FILE, WORKBOOK_FILE, *run["files"]} if "format_version" in run else set()


RESULT = FolderKind("--out", "result", "run", _result_files)


def check_destination(out: str | os.PathLike[str], overwrite: bool, kind: FolderKind = RESULT) -> Path:
    """Refuse now, before any sampling, a folder that could not be written afterwards."""
    path = _checked(out, overwrite, kind)
    if path.exists():
        _require_closed(path, out, kind)
    return path


def write_whole(path: Path, content: bytes) -> None:
    """Write one file, whole or not at all."""
    staging = _sibling(path)
    try:
        staging.write_bytes(content)
    except BaseException as error:
        _discard(staging)
        if isinstance(error, OSError):
            raise RunError(f"Could not write {path}: {error.strerror}.") from error
        raise
    _move_in(staging, path, lambda: patiently(lambda: staging.replace(path)))


def _require_replaceable(path: Path, out: object, overwrite: bool, kind: FolderKind) -> None:
    if not path.is_dir():
        raise InputError(f"{out} is a file. {kind.flag} names a folder.")
    if path == Path.cwd().resolve():
        raise InputError(
            f"{out} is the working folder. {kind.flag} names a folder of its own, such as {kind.flag} {kind.example}."
        )
    names = {entry.name for entry in path.iterdir()} - LEFT_BY_FILE_BROWSERS
    present = {name for name in names if not name.startswith(_OFFICE_LOCKS)}
    if not present:
        return
    try:
        ours = kind.own_files(path)
    except (OSError, ValueError, KeyError, TypeError):
        ours = set()
    foreign = present - ours
    if foreign:
        raise InputError(
            f"{out} holds files that are not part of a {kind.holds} ({some(sorted(foreign))}), "
            f"so it is never replaced. Choose another {kind.flag}."
        )
    if not overwrite:
        raise InputError(
            f"{out} holds an earlier {kind.holds}. Pass --overwrite to replace it, or choose another {kind.flag}."
        )


@contextmanager
def whole_folder(out: str | os.PathLike[str], overwrite: bool, kind: FolderKind = RESULT) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `out` if the block ends well.

    A finished folder is never deleted: if it cannot take that place, it is kept beside it, and the error names it.
    """
    path = _checked(out, overwrite, kind)  # a file that was opened during the fit must not cost its result
    new_parents = [parent for parent in path.parents if not parent.exists()]
    staging = _sibling(path)
    try:
        staging.mkdir(parents=True)
        yield staging
    except BaseException as error:
        _discard(staging)
        for parent in new_parents:
            with suppress(OSError):
                parent.rmdir()  # only if it is still empty
        if isinstance(error, OSError):
            raise RunError(f"Could not write {out}: {error.strerror or error}. Nothing there was changed.") from error
        raise
    _move_in(staging, path, lambda: _replace_folder(staging, path, out, overwrite, kind))


def _replace_folder(staging: Path, path: Path, out: object, overwrite: bool, kind: FolderKind) -> None:
    earlier = _sibling(path)
    try:
        if path.exists():
            _require_replaceable(path, out, overwrite, kind)  # another run may have finished meanwhile
            patiently(lambda: path.rename(earlier))
        patiently(lambda: staging.rename(path))
    except BaseException as error:
        if earlier.exists():
            try:
                earlier.rename(path)
            except OSError:
                error.add_note(f"The earlier result is in {_keep(earlier, path, 'earlier')}.")
        raise
    _discard(earlier)


def _move_in(finished: Path, path: Path, move: Callable[[], None]) -> None:
    try:
        move()
    except InputError as error:
        raise InputError(f"{error} The new result is kept in {_keep(finished, path, 'new')}.") from None
    except OSError as error:
        cause = " Excel or a virus scanner may have a file open." if is_held(error) else ""
        kept = f"The new result is kept in {_keep(finished, path, 'new')}."
        sentences = [
            f"Could not write {path}: {error.strerror or error}.{cause}",
            kept,
            *getattr(error, "__notes__", ()),
        ]
        raise RunError(" ".join(sentences)) from error
    except BaseException:
        _discard(finished)
        raise


def _keep(hidden: Path, path: Path, word: str) -> Path:
    """Give a hidden file or folder a visible name beside `path`, and return where it then is."""
    stem, suffix = (path.name, "") if hidden.is_dir() else (path.stem, path.suffix)
    endings = itertools.chain([word], (f"{word}-{number}" for number in itertools.count(2)))
    kept = next(name for name in (path.with_name(f"{stem}-{end}{suffix}") for end in endings) if not name.exists())
    with suppress(OSError):
        return hidden.rename(kept)
    try:  # what holds a file against renaming still lets it be read
        (shutil.copytree if hidden.is_dir() else shutil.copyfile)(hidden, kept)
    except OSError as error:
        if not isinstance(error, FileExistsError):
            _discard(kept)
        return hidden
    _discard(hidden)
    return kept


def _discard(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _checked(out: str | os.PathLike[str], overwrite: bool, kind: FolderKind) -> Path:
    try:
        path = Path(out).expanduser().resolve()
        if path.exists():
            _require_replaceable(path, out, overwrite, kind)
        nearest = next((parent for parent in path.parents if parent.exists()), None)
        if nearest is None:
            raise InputError(f"Cannot write to {out}: there is no such drive or share. Choose another {kind.flag}.")
        probe = _sibling(nearest / path.name)
        probe.mkdir()
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write to {out}: {reason}. Choose another {kind.flag}.") from error
    with suppress(OSError):
        probe.rmdir()
    return path


def _require_closed(path: Path, out: object, kind: FolderKind) -> None:
    """Windows cannot replace a folder while a file in it is open."""
    for file in path.iterdir():
        is_open = file.name.startswith(_OFFICE_LOCKS)
        if not is_open and file.is_file() and os.access(file, os.W_OK):
            try:
                file.open("r+b").close()
            except OSError as error:
                is_open = is_held(error)
        if is_open:
            name = file.name.removeprefix("~$").removeprefix(".~lock.").removesuffix("#")
            stale = f" If it is closed, delete {file.name}." if name != file.name else ""
            raise InputError(
                f"{name} in {out} is open in another program. Close it, or choose another {kind.flag}.{stale}"
            )


def _sibling(path: Path) -> Path:
    return path.with_name(f"{STAGING_PREFIX}{uuid.uuid4().hex[:12]}")
