"""Install CmdStan in ~/.cmdstan: the official release or, where GitHub is out of reach, conda-forge's build."""

from __future__ import annotations

import argparse
import logging
import os
import shutil
import subprocess
import sys
from logging.handlers import BufferingHandler

from sae_stan.engines.base import available_cores
from sae_stan.engines.compiling import last_lines
from sae_stan.engines.finding_cmdstan import (
    OLDEST_FOR_CMDSTANPY_2,
    Installation,
    cmdstan_folders,
    cmdstan_home,
    cmdstan_in,
    conda_environment,
    find_cmdstan,
    inspect_cmdstan,
)
from sae_stan.errors import RunError

_MANAGERS = ("micromamba", "mamba", "conda")
_PACKAGE = "cmdstan>={}.{}".format(*OLDEST_FOR_CMDSTANPY_2)


def install(conda: bool = False) -> None:
    installation = _from_conda_forge() if conda else _from_anywhere()
    print(f"CmdStan {installation.version} is ready in {installation.path}.")


def _from_anywhere() -> Installation:
    try:
        return find_cmdstan()
    except RunError as error:
        if os.environ.get("CMDSTAN"):
            raise RunError(f"CMDSTAN is set, and would hide a new CmdStan. Unset it, and try again. {error}") from None
    if _install_official():
        return find_cmdstan()
    print("The official release on GitHub is out of reach, so conda-forge's is next.", file=sys.stderr)
    return _from_conda_forge()


def _install_official() -> bool:
    """False if it could not be fetched. cmdstanpy answers the same to a failed build, which is an error here."""
    import cmdstanpy

    before = set(cmdstan_folders())
    log = BufferingHandler(capacity=1000)
    logging.getLogger("cmdstanpy").addHandler(log)
    try:
        if cmdstanpy.install_cmdstan(cores=available_cores()):
            return True
        reason = " ".join(record.getMessage() for record in log.buffer)
    except (OSError, RuntimeError) as error:
        reason = str(error)
    finally:
        logging.getLogger("cmdstanpy").removeHandler(log)
    if set(cmdstan_folders()) - before or "make " in reason:
        raise RunError(
            f"CmdStan was fetched into {cmdstan_home()}, but its build failed. Check `make` and the C++ compiler; or "
            f"add --conda, for a build that brings its own; or use --engine embedded. {reason[-1000:]}".strip()
        )
    return False


def _from_conda_forge() -> Installation:
    environment = conda_environment()
    if environment.exists():
        try:
            return inspect_cmdstan(cmdstan_in(environment))
        except RunError:
            raise RunError(f"{environment} exists, but holds no usable CmdStan. Remove it, and try again.") from None
    command = [_find_manager(), "create", "--yes", "--prefix", str(environment)]
    command += ["--override-channels", "--channel", "conda-forge", _PACKAGE]
    print(f"Installing conda-forge's CmdStan and its compiler, about 1 GB, in {environment}.", file=sys.stderr)
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise RunError(f"`{' '.join(command)}` failed: {last_lines(done.stderr.strip() or done.stdout, 5)}")
        return inspect_cmdstan(cmdstan_in(environment))
    except BaseException:
        shutil.rmtree(environment, ignore_errors=True)  # half an environment would pass for a whole one
        raise


def _find_manager() -> str:
    # An interactive shell may know these only as functions, which record the program's path.
    recorded = [os.environ.get(name, "") for name in ("MAMBA_EXE", "CONDA_EXE")]
    manager = next(filter(None, map(shutil.which, [*_MANAGERS, *recorded])), None)
    if manager is None:
        raise RunError(
            "conda-forge's CmdStan needs micromamba, mamba or conda, and none is on the PATH. Install one, such as "
            "micromamba, which is one file and needs no administrator. Or use --engine embedded."
        )
    return manager


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m sae_stan.engines.install", description=__doc__)
    parser.add_argument("--conda", action="store_true", help="Go straight to conda-forge, which brings a compiler.")
    try:
        install(parser.parse_args().conda)
    except (RunError, OSError) as error:
        sys.exit(f"Error: {error}")
