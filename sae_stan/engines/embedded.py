"""The embedded engine: Stan's compiler, mathematics and sampler in one wheel, with no C++ compiler."""

from __future__ import annotations

import io
import re
import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext, redirect_stdout
from importlib.metadata import version
from typing import Any

import stanli

from sae_stan.engines.base import ITERATION, SAMPLER_STATISTICS, BuildError, Samples, Sampling
from sae_stan.engines.translated import translation
from sae_stan.errors import RunError
from sae_stan.progress import Progress

_LOADED_ON = threading.current_thread()
_ONE_BUILD_AT_A_TIME = threading.Lock()


class Embedded:
    name = "embedded"

    def versions(self) -> dict[str, str]:
        return {"stanli": version("stanli")}

    def sample(self, program: str, data: Mapping[str, Any], sampling: Sampling, progress: Progress) -> Samples:
        # Stan's gradient tape exists only on the thread that loaded it and on those that it starts. It samples a
        # lone chain on the caller's thread, which would crash any other: so there it always runs two at once.
        fewest = 1 if threading.current_thread() is threading.main_thread() is _LOADED_ON else 2
        chains = max(sampling.chains, fewest)
        kept = sampling.chains * sampling.draws
        try:
            with _ONE_BUILD_AT_A_TIME:
                model = _build(program, dict(data))
        except RuntimeError as error:
            raise BuildError(f"The embedded engine could not build the program: {error}") from error
        animated = progress.animated  # once a bar is up, older versions of rich hide the terminal
        with (
            progress.task("Sampling", chains * sampling.iterations) as report,
            redirect_stdout(_ProgressLines(report)) if animated else nullcontext(),
        ):
            try:
                fit = model.sample(
                    chains=chains,
                    seed=sampling.seed,
                    warmup=sampling.warmup,
                    samples=sampling.draws * sampling.thin,
                    thin=sampling.thin,
                    delta=sampling.target_acceptance,
                    max_depth=sampling.max_depth,
                    metric=sampling.metric,
                    init_radius=sampling.start_radius,
                    parallel_chains=max(sampling.parallel_chains, fewest),
                    refresh=20 if animated else 0,
                )
            except RuntimeError as error:
                raise RunError(f"Sampling failed in the embedded engine: {error}") from error
        shape = (sampling.chains, sampling.draws)
        statistics = {ours: fit[stans][:kept].reshape(shape) for stans, ours in SAMPLER_STATISTICS.items()}
        return Samples({name: fit[name][:kept] for name in fit.variables}, statistics)


def _build(program: str, data: dict[str, Any]) -> Any:
    translated = translation(program)
    if translated is not None:
        return stanli.Model(mir=translated, data=data)
    try:
        return stanli.Model(stan_code=program, data=data)
    except (RuntimeError, OSError) as error:
        # If the translator is blocked, another version's translation is the last resort. stanli checks its format.
        translated = translation(program, any_version=True)
        if translated is not None:
            return stanli.Model(mir=translated, data=data)
        if isinstance(error, OSError) or "could not run" in str(error):
            raise RuntimeError(f"{error}. Install a wheel of sae-stan that was built on another machine.") from error
        raise


class _ProgressLines(io.TextIOBase):
    """stanli reports progress only by printing it."""

    def __init__(self, report: Callable[[int], None]) -> None:
        self._report = report
        self._done: dict[str, int] = {}

    def write(self, text: str) -> int:
        chain = re.match(r"Chain \[\d+]", text)
        if chain and (iteration := ITERATION.search(text)):
            self._done[chain[0]] = int(iteration[1])
            self._report(sum(self._done.values()))
        return len(text)
