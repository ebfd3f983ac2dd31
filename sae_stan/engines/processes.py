"""Run a call that starts child processes, and leave none of them behind."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import TypeVar

import psutil

Result = TypeVar("Result")


def supervised(call: Callable[[], Result], marker: str, tick: Callable[[], None] = lambda: None) -> Result:
    """Run `call`, and `tick` as it goes. On any interruption, kill the children whose command holds `marker`.

    cmdstanpy waits for its children and offers no way to stop them, so it runs in a thread.
    """
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(call)
        try:
            while not wait([running], timeout=0.1).done:
                tick()
        finally:
            while not running.done():  # queued chains start as the killed ones end
                _kill(marker)
                wait([running], timeout=0.05)
        return running.result()


def _kill(marker: str) -> None:
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(marker in argument for argument in child.cmdline()):
                for process in (child, *child.children(recursive=True)):
                    with suppress(psutil.Error):
                        process.kill()
