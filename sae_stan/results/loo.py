"""Leave-one-out densities and predictive checks, worked out while the data are still at hand."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from sae_stan.arrays import Floats
from sae_stan.results.posterior import Observations, Pointwise
from sae_stan.results.predictions import Predictions
from sae_stan.results.psis import leave_one_out_weights

MOST_OBSERVATIONS = 2000
POINTWISE_DRAWS = 2000
REPLICATE_DRAWS = 400
_PIT_BINS = 10


def choose_observations(content: pd.DataFrame, unit: str) -> Observations:
    """Fix a subsample and an order from the data alone, so that runs on the same data compare.

    `content` has one row an observation: its area's code and its values as the user gave them.
    """
    hashes = pd.util.hash_pandas_object(content, index=False)
    copy_number = hashes.groupby(hashes.to_numpy()).cumcount()  # equal rows must not be chosen together
    keys = pd.util.hash_pandas_object(pd.concat([hashes, copy_number], axis=1), index=False).to_numpy()
    order = np.argsort(keys)
    fingerprint = hashlib.sha256(keys[order].astype("<u8").tobytes()).hexdigest()
    tied = float(hashes.duplicated(keep=False).mean())
    return Observations(unit, len(content), fingerprint, order[:MOST_OBSERVATIONS], tied)


def signature(values: Floats) -> list[float]:
    """A few numbers that tell apart sets of positive values, whatever their order."""
    logs = np.log(values)
    return [float(logs.mean()), float(logs.std()), float(np.abs(logs - logs.mean()).mean())]


def leave_one_out(pointwise: Pointwise) -> tuple[pd.DataFrame, Floats]:
    """The rows of loo.csv, and the log weights (draw, observation) behind them."""
    contribution = pointwise.log_density if pointwise.log_contribution is None else pointwise.log_contribution
    log_weights, pareto_k = leave_one_out_weights(contribution)
    log_density = logsumexp(log_weights + pointwise.log_density, axis=0)
    labels = pointwise.labels[["observation", "area"]].astype(str).reset_index(drop=True)
    return labels.assign(log_density=log_density, pareto_k=pareto_k), log_weights


def predictive_check(pointwise: Pointwise, predictions: Sequence[Predictions]) -> dict[str, Any]:
    """Where the data fall among their replicates. Only aggregates are kept: the folder holds no microdata."""
    observed = pointwise.observed
    replicated = pointwise.replicated
    position = np.concatenate([each.position for each in predictions])
    statistics = []
    for k, variable in enumerate(pointwise.variables):
        seen = _statistics(observed[None, :, k])
        expected = _statistics(replicated[:, :, k])
        for name, values in expected.items():
            lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
            value = seen[name][0]
            p_value = np.mean(values > value) + np.mean(values == value) / 2
            statistics.append(
                {"variable": variable, "statistic": name, "observed": value}
                | {"lower": lower, "median": median, "upper": upper, "p_value": p_value}
            )
    return {"pit_counts": np.histogram(position, _PIT_BINS, (0, 1))[0].tolist(), "statistics": statistics}


def _statistics(values: Floats) -> dict[str, Floats]:
    mean = values.mean(axis=1)
    sd = values.std(axis=1)
    scores = (values - mean[:, None]) / np.where(sd > 0, sd, 1)[:, None]
    squares = scores * scores
    return {"mean": mean, "sd": sd, "skewness": (squares * scores).mean(axis=1), "kurtosis": (squares**2).mean(axis=1)}
