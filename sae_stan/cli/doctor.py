"""The `doctor` command: what is installed, and whether each engine works."""

from __future__ import annotations

import platform
from importlib.metadata import PackageNotFoundError, version

import click

from sae_stan.errors import RunError, counted
from sae_stan.version import __version__

_PACKAGES = (
    "stanli",
    "cmdstanpy",
    "arviz",
    "numpy",
    "pandas",
    "pyarrow",
    "pyreadstat",
    "rdata",
    "shapely",
    "pyogrio",
    "distributed",
)


@click.command()
def doctor() -> None:
    """Show the versions and the cache on this machine, and try each engine.

    \b
    Example:
      sae-stan doctor
    """
    from sae_stan.engines.cache import cache_folder

    lines = {"sae-stan": __version__, "Python": f"{platform.python_version()} on {platform.platform()}"}
    lines |= {package: _installed_version(package) for package in _PACKAGES}
    lines["embedded engine"] = _embedded_state()
    lines |= _cmdstan_state()
    entries = len(list(cache_folder().glob("*/sha256")))
    lines["cache"] = f"{cache_folder()} ({counted(entries, 'compiled program')})"
    click.echo("\n".join(f"{name:17}{text}" for name, text in lines.items()))


def _installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _embedded_state() -> str:
    from sae_stan.engines import choose_engine
    from sae_stan.engines.base import TRIAL_PROGRAM, Sampling
    from sae_stan.progress import Progress

    try:
        choose_engine("embedded").sample(TRIAL_PROGRAM, {}, Sampling(chains=1, draws=10, warmup=10, seed=1), Progress())
    except (RunError, OSError) as error:
        return f"broken: {error}"
    return "works"


def _cmdstan_state() -> dict[str, str]:
    from sae_stan.engines import cmdstan_fault
    from sae_stan.engines.finding_cmdstan import find_cmdstan
    from sae_stan.progress import Progress

    try:
        installation = find_cmdstan()
    except RunError as error:
        return {"CmdStan": str(error), "--engine auto": "embedded"}
    fault = cmdstan_fault(Progress(quiet=False), afresh=True)
    return {
        "CmdStan": f"{installation.version} in {installation.path}",
        "C++ compiler": installation.compiler or "the system's",
        "cmdstan engine": f"broken: {fault}" if fault else "works",
        "--engine auto": "embedded" if fault else "cmdstan",
    }
