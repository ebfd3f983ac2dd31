"""How much precision the model adds to the direct estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.results.summary import FLAGS, cv_class

_FEWEST_AREAS = 4


@dataclass(frozen=True)
class Gain:
    estimates: int
    ratio: float  # the median of direct_se / sd
    more_precise: float  # the share of estimates with sd < direct_se


def precision_gain(rows: pd.DataFrame) -> Gain | None:
    """For one quantity, on the rows that have both kinds of standard error."""
    rows = rows[(rows["direct_se"] > 0) & (rows["sd"] > 0)]
    if len(rows) < _FEWEST_AREAS:
        return None
    ratios = rows["direct_se"] / rows["sd"]
    return Gain(len(rows), float(np.median(ratios)), float(np.mean(ratios > 1)))


def cv_classes(estimates: pd.DataFrame, cutoffs: Sequence[float]) -> dict[str, tuple[int, int]]:
    """For each flag, how many model estimates bear it and how many direct ones would."""
    direct_cv = (estimates["direct_se"] / estimates["direct"].abs().where(estimates["direct"] != 0)).to_numpy()
    direct = cv_class(direct_cv, cutoffs)
    return {flag: (int((estimates["flag"] == flag).sum()), int((direct == flag).sum())) for flag in FLAGS}
