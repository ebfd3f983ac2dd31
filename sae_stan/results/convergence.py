"""The convergence checks, and their verdict in plain words. The thresholds stand here alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Mask
from sae_stan.errors import some
from sae_stan.results.layout import row_names

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_DIVERGENT_SHARE = 0.001
_MOST_FROM_ONE_DRAW = 0.2  # of a variance; one draw then moves the SD by a tenth
_RHAT_CAP = 1e6  # JSON has no infinity


def rows_pass(summaries: pd.DataFrame) -> Mask:
    """A row with no draws has no checks to fail."""
    least_ess = summaries[["ess_bulk", "ess_tail"]].min(axis=1)
    return ~((summaries["rhat"] > MAX_RHAT) | (least_ess < MIN_ESS)).to_numpy()


def check_convergence(
    estimates: pd.DataFrame,
    parameters: pd.DataFrame,
    statistics: Mapping[str, Floats],
    max_depth: int,
    model_failures: Sequence[str] = (),
) -> dict[str, Any]:
    """The `diagnostics` of run.json. The fit converged if `failures` is empty."""
    labelled = estimates.assign(parameter=_labels(estimates))
    rows = pd.concat([labelled, parameters] if len(parameters) else [labelled], ignore_index=True)
    least_ess = rows[["ess_bulk", "ess_tail"]].min(axis=1)
    divergences = int(statistics["diverging"].sum())
    transitions = statistics["diverging"].size
    failures = list(model_failures)
    apart = rows[rows["rhat"] > MAX_RHAT].sort_values("rhat", ascending=False)
    if len(apart):
        failures.append(
            f"The chains disagree on {some(apart['parameter'], 3)}: R-hat reaches {apart['rhat'].max():.3f}, "
            f"and the limit is {MAX_RHAT}."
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
