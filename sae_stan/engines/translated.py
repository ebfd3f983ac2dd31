"""Programs that were translated for the embedded engine when the wheel was built.

On Windows stanli starts `stanli-compile.exe` to translate each program, which a policy may forbid. With the
translation at hand it starts nothing.
"""

from __future__ import annotations

import hashlib
import zipfile
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

ARCHIVE = Path(__file__).with_name("translated.zip")  # in a wheel, never in a checkout


def write_archive(programs: Iterable[str], path: Path) -> None:
    import stanli

    with zipfile.ZipFile(path, "w") as archive:
        archive.comment = version("stanli").encode()
        for program in sorted(set(programs)):
            # An entry made by hand has a fixed date, so that two builds give the same wheel.
            archive.writestr(zipfile.ZipInfo(_entry(program)), stanli.stan_to_mir(program), zipfile.ZIP_DEFLATED)


def translation(program: str, *, any_version: bool = False) -> str | None:
    """None unless this very program was translated, by the installed stanli or with `any_version` by another."""
    try:
        with zipfile.ZipFile(ARCHIVE) as archive:
            if any_version or archive.comment.decode() == version("stanli"):
                return archive.read(_entry(program)).decode()
    except (OSError, KeyError, zipfile.BadZipFile):
        pass
    return None


def _entry(program: str) -> str:
    return hashlib.sha256(program.encode()).hexdigest()
