"""The CmdStan engine, through the calls that mean the same in cmdstanpy 1 and 2."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sae_stan.engines.base import ITERATION, SAMPLER_STATISTICS, TRIAL_PROGRAM, BuildError, Samples, Sampling
from sae_stan.engines.cache import FailedBuild, cache_key, cached_executable, temporary_root
from sae_stan.engines.compiling import RejectedProgram, compile_program, first_error, require_starts
from sae_stan.engines.finding_cmdstan import Installation
from sae_stan.engines.processes import supervised
from sae_stan.errors import RunError
from sae_stan.progress import Progress

_SIGNIFICANT_FIGURES = 12


@dataclass(frozen=True)
class CmdStan:
    installation: Installation
    cpp_options: Mapping[str, Any] = field(default_factory=dict)
    retries: bool = True  # to compile, though these tools failed before
    name = "cmdstan"

    @property
    def failed_build(self) -> FailedBuild:
        return FailedBuild(self.cpp_options, self.installation)

    def versions(self) -> dict[str, str]:
        return {"cmdstan": self.installation.version, "cmdstanpy": version("cmdstanpy")}

    def executable(self, program: str, progress: Progress) -> Path:
        """The compiled program, from the cache if it is there."""

        def build(folder: Path) -> Path:
            earlier = None if self.retries else self.failed_build.cause()
            if earlier:
                raise BuildError(earlier)
            cmdstan = f"CmdStan {self.installation.version}"
            if program == TRIAL_PROGRAM:
                progress.say(f"Trying {cmdstan} on a small program. This is done once.")
            else:
                progress.say(f"Compiling with {cmdstan}. Later fits of this model skip this.")
            source = folder / f"model_{key}.stan"
            source.write_text(program, encoding="utf-8")
            try:
                with progress.task("Compiling"):
                    built = compile_program(source, self.cpp_options, self.installation)
            except RejectedProgram:
                raise
            except BuildError as error:
                self.failed_build.remember(str(error))
                raise
            self.failed_build.forget()
            return built

        key = cache_key(program, self.cpp_options, self.installation)
        executable = cached_executable(key, build, progress.say)
        require_starts(executable, self.installation)
        return executable

    def sample(self, program: str, data: Mapping[str, Any], sampling: Sampling, progress: Progress) -> Samples:
        executable = self.executable(program, progress)
        root = temporary_root(without=",")  # CmdStan reads a comma as parting two files
        if root is None:
            raise BuildError(
                f"CmdStan cannot work in {tempfile.gettempdir()}, which has a comma. Set TMPDIR to another."
            )
        errors = list[str]()
        animated = progress.animated  # once a bar is up, older versions of rich hide the terminal
        try:
            with (
                tempfile.TemporaryDirectory(prefix="sae-stan-", dir=root, ignore_cleanup_errors=True) as scratch,
                progress.task("Sampling", sampling.chains * sampling.iterations) as report,
                self._cmdstanpy(errors) as cmdstanpy,
            ):
                folder = Path(scratch)
                cmdstanpy.write_stan_json(str(folder / "data.json"), data)
                arguments = _arguments(sampling) | {"data": str(folder / "data.json"), "output_dir": scratch}

                def watch() -> None:
                    if errors:  # cmdstanpy would wait for the other chains before it said so
                        raise RuntimeError(errors[0])
                    if animated:
                        report(_iterations_done(folder))

                model = cmdstanpy.CmdStanModel(exe_file=str(executable))
                fit = supervised(lambda: model.sample(**arguments), folder.name, watch)
                columns = fit.method_variables()
                statistics = {ours: columns[stans].T.copy() for stans, ours in SAMPLER_STATISTICS.items()}
                return Samples(fit.stan_variables(), statistics)
        except OSError as error:
            raise RunError(f"CmdStan could not run in {root}: {error.strerror}.") from error
        except (RuntimeError, ValueError) as error:
            raise RunError(
                f"A CmdStan chain stopped before its end. It was killed, or ran out of memory or of space in "
                f"{root}. {first_error(str(error))}"
            ) from error

    @contextmanager
    def _cmdstanpy(self, errors: list[str]) -> Iterator[Any]:
        """cmdstanpy, pointed at this installation, and silent but for the `errors` that it logs."""
        import cmdstanpy

        logger = logging.getLogger("cmdstanpy")
        before = {name: os.environ.get(name) for name in ("CMDSTAN", "STAN_NUM_THREADS")}  # it sets the second

        def silence(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.ERROR:
                errors.append(record.getMessage())
            return False

        logger.addFilter(silence)
        os.environ["CMDSTAN"] = str(self.installation.path)
        try:
            yield cmdstanpy
        finally:
            logger.removeFilter(silence)
            for name, value in before.items():
                os.environ.pop(name, None)
                if value is not None:
                    os.environ[name] = value


def _arguments(sampling: Sampling) -> dict[str, Any]:
    return {
        "chains": sampling.chains,
        "parallel_chains": sampling.parallel_chains,
        "force_one_process_per_chain": True,
        "seed": sampling.seed,
        "iter_warmup": sampling.warmup,
        "iter_sampling": sampling.draws * sampling.thin,
        "thin": sampling.thin,
        "adapt_delta": sampling.target_acceptance,
        "max_treedepth": sampling.max_depth,
        "metric": sampling.metric,
        "inits": sampling.start_radius,
        "sig_figs": _SIGNIFICANT_FIGURES,
        "refresh": 5,  # cmdstanpy buffers the console output that progress is read from
        "show_progress": False,
    }


def _iterations_done(folder: Path) -> int:
    counts = (ITERATION.findall(log.read_text(errors="replace")) for log in folder.glob("*.txt"))
    return sum(int(iterations[-1]) for iterations in counts if iterations)
