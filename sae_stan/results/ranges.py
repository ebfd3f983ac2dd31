"""The range that a response keeps to, and a notice for the intervals that leave it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.errors import some
from sae_stan.results.layout import row_names


@dataclass(frozen=True)
class Range:
    """From 0 to `upper`. It is for a model that does not know of it."""

    upper: float
    remedy: str | None  # a fit that keeps to it, if there is one


def apparent_range(values: Floats) -> tuple[float, float]:
    """0 to 1 for what looks like rates, from 0 for amounts, and otherwise no bounds."""
    if values.min() < 0:
        return -np.inf, np.inf
    return 0, 1 if values.max() <= 1 else np.inf


def range_notices(estimates: pd.DataFrame, run: Mapping[str, Any]) -> list[str]:
    """Of the quantities in the response's own units."""
    known = run.get("range")
    if known is None:
        return []
    upper = known["upper"] or np.inf  # JSON has no infinity
    in_its_units = [
        each["name"] for each in run["quantities"] if each["kind"] in ("mean", "geometric_mean", "percentile")
    ]
    rows = estimates[estimates["quantity"].isin(in_its_units)]
    outside = rows[(rows["lower"] < 0) | (rows["upper"] > upper)]
    if outside.empty:
        return []
    fact, crossing = (
        ("is never negative", "pass 0") if upper == np.inf else (f"lies within 0 to {upper:g}", "leave that range")
    )
    cut = "those intervals off at the end of the range, which leaves their coverage as it is."
    return [
        f"'{run['response']}' {fact}, but the intervals of {some(row_names(outside).unique())} {crossing}. "
        + (f"{known['remedy']} Or cut {cut}" if known["remedy"] else f"Cut {cut}")
    ]
