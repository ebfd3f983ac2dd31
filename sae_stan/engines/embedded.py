"""The embedded engine: Stan's compiler, mathematics and sampler in one wheel, with no C++ compiler."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, redirect_stdout
from importlib.metadata import version
from typing import Any

import numpy as np
import stanli

from sae_stan.engines.base import ITERATION, SAMPLER_STATISTICS, BuildError, Samples, Sampling
from sae_stan.errors import RunError
from sae_stan.progress import Progress


class Embedded:
    name = "embedded"

    def versions(self) -> dict[str, str]:
        return {"stanli": version("stanli")}

    def sample(
        self,
        program: str,
        data: Mapping[str, Any],
        sampling: Sampling,
        progress: Progress,
        starts: Sequence[Mapping[str, Any]] | None = None,
    ) -> Samples:
        try:
            model = stanli.Model(stan_code=program, data=dict(data))
        except RuntimeError as error:
            raise BuildError(f"The embedded engine could not build the program: {error}") from error
        with (
            progress.task("Sampling", sampling.chains * sampling.iterations) as report,
            redirect_stdout(_ProgressLines(report)) if progress.animated else nullcontext(),
        ):
            try:
                fit = model.sample(
                    chains=sampling.chains,
                    seed=sampling.seed,
                    warmup=sampling.warmup,
                    samples=sampling.draws * sampling.thin,
                    thin=sampling.thin,
                    delta=sampling.target_acceptance,
                    max_depth=sampling.max_depth,
                    metric=sampling.metric,
                    inits=np.array([model.unconstrain(dict(start)) for start in starts]) if starts else None,
                    init_radius=sampling.start_radius,
                    parallel_chains=sampling.parallel_chains,
                    refresh=20 if progress.animated else 0,
                )
            except RuntimeError as error:
                raise RunError(f"Sampling failed in the embedded engine: {error}") from error
        statistics = {ours: fit[stans].reshape(sampling.chains, -1) for stans, ours in SAMPLER_STATISTICS.items()}
        return Samples({name: fit[name] for name in fit.variables}, statistics)


class _ProgressLines(io.TextIOBase):
    """stanli reports progress only by printing it."""

    def __init__(self, report: Callable[[int], None]) -> None:
        self._report = report
        self._done: dict[str, int] = {}

    def write(self, text: str) -> int:
        if (chain := re.match(r"Chain \[\d+]", text)) and (iteration := ITERATION.search(text)):
            self._done[chain[0]] = int(iteration[1])
            self._report(sum(self._done.values()))
        return len(text)
