"""One executable for each program, set of flags and CmdStan, built once under a lock."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import filelock
import platformdirs

from sae_stan.engines.base import BuildError
from sae_stan.engines.files import patiently
from sae_stan.engines.finding_cmdstan import EXECUTABLE_SUFFIX, Installation

_FAILURE_SECONDS = 24 * 3600  # its cause may pass unseen, as a full disk does


def cache_folder() -> Path:
    return Path(os.environ.get("SAE_STAN_CACHE") or platformdirs.user_cache_dir("sae-stan")).absolute()


def temporary_root(without: str) -> Path | None:
    """The temporary folder or, if its path has one of these characters, another that can be written to."""
    usual = Path(tempfile.gettempdir())
    if set(without).isdisjoint(str(usual)):
        return usual
    shared = os.environ.get("PROGRAMDATA", "") if os.name == "nt" else "/tmp"
    for folder in (cache_folder(), Path(shared)):
        if set(without).isdisjoint(str(folder)) and folder.is_absolute() and os.access(folder, os.W_OK):
            return folder
    return None


def cache_key(program: str, flags: Mapping[str, object], installation: Installation) -> str:
    # The path counts because an executable links against libraries inside its CmdStan.
    ingredients = [program, flags, installation.version, installation.local_flags, str(installation.path)]
    return hashlib.sha256(json.dumps(ingredients, sort_keys=True).encode()).hexdigest()[:32]


def cached_executable(key: str, build: Callable[[Path], Path], on_damage: Callable[[str], None]) -> Path:
    """Return the entry for `key`. If it is absent or damaged, `build` makes one in the folder it is given."""
    entry = cache_folder() / key
    executable = entry / f"model{EXECUTABLE_SUFFIX}"
    if _is_whole(executable):
        return executable
    staging = entry.with_suffix(".building")
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(entry.with_suffix(".lock")):
            if _is_whole(executable):  # another process built it while this one waited
                return executable
            if entry.exists():
                on_damage(f"The compiled program in {entry} is damaged, and is being rebuilt.")
                shutil.rmtree(entry)
            shutil.rmtree(staging, ignore_errors=True)  # left by a killed build
            try:
                (staging / "whole").mkdir(parents=True)
                built = build(staging)
                placed = staging / "whole" / executable.name
                patiently(lambda: built.replace(placed))
                placed.with_name("sha256").write_text(_digest(placed))
                patiently(lambda: placed.parent.replace(entry))
            finally:
                shutil.rmtree(staging, ignore_errors=True)
    except (OSError, NotImplementedError) as error:  # filelock raises the second on a share with no locks
        reason = getattr(error, "strerror", None) or error
        raise BuildError(
            f"Cannot write to the cache {entry.parent}: {reason}. Set SAE_STAN_CACHE to another folder."
        ) from error
    return executable


class FailedBuild:
    """Why these tools last failed to compile, so that `auto` need not wait for the same failure in every fit."""

    def __init__(self, flags: Mapping[str, object], installation: Installation) -> None:
        # A compiler that is installed or replaced since then deserves a new trial.
        names = [installation.make, *(installation.compiler or "g++ clang++").split()]
        tools = filter(None, (shutil.which(name, path=installation.environment["PATH"]) for name in names))
        identity = str([(tool, Path(tool).stat().st_mtime_ns) for tool in tools])
        self._record = cache_folder() / f"{cache_key(identity, flags, installation)}.failed"

    def cause(self) -> str | None:
        try:
            if time.time() - self._record.stat().st_mtime > _FAILURE_SECONDS:
                return None
            cause = self._record.read_text(encoding="utf-8", errors="replace")
        except OSError:
            return None
        return f"{cause} That was an earlier compile; `sae-stan doctor` or --engine cmdstan tries again."

    def remember(self, cause: str) -> None:
        with suppress(OSError):
            self._record.write_text(cause, encoding="utf-8")

    def forget(self) -> None:
        with suppress(OSError):
            self._record.unlink()


def discard_executable(key: str) -> None:
    shutil.rmtree(cache_folder() / key, ignore_errors=True)


def _is_whole(executable: Path) -> bool:
    try:
        recorded = executable.with_name("sha256").read_bytes()
        return os.access(executable, os.X_OK) and recorded == _digest(executable).encode()
    except OSError:
        return False


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
