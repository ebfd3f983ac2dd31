"""What each pooling model supplies, so that estimates and measures are worked out in one way for all."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.contract import StanDraws, Tuning
from sae_stan.results.posterior import Parameter
from sae_stan.survey.counts import CountTable


@dataclass(frozen=True)
class PooledDraws:
    shares: Floats  # (draw, sampled area, category): the model's shares, p_i
    parameters: Sequence[Parameter]
    # For some draws, the shares (draw, area, category) of a number of further areas, drawn jointly.
    new_shares: Callable[[Integers, int], Floats]
    # For some draws and sampled areas, the log mass (draw, area) of the area's counts with its own shares
    # integrated out, less the multinomial coefficient.
    log_predictive: Callable[[Integers, Integers], Floats]
    labels: Integers | None = None  # (draw, sampled area): equal within a cluster
    notices: Sequence[str] = ()


@dataclass(frozen=True)
class Pooling:
    stan_data: Mapping[str, Any]
    tuning: Tuning
    interpret: Callable[[StanDraws, Generator], PooledDraws]


def by_blocks(work: Callable[[Integers], np.ndarray], draws: Integers, width: int) -> np.ndarray:
    """`work(draws)`, a few draws at a time, where one draw needs about `width` cells."""
    first = work(draws[:1])
    result = np.empty((len(draws), *first.shape[1:]), first.dtype)
    result[:1] = first
    for block in blocks(len(draws) - 1, width):
        result[1:][block] = work(draws[1:][block])
    return result


def per_category(name: str, table: CountTable, draws: Floats, moments: int = 2, scale: bool = False) -> list[Parameter]:
    """One parameter for each column of `draws`, which may stop short of the reference category."""
    return [Parameter(f"{name}[{table.categories[k]}]", column, moments, scale) for k, column in enumerate(draws.T)]


def draw_choices(log_chance: Floats, rng: Generator) -> Integers:
    """An index into the last axis, with chances proportional to exp(log_chance)."""
    cumulative = np.exp(log_chance - log_chance.max(axis=-1, keepdims=True)).cumsum(axis=-1)
    return (cumulative <= rng.random((*cumulative.shape[:-1], 1)) * cumulative[..., -1:]).sum(axis=-1)
