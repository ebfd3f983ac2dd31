"""Compile a program with CmdStan, and make sure that the executable starts."""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sae_stan.engines.base import BuildError
from sae_stan.engines.cache import temporary_root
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
_SHORTAGE = re.compile(r"No space|Killed|out of memory", re.IGNORECASE)
# From the most telling to the least. A linker's "error: ld returned 1" comes after the line that gives its cause.
_CAUSES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        _SHORTAGE.pattern,
        r"undefined reference|cannot find -l",
        r"error[: ](?!during)|Exception:|not found|No such file",
    )
]
_REJECTED_BY_STANC = re.compile(r"(?:Semantic|Syntax) error.*?(?:-{20,}.*?-{20,})\s*([^\n]*)", re.DOTALL)


class RejectedProgram(BuildError):
    """stanc refused this one program, which says nothing about the C++ tools."""


def compile_program(source: Path, cpp_options: Mapping[str, Any], installation: Installation) -> Path:
    command = [sys.executable, "-P", "-c", _COMPILE, str(source), json.dumps(dict(cpp_options))]
    # make cannot take a space in a path, so cmdstanpy then builds a copy in the temporary folder.
    environment = installation.environment | {"TMPDIR": str(temporary_root(without=" ~") or tempfile.gettempdir())}
    log = supervised(lambda: _failure(command, environment), source.stem)
    if log is None:
        return source.with_suffix(EXECUTABLE_SUFFIX)
    rejection = _REJECTED_BY_STANC.search(log)
    if rejection:
        raise RejectedProgram(
            f"CmdStan {installation.version} does not accept the program: {rejection[1]} "
            "Install a later CmdStan, or pass --engine embedded."
        )
    remedy = "Check the C++ compiler" + (f" that CXX names, {os.environ['CXX']}" if os.environ.get("CXX") else "")
    if _SHORTAGE.search(log):
        remedy = "A compile needs up to 3 GB of memory, and some disk space. Free some"
    raise BuildError(
        f"CmdStan could not compile the program: {(first_error(log) or last_lines(log)).rstrip('.')}. "
        f"{remedy}, or pass --engine embedded."
    )


def require_starts(executable: Path, installation: Installation) -> None:
    log = _failure([str(executable), "info"], installation.environment)
    if log is not None:
        raise BuildError(
            f"CmdStan's compiled program cannot start: {last_lines(log).rstrip('.')}. A policy may forbid it, or the "
            f"TBB library may be missing: run `make build` in {installation.path}, or pass --engine embedded."
        )


def first_error(log: str) -> str:
    """The line of a long log that says what went wrong."""
    return next((line.strip()[-300:] for cause in _CAUSES for line in log.splitlines() if cause.search(line)), "")


def last_lines(log: str, count: int = 1) -> str:
    return " ".join(line.strip()[-300:] for line in log.strip().splitlines()[-count:])


def _failure(command: list[str], environment: Mapping[str, str]) -> str | None:
    """What a command printed, if it failed."""
    try:
        done = subprocess.run(
            command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        return str(error)
    if done.returncode == 0:
        return None
    return done.stderr.strip() or done.stdout.strip() or f"it ended with status {done.returncode}"
