"""What a family reports: the contract between the families and the results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from sae_stan.arrays import Floats, Integers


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
    tied: float  # the share of them that equal another, and that only the order of the rows tells apart


@dataclass(frozen=True)
class Pointwise:
    """Predictive densities and replicates of the chosen observations, for a subset of the draws."""

    observations: Observations
    labels: pd.DataFrame  # one row a chosen observation, with columns `observation` and `area`
    log_density: Floats  # (draw, observation), of the data as the user gave them
    observed: Floats  # (observation, variable)
    # (draw, observation, variable), each given the other observations. A few hundred draws are enough: those of
    # `log_density` that `arrays.spaced` picks.
    replicated: Floats
    variables: Sequence[str]
    # Where the observation's term in the posterior is not `log_density` (survey weights), that term.
    log_contribution: Floats | None = None
    weight: Floats | None = None  # (observation,): weights that make the sample stand for what the model describes


@dataclass(frozen=True)
class Total:
    """The data less the model's values, averaged over the sample on the quantity's scale. See `mean_residual`."""

    quantity: str
    gap: float
    standard_error: float
    advice: str | None = None  # in place of the fit's own, if the gap is too wide
    is_forced: bool = False  # fitting makes the gap zero whatever the data, so it shows nothing


@dataclass(frozen=True)
class Basis:
    """Something that two runs must share for their predictions to compare, such as their weights."""

    choice: str | bool | None
    signature: Sequence[float] | None = None  # of the values behind the choice; see `loo.signature`


@dataclass(frozen=True)
class Mismatch:
    """A covariate's mean in the weighted sample, against the population's."""

    column: str
    in_sample: float
    in_population: float
    statistic: float  # the gap, in standard errors
    chance: float  # of a gap as large
    moves: Mapping[str, float]  # of a typical estimate of each quantity, by that gap
    excuse: str | None  # why the two may differ


@dataclass(frozen=True)
class FailedCheck:
    """A failed check of one model's own."""

    check: str
    statistic: float
    message: str  # with its remedy


@dataclass(frozen=True)
class Assessment:
    """What is worked out once, after the last run of the sampler."""

    pointwise: Pointwise
    totals: Sequence[Total]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # saved as NAME.csv
    measures: Mapping[str, float] = field(default_factory=dict)  # the paper's own
    details: Mapping[str, Any] = field(default_factory=dict)  # anything else for run.json
    notices: Sequence[str] = ()
    basis: Mapping[str, Basis] = field(default_factory=dict)  # by a plural or a noun: `weights`, `transform`
    mismatches: Sequence[Mismatch] = ()
    faults: Sequence[FailedCheck] = ()


@dataclass(frozen=True)
class Posterior:
    """Every array starts with the draws, the chains one after another. All are checked for convergence."""

    estimates: Floats  # (draw, row, quantity), in single precision if large; NaN throughout where there is no estimate
    parameters: Sequence[Parameter]
    assess: Callable[[], Assessment]
    failures: Sequence[str] = ()  # faults of the computation which a longer run cannot mend
