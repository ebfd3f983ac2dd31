"""Run independent tasks here, in local processes or on a Dask cluster."""

from __future__ import annotations

import hashlib
import itertools
import signal
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sae_stan.engines import choose_engine, cmdstan_fault
from sae_stan.engines.base import available_cores
from sae_stan.errors import InputError, RunError
from sae_stan.options.declaring import require_whole
from sae_stan.progress import Progress

_CONNECT_SECONDS = 15
_IDLE_SECONDS = 60  # a worker whose parent was killed then ends by itself
# A fit sets process-wide things (warning filters, BLAS threads), and a Dask worker may run several threads.
_ONE_TASK_A_PROCESS = threading.Lock()


@dataclass(frozen=True)
class Task:
    key: str
    call: Callable[[], Any]  # must pickle, and must hold its own seed


@dataclass(frozen=True)
class Failure:
    message: str
    is_bad_input: bool = False


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_whole("--jobs", self.jobs, 1, 1024)
        if self.jobs is not None and self.scheduler is not None:
            raise InputError("Give --jobs for local processes or --scheduler for a cluster, not both.")

    def engine(self, name: str, progress: Progress | None = None) -> str:
        """Settle `auto` once, so that the numbers do not depend on what each machine has installed."""
        if self.scheduler is not None:
            return "embedded" if name == "auto" else name
        chosen = choose_engine(name).name
        if name == "auto" and chosen == "cmdstan":
            progress = progress or Progress()
            fault = cmdstan_fault(progress)
            if fault:
                progress.say(f"Using the embedded engine instead. {fault}")
                return "embedded"
        return chosen


def task_seed(seed: int, key: str) -> int:
    """A seed that belongs to the task, wherever and whenever it runs."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{key}".encode()).digest()[:6])


def run_tasks(tasks: Sequence[Task], workers: Workers, progress: Progress, keep: Callable[[str, Any], None]) -> None:
    """Hand each task's result, or its `Failure`, to `keep` as it finishes."""
    animated = progress.animated  # once a bar is up, older versions of rich hide the terminal
    with progress.task("Fitting", len(tasks)) as report:
        finished = itertools.count(1)
        tenth = max(len(tasks) // 10, 1)

        def done(task: Task, result: Any) -> None:
            keep(task.key, result)
            count = next(finished)
            report(count)
            if not animated and (count % tenth == 0 or count == len(tasks)):
                progress.say(f"{count:,} of {len(tasks):,} done.")

        jobs = min(workers.jobs or available_cores(), len(tasks))
        if workers.scheduler is not None:
            _run_on_cluster(deque(tasks), workers.scheduler, progress, done)
        elif jobs > 1:
            _run_in_processes(deque(tasks), jobs, done)
        else:
            for task in tasks:
                done(task, _guarded(task.call))


def _guarded(call: Callable[[], Any]) -> Any:
    with _ONE_TASK_A_PROCESS:
        try:
            return call()
        except (InputError, RunError) as error:
            return Failure(str(error), isinstance(error, InputError))
        except Exception as error:  # one bad task must not lose the rest
            return Failure(f"{type(error).__name__}: {error}")


def _feed(
    executor: Executor, waiting: deque[Task], window: Callable[[], int], done: Callable[[Task, Any], None]
) -> list[Task]:
    """Keep a bounded number of tasks in flight. If the executor breaks, return those that were."""
    running: dict[Future[Any], Task] = {}
    try:
        while waiting or running:
            for _ in range(min(window() - len(running), len(waiting))):
                future = executor.submit(_guarded, waiting[0].call)
                running[future] = waiting.popleft()
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                try:
                    result = future.result()
                except BrokenExecutor:
                    raise
                except Exception as error:  # Dask gives up on a task that has killed several workers
                    result = Failure(f"The worker was lost: {type(error).__name__}.")
                done(running.pop(future), result)
    except BrokenExecutor:
        pass
    return list(running.values())


def _run_in_processes(waiting: deque[Task], jobs: int, done: Callable[[Task, Any], None]) -> None:
    while waiting:
        with _process_pool(jobs) as pool:
            suspects = _feed(pool, waiting, lambda: 2 * jobs, done)
        # A dead worker takes the pool with it. Alone, each task shows whether it was the cause.
        for task in suspects:
            with _process_pool(1) as pool:
                if _feed(pool, deque([task]), lambda: 1, done):
                    done(task, Failure("The process was killed, perhaps for lack of memory."))


@contextmanager
def _process_pool(jobs: int) -> Iterator[Executor]:
    """loky, unlike the standard pool, needs no `__main__` guard in a user's script."""
    import loky

    with tempfile.TemporaryDirectory(prefix="sae-stan-", ignore_cleanup_errors=True) as scratch:
        pool = loky.ProcessPoolExecutor(jobs, timeout=_IDLE_SECONDS, initializer=_start_worker, initargs=(scratch,))
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def _start_worker(scratch: str) -> None:
    """The parent handles Ctrl-C, and clears away what killed workers leave."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tempfile.tempdir = scratch


def _run_on_cluster(waiting: deque[Task], address: str, progress: Progress, done: Callable[[Task, Any], None]) -> None:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"No Dask scheduler answers at {address}.") from error

    def window() -> int:
        if client.status != "running":
            raise RunError(f"The Dask scheduler at {address} was lost. Run the same command again to resume.")
        return max(2 * sum(client.nthreads().values()), 1)

    with client:
        if not client.nthreads():
            progress.say(f"Waiting for workers to join {address}.")
        _feed(client.get_executor(pure=False), waiting, window, done)
