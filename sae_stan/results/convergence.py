"""The convergence checks, and their verdict in plain words. The thresholds stand here alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from sae_stan.arrays import Floats
from sae_stan.errors import some
from sae_stan.results.layout import row_names

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.001
_RHAT_FALSE_ALARMS = 0.005  # shared among all the estimates
_HEALTHY_ESS = 1000  # of the chains whose R-hat must pass
_MOST_FROM_ONE_DRAW = 0.2  # of a variance; one draw then moves the SD by a tenth
_RHAT_CAP = 1e6  # JSON has no infinity


def rhat_limit(estimates: int, chains: int) -> float:
    """The R-hat that healthy chains seldom pass in any of this many estimates.

    Over 2C half chains, (R-hat^2 - 1) ESS / 2C is about chi-squared on 2C - 1 degrees of freedom, over that number.
    """
    halves = 2 * chains
    rarely_passed = chdtri(halves - 1, _RHAT_FALSE_ALARMS / max(estimates, 1))
    return max(MAX_RHAT, float(np.sqrt(1 + rarely_passed / (halves - 1) * halves / _HEALTHY_ESS)))


def needs_more_draws(diagnostics: Mapping[str, Any]) -> bool:
    """Whether a check failed other than that of divergences."""
    return len(diagnostics["failures"]) > too_divergent(diagnostics["divergences"], diagnostics["transitions"])


def check_convergence(
    estimates: pd.DataFrame,
    parameters: pd.DataFrame,
    statistics: Mapping[str, Floats],
    max_depth: int,
    model_failures: Sequence[str] = (),
) -> dict[str, Any]:
    """The `diagnostics` of run.json. The fit converged if `failures` is empty."""
    limit = rhat_limit(estimates["rhat"].count(), chains=len(statistics["energy"]))
    rows = estimates.assign(parameter=_labels(estimates), limit=limit)
    if len(parameters):
        rows = pd.concat([rows, parameters.assign(limit=MAX_RHAT)], ignore_index=True)
    least_ess = rows[["ess_bulk", "ess_tail"]].min(axis=1)
    divergences = int(statistics["diverging"].sum())
    transitions = statistics["diverging"].size
    failures = list(model_failures)
    apart = rows[rows["rhat"] > rows["limit"]].sort_values("rhat", ascending=False)
    if len(apart):
        failures.append(
            f"The chains disagree on {some(apart['parameter'], 3)}: R-hat reaches {apart['rhat'].max():.3f}, "
            f"and the limit is {apart['limit'].iloc[0]:.4g}."
        )
    scarce = least_ess[least_ess < MIN_ESS].sort_values()
    if len(scarce):
        failures.append(
            f"There are too few effective draws of {some(rows['parameter'][scarce.index], 3)}: "
            f"as few as {int(scarce.min())}, and {MIN_ESS} are needed."
        )
    if too_divergent(divergences, transitions):
        failures.append(
            f"{divergences:,} of {transitions:,} transitions diverged, and the limit is {MAX_DIVERGENT_SHARE:.1%}: "
            "the sampler may have missed part of the posterior."
        )
    return {
        "max_rhat": min(float(rows["rhat"].max()), _RHAT_CAP),
        "rhat_limit": limit,
        "min_ess_bulk": float(rows["ess_bulk"].min()),
        "min_ess_tail": float(rows["ess_tail"].min()),
        "divergences": divergences,
        "transitions": transitions,
        "min_ebfmi": _least_ebfmi(statistics["energy"]),
        "max_tree_depth": int(statistics["tree_depth"].max()),
        "tree_depth_hits": int((statistics["tree_depth"] >= max_depth).sum()),
        "failures": failures,
    }


def unsteady_sds(estimates: pd.DataFrame, draws: Floats) -> list[str]:
    """A notice for SDs that hang on one far draw, which checks on ranks cannot see. `draws` starts (chain, draw)."""
    values = draws.reshape(-1, len(estimates))
    mean = estimates["mean"]
    farthest = np.maximum(values.max(axis=0) - mean, mean - values.min(axis=0))
    unsteady = (estimates["sd"] > 0) & (farthest**2 > _MOST_FROM_ONE_DRAW * len(values) * estimates["sd"] ** 2)
    if not unsteady.any():
        return []
    return [
        f"The sd and cv of {some(_labels(estimates[unsteady]), 3)} hang on one extreme draw, and will vary with the "
        "seed. The median and the interval are steady."
    ]


def _labels(estimates: pd.DataFrame) -> pd.Series:
    return row_names(estimates) + " (" + estimates["quantity"] + ")"


def too_divergent(divergences: int, transitions: int) -> bool:
    return divergences > MAX_DIVERGENT_SHARE * transitions


def _least_ebfmi(energy: Floats) -> float:
    spread = np.maximum(energy.var(axis=1), np.finfo(float).tiny)
    return float((np.mean(np.diff(energy, axis=1) ** 2, axis=1) / spread).min())


def verdict(diagnostics: Mapping[str, Any]) -> str:
    if diagnostics["failures"]:
        return " ".join(["The fit did not pass its checks, so do not publish these numbers.", *diagnostics["failures"]])
    least_ess = min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"])
    return (
        f"The fit converged: the chains agree (R-hat at most {diagnostics['max_rhat']:.3f}), every figure rests on "
        f"at least {int(least_ess):,} effective draws, and {diagnostics['divergences']:,} of "
        f"{diagnostics['transitions']:,} transitions diverged."
    )
