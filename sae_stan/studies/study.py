"""What a study is made of: scenarios, each simulated many times and scored against its truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError
from sae_stan.families.contract import Family
from sae_stan.fitting.pipeline import fit_family
from sae_stan.options.commands import AggregateOptions
from sae_stan.options.fitting import Settings
from sae_stan.publish.aggregation import aggregate
from sae_stan.results.result import Result
from sae_stan.tables.inputs import Inputs

LEVELS = (0.95, 0.90)
Score = dict[str, Any]  # one method on one quantity in one replicate: a list over the areas for each measure


@dataclass(frozen=True)
class Trial:
    """One simulated data set, and what a fit of it should find."""

    arguments: Mapping[str, Any]  # the fields of the family's request
    truth: pd.DataFrame  # one column a quantity; indexed by area, or by area and period
    model: str | None = None  # None leaves the choice to the family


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


def published_measures(result: Result, truth: pd.Series) -> dict[str, Floats]:
    """For the quantity that `truth` is named for. Its index is of areas, or of areas and periods."""
    rows = _rows_for(result, truth)
    is_published = (rows["flag"] == "publish").to_numpy()
    return {
        "published": 1.0 * is_published,
        "published_and_covered": is_published * _covered(rows, truth),
        "region_coverage": _regions_covered(result, truth),
    }


def region_of(areas: int) -> Integers:
    """The studies' regions: runs of about eight areas, and at least two regions."""
    return np.arange(areas) * max(areas // 8, 2) // areas


def _regions_covered(result: Result, truth: pd.Series) -> Floats:
    """The areas count alike, so a region's true value is the plain mean of theirs."""
    areas = truth.index.unique(level=0)
    regions = pd.DataFrame({"area": areas, "region": region_of(len(areas)).astype(str), "size": 1})
    options = AggregateOptions(regions=regions, area="area", region="region", size="size", quantity=str(truth.name))
    combined = aggregate(result, Inputs(), options)

    in_regions = truth.rename(dict(zip(areas, regions["region"], strict=True)), level=0)
    regional_truth = in_regions.groupby(level=list(range(truth.index.nlevels))).mean()
    return _covered(_rows_for(combined, regional_truth), regional_truth)


def _rows_for(result: Result, truth: pd.Series) -> pd.DataFrame:
    rows = result.estimates[result.estimates["quantity"] == truth.name]
    return rows.set_index(["area", "time"] if "time" in rows else "area").loc[truth.index]


def _covered(rows: pd.DataFrame, truth: pd.Series) -> Floats:
    return np.asarray((rows["lower"].to_numpy() <= truth) & (truth <= rows["upper"].to_numpy()), dtype=float)
