"""Model estimates against direct ones: the checks of Brown, Chambers, Heady and Heasman (2001)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtri

from sae_stan.arrays import Floats
from sae_stan.results.summary import FLAGS, cv_class

_FEWEST_AREAS = 4


@dataclass(frozen=True)
class DirectChecks:
    areas: int
    gain: float  # the median of direct_se / sd
    more_precise: float  # the share of areas with sd < direct_se
    intercept: float
    slope: float
    bias_p: float
    goodness_of_fit: float
    goodness_of_fit_p: float
    overlap: float


def direct_checks(rows: pd.DataFrame) -> DirectChecks | None:
    """For one quantity, on the areas that have both kinds of standard error."""
    rows = rows[(rows["direct_se"] > 0) & (rows["sd"] > 0)]
    if len(rows) < _FEWEST_AREAS:
        return None
    direct, direct_se, model, sd = (rows[name].to_numpy() for name in ("direct", "direct_se", "mean", "sd"))
    scores = (direct - model) / np.hypot(direct_se, sd)
    statistic = float(scores @ scores)
    return DirectChecks(
        len(rows),
        float(np.median(direct_se / sd)),
        float(np.mean(sd < direct_se)),
        *_bias_regression(direct, model),
        statistic,
        float(chdtrc(len(rows), statistic)),
        # Intervals narrowed so that independent estimates overlap 95% of the time overlap just when this holds.
        float(np.mean(np.abs(scores) <= ndtri(0.975))),
    )


def _bias_regression(direct: Floats, model: Floats) -> tuple[float, float, float]:
    """Least squares of direct on model, and the F test of intercept 0 and slope 1."""
    centred = model - model.mean()
    if np.ptp(model) <= 1e-9 * np.ptp(direct) or np.ptp(direct) == 0:
        return np.nan, np.nan, np.nan
    slope = centred @ (direct - direct.mean()) / (centred @ centred)
    residual_squares = np.sum((direct - direct.mean() - slope * centred) ** 2)
    explained = max(np.sum((direct - model) ** 2) - residual_squares, 0)
    ratio = (explained / 2) / max(residual_squares / (len(model) - 2), np.finfo(float).eps * explained, 1e-300)
    return float(direct.mean() - slope * model.mean()), float(slope), float(fdtrc(2, len(model) - 2, ratio))


def cv_classes(estimates: pd.DataFrame, cutoffs: Sequence[float]) -> dict[str, tuple[int, int]]:
    """For each flag, how many model estimates bear it and how many direct ones would."""
    direct_cv = (estimates["direct_se"] / estimates["direct"].abs().where(estimates["direct"] != 0)).to_numpy()
    direct = cv_class(direct_cv, cutoffs)
    return {flag: (int((estimates["flag"] == flag).sum()), int((direct == flag).sum())) for flag in FLAGS}
