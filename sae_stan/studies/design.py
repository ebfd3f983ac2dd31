"""What a study is made of: scenarios, each simulated many times and scored against its truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.families.contract import Family, Trial
from sae_stan.fitting.pipeline import fit_family
from sae_stan.fitting.settings import Settings
from sae_stan.studies.published import published_measures

LEVELS = (0.95, 0.90)
Score = dict[str, Any]  # one method on one quantity in one replicate: a list over the areas for each measure


@dataclass(frozen=True)
class Replicate:
    """One simulated data set's random numbers, and the way to fit it."""

    rng: Generator
    engine: str

    def fit(
        self, family: Family, trial: Trial, method: str | None = None, *, check: bool = False, published: bool = False
    ) -> list[Score]:
        """Fit at default settings, as a user would. The model checks take time, so they run only under `check`.

        `published` scores the regions and the flags too, which needs those checks.
        """
        method = method or trial.model or "default"
        settings = Settings(model=trial.model, engine=self.engine, seed=int(self.rng.integers(2**31)), quiet=True)
        try:
            result = fit_family(family, family.request(**trial.arguments), settings, cores=1, assess=check)
        except InputError as error:  # this sample cannot be fitted, which is a finding too
            return [{"method": method, "quantity": quantity, "refused": str(error)} for quantity in trial.truth]
        draws = result.draws
        keys = draws.keys.table(["any"]).drop(columns="quantity")
        rows = keys.set_index(list(keys)).index.get_indexer(trial.truth.index)
        verdicts = {"converged": result.converged, "adequate": result.adequate}
        scores: list[Score] = []
        for quantity, truth in trial.truth.items():
            values = draws.pooled[:, rows, draws.quantities.index(quantity)].astype(float)
            intervals = [np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0) for level in LEVELS]
            scores.append(score(method, truth, values.mean(axis=0), values.var(axis=0, ddof=1), intervals) | verdicts)
            if published:
                scores[-1]["measures"] |= published_measures(result, truth)
        return scores


def score(method: str, truth: pd.Series, estimate: Floats, variance: Floats, intervals: Sequence[Floats]) -> Score:
    """`intervals` holds (lower, upper) for each of `LEVELS`."""
    true = truth.to_numpy()
    error = estimate - true
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.abs(error / true)
    measures = {"bias": error, "mse": error**2, "aad": np.abs(error), "arb": relative, "asrb": relative**2}
    measures["variance"] = variance
    for suffix, (lower, upper) in zip(("", "_90"), intervals, strict=True):
        measures[f"coverage{suffix}"] = ((lower <= true) & (true <= upper)).astype(float)
        measures[f"length{suffix}"] = upper - lower
    return {
        "method": method,
        "quantity": truth.name,
        "converged": True,
        "areas": list(truth.index),
        "measures": measures,
    }


@dataclass(frozen=True)
class Study:
    scenarios: Mapping[str, Callable[[Replicate], list[Score]]]  # each must pickle
    replicates: int
    full_replicates: int
    reduction: str = ""  # what else the reduced design leaves out, in words
    keeps_areas: bool = False  # whether to report each area as well as their mean
    plan: Mapping[str, Any] = field(default_factory=dict)  # all else that decides the numbers
    notices: Sequence[str] = ()
    more_tables: Callable[[pd.DataFrame], Mapping[str, pd.DataFrame]] = lambda replicates: {}
