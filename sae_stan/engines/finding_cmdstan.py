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
UNFINISHED = "sae-stan-unfinished"  # a file that marks a build in progress
_REMEDY = "Install one with `install_cmdstan`, or pass --engine embedded."


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str
    make: str = "make"

    @property
    def local_flags(self) -> str:
        """What the owner of this installation, or the environment, adds to every build."""
        local = self.path / "make" / "local"
        settings = [f"{name}={os.environ.get(name, '')}" for name in ("CXX", "CXXFLAGS", "STANCFLAGS")]
        return "\n".join([local.read_text(errors="replace") if local.exists() else "", *settings])


def cmdstan_home() -> Path:
    return Path("~/.cmdstan").expanduser()


def find_cmdstan() -> Installation:
    """The newest usable one where cmdstanpy looks. That is not imported: it changes the environment as it searches."""
    named = os.environ.get("CMDSTAN")
    if named:
        return _inspect(Path(named))
    faults = []
    for folder in sorted(
        cmdstan_folders(), key=lambda path: (_is_fully_built(path), _numbers(path.name)), reverse=True
    ):
        try:
            return _inspect(folder)
        except RunError as error:
            faults.append(error)
    raise faults[0] if faults else RunError(f"No CmdStan was found. {_REMEDY}")


def cmdstan_folders() -> list[Path]:
    try:
        return [folder for folder in cmdstan_home().glob("cmdstan-*") if folder.is_dir()]
    except (RuntimeError, OSError):
        return []


def _is_fully_built(path: Path) -> bool:
    """stanc is only copied into place, so it is there even when the C++ build has failed."""
    return (path / "bin" / f"stansummary{EXECUTABLE_SUFFIX}").exists() and any(path.glob("src/cmdstan/main*.o"))


def _inspect(path: Path) -> Installation:
    try:
        stated = re.search(r"CMDSTAN_VERSION := (\S+)", (path / "makefile").read_text(errors="replace"))
    except OSError:
        stated = None
    if stated is None or not (path / "bin" / f"stanc{EXECUTABLE_SUFFIX}").exists() or (path / UNFINISHED).exists():
        raise RunError(f"{path} is not a built CmdStan. {_REMEDY}")
    require_compatible(stated[1], version("cmdstanpy"))
    # On Windows cmdstanpy 1.3 asks for mingw32-make, which newer RTools lack, so it is told which one there is.
    usual = ["mingw32-make", "make"] if os.name == "nt" else ["make", "mingw32-make"]
    candidates = [os.environ["MAKE"]] if os.environ.get("MAKE") else usual
    make = next(filter(shutil.which, candidates), None)
    if make is None:
        raise RunError(
            f"CmdStan {stated[1]} needs `{candidates[0]}`, which is not on the PATH. "
            "Install it, or pass --engine embedded."
        )
    return Installation(path.resolve(), stated[1], make)


def require_compatible(cmdstan: str, cmdstanpy: str) -> None:
    if _numbers(cmdstan) < OLDEST:
        raise RunError(f"CmdStan {cmdstan} is too old: 2.27 or later is needed. {_REMEDY}")
    if _numbers(cmdstanpy) >= (2,) and _numbers(cmdstan) < OLDEST_FOR_CMDSTANPY_2:
        raise RunError(
            f"cmdstanpy {cmdstanpy} cannot drive CmdStan {cmdstan}: it needs 2.37 or later. "
            "Run `install_cmdstan` or `pip install 'cmdstanpy<2'`, or pass --engine embedded."
        )


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text))
