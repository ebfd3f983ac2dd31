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
_INSTALLER = "`python -m sae_stan.engines.install`"
_REMEDY = f"Install one with {_INSTALLER}, or pass --engine embedded."


@dataclass(frozen=True)
class Installation:
    path: Path
    version: str
    make: str = "make"
    compiler: str | None = None  # None leaves the choice to CmdStan's makefile

    @property
    def local_flags(self) -> str:
        """What the owner of this installation, or the environment, adds to every build."""
        local = self.path / "make" / "local"
        settings = [f"{name}={os.environ.get(name, '')}" for name in ("CXXFLAGS", "STANCFLAGS")]
        owners = local.read_text(errors="replace") if local.exists() else ""
        return "\n".join([owners, f"CXX={self.compiler or ''}", *settings])

    @property
    def environment(self) -> dict[str, str]:
        """For a process that builds or starts a program."""
        # Windows finds the TBB library by the PATH. cmdstanpy adds the same folder before it samples.
        tbb = os.environ.get("STAN_TBB") or self.path / "stan" / "lib" / "stan_math" / "lib" / "tbb"
        folders = [os.environ.get("PATH", os.defpath), tbb, *filter(None, [_conda_tools(self.path)])]
        settings = {"CMDSTAN": str(self.path), "MAKE": self.make, "PATH": os.pathsep.join(map(str, folders))}
        return os.environ | settings | ({"CXX": self.compiler} if self.compiler else {})


def cmdstan_home() -> Path:
    return Path("~/.cmdstan").expanduser()


def conda_environment() -> Path:
    """Where the installer puts conda-forge's build."""
    return cmdstan_home() / "conda-forge"


def cmdstan_in(environment: Path) -> Path:
    return environment / ("Library/bin" if os.name == "nt" else "bin") / "cmdstan"


def find_cmdstan() -> Installation:
    """The newest usable one where cmdstanpy looks. That is not imported: it changes the environment as it searches."""
    named = os.environ.get("CMDSTAN")
    if named:
        return inspect_cmdstan(Path(named))
    faults = []
    for folder in sorted(cmdstan_folders(), key=_preference, reverse=True):
        try:
            return inspect_cmdstan(folder)
        except RunError as error:
            faults.append(error)
    raise faults[0] if faults else RunError(f"No CmdStan was found. {_REMEDY}")


def cmdstan_folders() -> list[Path]:
    try:
        return [each for each in (*cmdstan_home().glob("cmdstan-*"), cmdstan_in(conda_environment())) if each.is_dir()]
    except (RuntimeError, OSError):
        return []


def inspect_cmdstan(path: Path) -> Installation:
    path = path.resolve()
    stated = _stated_version(path)
    if stated is None or not (path / "bin" / f"stanc{EXECUTABLE_SUFFIX}").exists():
        raise RunError(f"{path} is not a built CmdStan. {_REMEDY}")
    require_compatible(stated, version("cmdstanpy"))
    tools = _conda_tools(path)
    # On Windows cmdstanpy 1.3 asks for mingw32-make, which newer RTools lack, so it is told which one there is.
    usual = ["mingw32-make", "make"] if os.name == "nt" else ["make", "mingw32-make"]
    candidates = [os.environ["MAKE"]] if os.environ.get("MAKE") else usual
    make = next((name for name in candidates if shutil.which(name) or (tools and shutil.which(name, path=tools))), None)
    if make is None:
        raise RunError(
            f"CmdStan {stated} needs `{candidates[0]}`, which is not on the PATH. "
            "Install it, or pass --engine embedded."
        )
    return Installation(path, stated, make, os.environ.get("CXX") or (_conda_compiler(tools) if tools else None))


def require_compatible(cmdstan: str, cmdstanpy: str) -> None:
    if _numbers(cmdstan) < OLDEST:
        raise RunError(f"CmdStan {cmdstan} is too old: 2.27 or later is needed. {_REMEDY}")
    if _numbers(cmdstanpy) >= (2,) and _numbers(cmdstan) < OLDEST_FOR_CMDSTANPY_2:
        raise RunError(
            f"cmdstanpy {cmdstanpy} cannot drive CmdStan {cmdstan}: it needs 2.37 or later. "
            f"Run {_INSTALLER} or `pip install 'cmdstanpy<2'`, or pass --engine embedded."
        )


def _preference(path: Path) -> tuple[bool, tuple[int, ...]]:
    # stanc is only copied into place, so it is there even when the C++ build has failed.
    is_built = (path / "bin" / f"stansummary{EXECUTABLE_SUFFIX}").exists() and any(path.glob("src/cmdstan/main*.o"))
    return is_built, _numbers(_stated_version(path) or "")


def _stated_version(path: Path) -> str | None:
    try:
        stated = re.search(r"CMDSTAN_VERSION := (\S+)", (path / "makefile").read_text(errors="replace"))
    except OSError:
        return None
    return stated[1] if stated else None


def _conda_tools(path: Path) -> Path | None:
    """The programs of the conda environment that holds this CmdStan, if one does."""
    is_conda = any(path == cmdstan_in(root) and (root / "conda-meta").is_dir() for root in path.parents)
    return path.parent if is_conda else None


def _conda_compiler(tools: Path) -> str | None:
    """conda's build links only with the compiler that came with it, such as x86_64-conda-linux-gnu-c++."""
    found = [*sorted(tools.glob("*-conda-*-c++")), *sorted(tools.glob("*-apple-*-clang++"))]
    return str(found[0]) if found else None


def _numbers(text: str) -> tuple[int, ...]:
    return tuple(int(number) for number in re.findall(r"\d+", text))
