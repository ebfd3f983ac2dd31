"""The interface that both engines keep."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from sae_stan.arrays import Floats
from sae_stan.errors import RunError
from sae_stan.progress import Progress

# Stan's sampler columns, under ArviZ's names.
SAMPLER_STATISTICS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}
TRIAL_PROGRAM = "parameters { real x; } model { x ~ std_normal(); }\n"  # shows whether an engine works
ITERATION = re.compile(r"Iteration:\s*(\d+) /")


class BuildError(RunError):
    """The engine could not build a program, or could not start what it built."""


@dataclass(frozen=True)
class Sampling:
    chains: int
    draws: int  # kept in each chain
    warmup: int
    seed: int
    thin: int = 1
    target_acceptance: float = 0.8
    max_depth: int = 10
    dense_metric: bool = False
    start_radius: float = 2.0
    cores: int | None = None  # changes the time taken, never the draws

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def parallel_chains(self) -> int:
        return min(self.chains, self.cores or available_cores())

    @property
    def metric(self) -> str:
        return "dense_e" if self.dense_metric else "diag_e"


@dataclass(frozen=True)
class Samples:
    variables: Mapping[str, Floats]  # (draw, ...), the chains one after another
    statistics: Mapping[str, Floats]  # (chain, draw)


class Engine(Protocol):
    @property
    def name(self) -> str: ...

    def versions(self) -> dict[str, str]: ...

    def sample(self, program: str, data: Mapping[str, Any], sampling: Sampling, progress: Progress) -> Samples: ...


def available_cores() -> int:
    """The least of the machine's cores, those that this process may use, and a container's quota."""
    from loky import cpu_count

    return int(cpu_count())
