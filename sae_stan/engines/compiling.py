"""Compile a program with CmdStan, and make sure that the executable starts."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sae_stan.engines.base import BuildError
from sae_stan.engines.finding_cmdstan import EXECUTABLE_SUFFIX, Installation
from sae_stan.engines.processes import supervised

# cmdstanpy changes the working folder while it compiles. In this process, that would misplace every relative path
# that another thread reads or writes meanwhile.
_COMPILE = """
import json, logging, sys, cmdstanpy
logging.disable()
try:
    cmdstanpy.compile_stan_file(sys.argv[1], cpp_options=json.loads(sys.argv[2]))
except (ValueError, RuntimeError) as error:
    sys.exit(str(error))
"""
_TELLING = re.compile(r"error[: ](?!during)|Exception:|not found|No such file|No space", re.IGNORECASE)


def compile_program(source: Path, cpp_options: Mapping[str, Any], installation: Installation) -> Path:
    command = [sys.executable, "-P", "-c", _COMPILE, str(source), json.dumps(dict(cpp_options))]
    log = supervised(lambda: _failure(command, installation), source.stem)
    if log is not None:
        raise BuildError(
            f"CmdStan could not compile the program: {first_error(log) or _last_line(log)} "
            "Check the C++ compiler, or pass --engine embedded."
        )
    return source.with_suffix(EXECUTABLE_SUFFIX)


def require_starts(executable: Path, installation: Installation) -> None:
    log = _failure([str(executable), "info"], installation)
    if log is not None:
        raise BuildError(
            f"CmdStan's compiled program cannot start: {_last_line(log).rstrip('.')}. A policy may forbid it, or the "
            f"TBB library may be missing: run `make build` in {installation.path}, or pass --engine embedded."
        )


def first_error(log: str) -> str:
    """The line of a long log that says what went wrong."""
    return next((line.strip()[:300] for line in log.splitlines() if _TELLING.search(line)), "")


def _last_line(log: str) -> str:
    return log.strip().splitlines()[-1][-300:]


def _failure(command: list[str], installation: Installation) -> str | None:
    """What a command printed, if it failed."""
    # Windows finds the TBB library by the PATH. cmdstanpy adds the same folder before it samples.
    tbb = os.environ.get("STAN_TBB") or str(installation.path / "stan" / "lib" / "stan_math" / "lib" / "tbb")
    environment = os.environ | {
        "CMDSTAN": str(installation.path),
        "MAKE": installation.make,
        "PATH": os.pathsep.join([os.environ.get("PATH", os.defpath), tbb]),
    }
    try:
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        return str(error)
    if done.returncode == 0:
        return None
    return done.stderr.strip() or done.stdout.strip() or f"it ended with status {done.returncode}"
