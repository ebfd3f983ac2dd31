"""What a family reports: the contract between the families and the results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from sae_stan.arrays import Floats, Integers

Kind = Literal["mean", "geometric_mean", "percentile", "share"]


@dataclass(frozen=True)
class Quantity:
    name: str
    kind: Kind = "mean"  # decides how areas may be combined
    lower: float | None = None  # the range that every draw keeps to
    upper: float | None = None


@dataclass(frozen=True)
class Layout:
    """The rows of the table of estimates, and all that is known of them before sampling."""

    areas: Sequence[str]
    quantities: Sequence[Quantity]
    n: Floats | Integers  # (area,): the sample size, NaN where unknown
    direct: Floats  # (area, quantity)
    direct_se: Floats
    moments: Integers | int = 2  # (area, quantity): 2 if mean and SD exist, 1 the mean alone, 0 neither


@dataclass(frozen=True)
class Parameter:
    name: str
    draws: Floats  # (draw,), on the user's scale
    moments: int = 2
    is_scale: bool = False  # a variance, concentration or mixing weight: traced in the report


@dataclass(frozen=True)
class Observations:
    """The observations that models are compared on. Build it with `loo.choose_observations`."""

    unit: str  # what one observation is, in words: "unit", "area", ...
    total: int
    fingerprint: str
    chosen: Integers  # positions, in an order that does not depend on the order of the rows


@dataclass(frozen=True)
class Pointwise:
    """Predictive densities and replicates of the chosen observations, for a subset of the draws."""

    observations: Observations
    labels: pd.DataFrame  # one row a chosen observation, with columns `observation` and `area`
    log_density: Floats  # (draw, observation), of the data as the user gave them
    observed: Floats  # (observation, variable)
    replicated: Floats  # (draw, observation, variable); a few hundred draws are enough
    variables: Sequence[str]
    # Where the observation's term in the posterior is not `log_density` (survey weights), that term.
    log_contribution: Floats | None = None


@dataclass(frozen=True)
class Assessment:
    """What is worked out once, after the last run of the sampler."""

    pointwise: Pointwise
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # saved as NAME.csv
    measures: Mapping[str, float] = field(default_factory=dict)  # the paper's own
    details: Mapping[str, Any] = field(default_factory=dict)  # anything else for run.json
    notices: Sequence[str] = ()


@dataclass(frozen=True)
class Posterior:
    """Every array starts with the draws, the chains one after another. All are checked for convergence."""

    estimates: Floats  # (draw, area, quantity); NaN throughout where there is no estimate
    parameters: Sequence[Parameter]
    assess: Callable[[], Assessment]
    failures: Sequence[str] = ()  # failed checks of the model itself, which a longer run cannot mend
