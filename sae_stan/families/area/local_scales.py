"""The priors on the local variances lambda^2, as the Python side needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.families.contract import Model

HORSESHOE_STRETCH = 3  # log(lambda^2), for each unit of Stan's raw value


@dataclass(frozen=True)
class LocalPrior:
    from_raw: Callable[[Floats], Floats]  # as in templates/stan/area/pieces.j2
    draw: Callable[[Generator, tuple[int, ...]], Floats]
    nodes: Floats  # a quadrature rule, evenly spaced in log lambda^2
    weights: Floats


def _rule(cdf: Callable[[Floats], Floats], density: Callable[[Floats], Floats], logs: Floats) -> tuple[Floats, Floats]:
    """The trapezoid rule, with all the mass of the left tail on the first node."""
    nodes = np.exp(logs)
    step = logs[1] - logs[0]
    weights = step * nodes * density(nodes)
    weights[0] = cdf(nodes[:1] * np.exp(step / 2))[0]
    return nodes, weights / weights.sum()


LOCAL_PRIORS = {
    None: LocalPrior(np.ones_like, lambda rng, shape: np.ones(shape), np.ones(1), np.ones(1)),
    "horseshoe": LocalPrior(
        lambda raw: np.exp(HORSESHOE_STRETCH * raw),
        lambda rng, shape: rng.standard_cauchy(shape) ** 2,
        *_rule(
            lambda v: 2 / np.pi * np.arctan(np.sqrt(v)),
            lambda v: 1 / (np.pi * np.sqrt(v) * (1 + v)),
            np.arange(-9, 16, 1.25),
        ),
    ),
    "lasso": LocalPrior(
        lambda raw: np.logaddexp(0, 2 * raw),
        lambda rng, shape: rng.standard_exponential(shape),
        *_rule(lambda v: -np.expm1(-v), lambda v: np.exp(-v), np.arange(-6, 4.5, 0.6)),
    ),
}


@dataclass(frozen=True)
class Prior:
    """What tells the area-level models apart."""

    local_name: str | None
    nested: bool  # an area's local scale also multiplies those of its sources
    floors: bool  # each level has a variance sigma^2 beside its local ones, and each source has scales of its own

    @classmethod
    def of(cls, model: Model) -> Prior:
        local = model.choices["local"]
        return cls(str(local) if local else None, bool(model.choices["nested"]), bool(model.choices["floors"]))

    @property
    def local(self) -> LocalPrior:
        return LOCAL_PRIORS[self.local_name]

    @property
    def has_scale_moves(self) -> bool:
        """Whether each half-Cauchy scale belongs to one variance alone, so that it can be summed out."""
        return self.local_name == "horseshoe" and not self.nested
