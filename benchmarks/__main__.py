from __future__ import annotations

import importlib
import platform
from importlib.metadata import version

import click

from sae_stan.engines.base import available_cores

PARTS = ("release", "samplers", "growth", "overhead", "reading", "direct", "space_time", "prevalence", "census")


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--repeats", default=3, show_default=True, help="Runs of each measurement; the median is reported.")
@click.option("--only", default="", help="Keep the cases whose name holds this text.")
def main(parts: tuple[str, ...], repeats: int, only: str) -> None:
    """Print each part's figures as a Markdown table. With no part named, run them all."""
    packages = ", ".join(f"{name} {version(name)}" for name in ("stanli", "pandas", "arviz"))
    print(f"{available_cores()} cores, {platform.machine()}; Python {platform.python_version()}, {packages}")
    for part in parts or PARTS:
        importlib.import_module(f"benchmarks.{part}").run(repeats, only)


main()
