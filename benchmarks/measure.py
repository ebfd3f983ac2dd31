"""What a process costs, and tables of the results."""

from __future__ import annotations

import contextlib
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

SAE_STAN = (sys.executable, "-m", "sae_stan")
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Cost:
    cpu: float  # seconds, over all threads and child processes
    megabytes: float  # the most that the process and its children held at once


def cpu_seconds(*who: int) -> float:
    return sum(usage.ru_utime + usage.ru_stime for usage in map(resource.getrusage, who))


def cost_of(command: Sequence[object], folder: Path | None = None) -> Cost:
    """Memory is polled, because a child's `ru_maxrss` starts from its parent's."""
    before = cpu_seconds(resource.RUSAGE_CHILDREN)
    peak = 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(_POLL_SECONDS)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{command} ended with status {process.returncode}:\n{log.read()[-2000:]}")
    return Cost(cpu_seconds(resource.RUSAGE_CHILDREN) - before, peak / 1e6)


def print_heading(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    print_row(*columns)
    print("|" + "---|" * len(columns))


def print_row(*cells: object) -> None:
    """Numbers get two significant figures, or all their whole digits."""
    texts = (f"{cell:,.0f}" if cell >= 10 else f"{cell:#.2g}" for cell in cells if isinstance(cell, float))
    print("| " + " | ".join(next(texts) if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True)
