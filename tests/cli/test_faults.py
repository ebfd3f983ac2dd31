"""Faults in a real process: a clear message, earlier results whole, and nothing left behind."""

import resource
import signal

import psutil
import pytest

from tests.support import CORN_COMMAND, corn_fit, start_cli, wait_for

ENDLESS = ["--warmup", 5_000_000, "--draws", 10]


class Bench:
    """A folder with an earlier result, and a temporary folder of its own."""

    def __init__(self, root):
        self.root, self.scratch = root, root / "scratch"
        self.scratch.mkdir()
        corn_fit().save(root / "run", report=False)
        self.before, self.started = self.snapshot(), []

    def snapshot(self):
        return {path: path.is_file() and path.read_bytes() for path in self.root.rglob("*")}

    def start(self, *options, **keywords):
        arguments = [*CORN_COMMAND, "--out", self.root / "run", "--overwrite", *options]
        self.started.append(start_cli(*arguments, env={"TMPDIR": self.scratch}, **keywords))
        return self.started[-1]

    def assert_clean_failure(self, process, message, children=()):
        _, errors = process.communicate(timeout=300)
        assert process.returncode == 1 and message in errors and "Traceback" not in errors, errors
        assert self.snapshot() == self.before
        assert not psutil.wait_procs(children, timeout=10)[1]


@pytest.fixture
def bench(tmp_path):
    yield (made := Bench(tmp_path))
    for process in made.started:
        process.terminate()  # an endless fit would outlive a failed test, and slow all the others


def running_chains(process):
    return wait_for(
        lambda: [child for child in psutil.Process(process.pid).children() if "method=sample" in child.cmdline()]
    )


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_stopping_the_embedded_engine(bench, stop):
    process = bench.start("--engine", "embedded", *ENDLESS)
    watched = psutil.Process(process.pid)
    wait_for(lambda: any("libstanli" in mapping.path for mapping in watched.memory_maps()))
    loaded = sum(watched.cpu_times()[:2])
    wait_for(lambda: sum(watched.cpu_times()[:2]) > loaded + 1)
    process.send_signal(stop)
    bench.assert_clean_failure(process, "Interrupted")


@pytest.mark.cmdstan
def test_stopping_cmdstan(bench):
    process = bench.start("--engine", "cmdstan", *ENDLESS)
    chains = running_chains(process)
    process.send_signal(signal.SIGINT)
    bench.assert_clean_failure(process, "Interrupted", chains)


@pytest.mark.cmdstan
def test_a_killed_chain_ends_the_run_at_once(bench):
    process = bench.start("--engine", "cmdstan", *ENDLESS)
    chains = running_chains(process)
    chains[0].kill()
    bench.assert_clean_failure(process, "A CmdStan chain stopped before its end", chains)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_a_full_disk(bench, engine):
    options = ["--engine", engine, "--model", "normal"]
    start_cli(*CORN_COMMAND, *options, "--draws", 10).communicate()  # compiles while there is room
    process = bench.start(*options, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)))
    bench.assert_clean_failure(process, "Could not write" if engine == "embedded" else "of space")
