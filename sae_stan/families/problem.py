"""What a family hands to the pipeline: one `Problem`, which knows no engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.families.catalog import Model
from sae_stan.results.posterior import Layout, Posterior

StanDraws = Mapping[str, Floats]  # each variable as (draw, ...), the chains one after another


@dataclass(frozen=True)
class Tuning:
    """The sampler settings that a model needs, used where the user sets none."""

    draws: int = 1000
    warmup: int = 500
    thin: int = 1
    target_acceptance: float = 0.8
    max_depth: int = 10
    dense_metric: bool = False
    start_radius: float = 2.0  # chains start uniformly within this distance of zero, unconstrained
    # No longer run is made if passing would take more iterations than this, over all the chains.
    most_iterations: int | None = None


@dataclass(frozen=True)
class Problem:
    model: Model
    stan_data: Mapping[str, Any]
    layout: Layout
    predict: Callable[[StanDraws, Generator], Posterior]
    variant: str | None = None
    tuning: Tuning = field(default_factory=Tuning)
    start: Callable[[Generator], Mapping[str, Any]] | None = None  # a value for every parameter, for one chain
