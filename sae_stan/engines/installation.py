"""Find a CmdStan that can really be used, or say why there is none."""

from __future__ import annotations

import os
import re
import shutil
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from sae_stan.errors import RunError

OLDEST = (2, 27)
OLDEST_FOR_CMDSTANPY_2 = (2, 37)
EXECUTABLE_SUFFIX = ".exe" if os.name == "nt" else ""
_REMEDY = "Install one with `install_cmdstan`, or pass --engine embedded."


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str

    @property
    def local_flags(self) -> str:
        """What the owner of this installation, or the environment, adds to every build."""
        local = self.path / "make" / "local"
        settings = [f"{name}={os.environ.get(name, '')}" for name in ("CXX", "CXXFLAGS", "STANCFLAGS")]
        return "\n".join([local.read_text(errors="replace") if local.exists() else "", *settings])


def cmdstan_home() -> Path:
    return Path("~/.cmdstan").expanduser()


def find_cmdstan() -> Installation:
    """Look where cmdstanpy looks, without importing it: it changes the environment as it searches."""
    named = os.environ.get("CMDSTAN")
    if named:
        path = Path(named)
    else:
        try:
            path = max(cmdstan_home().glob("cmdstan-*"), key=lambda folder: _numbers(folder.name))
        except (ValueError, RuntimeError, OSError):
            raise RunError(f"No CmdStan was found. {_REMEDY}") from None
    try:
        stated = re.search(r"CMDSTAN_VERSION := (\S+)", (path / "makefile").read_text(errors="replace"))
    except OSError:
        stated = None
    if stated is None or not (path / "bin" / f"stanc{EXECUTABLE_SUFFIX}").exists():
        raise RunError(f"{path} is not a built CmdStan. {_REMEDY}")
    require_compatible(stated[1], version("cmdstanpy"))
    if not any(map(shutil.which, (os.environ.get("MAKE", "make"), "mingw32-make"))):
        raise RunError(
            f"CmdStan {stated[1]} needs `make`, which is not on the PATH. Install it, or pass --engine embedded."
        )
    return Installation(path.resolve(), stated[1])


def require_compatible(cmdstan: str, cmdstanpy: str) -> None:
    if _numbers(cmdstan) < OLDEST:
        raise RunError(f"CmdStan {cmdstan} is too old: 2.27 or later is needed. {_REMEDY}")
    if _numbers(cmdstanpy) >= (2,) and _numbers(cmdstan) < OLDEST_FOR_CMDSTANPY_2:
        raise RunError(
            f"cmdstanpy {cmdstanpy} cannot drive CmdStan {cmdstan}: it needs 2.37 or later. "
            "Run `install_cmdstan` or `pip install 'cmdstanpy<2'`, or pass --engine embedded."
        )


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", text))
