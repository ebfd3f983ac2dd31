"""Tidy summaries of draws, and the publication flags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.results.layout import Layout
from sae_stan.results.rhat import measure_mixing, quantile_of_ordered

FLAGS = ("publish", "caution", "suppress")
_SUMMARIES = ["mean", "sd", "median", "lower", "upper"]
_CHECKS = ["rhat", "ess_bulk", "ess_tail", "mcse_mean"]
CONSTANT = 1e-10  # a spread below this share of the value is rounding error, and has nothing to converge
_HUGE = 1e150  # stands in for an overflowed draw, so that ranks and quantiles still work


@dataclass(frozen=True)
class Intervals:
    level: float
    hpd: bool

    def of(self, ordered: Floats) -> tuple[Floats, Floats]:
        """The bounds for each sorted row of (quantity, draw)."""
        if not self.hpd:
            return quantile_of_ordered(ordered, (1 - self.level) / 2), quantile_of_ordered(
                ordered, (1 + self.level) / 2
            )
        span = min(int(self.level * ordered.shape[1]), ordered.shape[1] - 1)
        start = np.argmin(ordered[:, span:] - ordered[:, : ordered.shape[1] - span], axis=1)
        rows = np.arange(len(ordered))
        return ordered[rows, start], ordered[rows, start + span]


def summarise(draws: Floats, moments: Integers, intervals: Intervals) -> pd.DataFrame:
    """One row for each quantity of (chain, draw, quantity). A summary that does not exist is NaN."""
    chains, length, quantities = draws.shape
    table = np.full((quantities, len(_SUMMARIES + _CHECKS)), np.nan)
    for block in blocks(quantities, 4 * chains * length):
        values = np.moveaxis(draws[:, :, block], 2, 0).astype(float, order="C")
        np.clip(values, -_HUGE, _HUGE, out=values)
        gaps = np.count_nonzero(np.isnan(values), axis=(1, 2)) if np.isnan(values.sum()) else np.zeros(len(values))
        # Gaps in some draws only mean that a calculation broke down: that must fail the checks.
        table[block][(gaps > 0) & (gaps < chains * length), len(_SUMMARIES) : -1] = (np.inf, 0, 0)
        whole = gaps == 0
        if whole.any():
            table[block][whole] = _summaries(values if whole.all() else values[whole], intervals)
    frame = pd.DataFrame(table, columns=_SUMMARIES + _CHECKS)
    frame.loc[moments < 1, "mean"] = np.nan
    frame.loc[moments < 2, ["sd", "mcse_mean"]] = np.nan
    return frame


def _summaries(values: Floats, intervals: Intervals) -> Floats:
    mixing = measure_mixing(values)
    ordered = mixing.ordered if mixing.ordered.size == values.size else np.sort(values.reshape(len(values), -1), axis=1)
    median = quantile_of_ordered(ordered, 0.5)
    deviations = ordered - median[:, None]  # so that a constant has an SD of exactly zero
    mean = median + deviations.mean(axis=1)
    sd = deviations.std(axis=1, ddof=1)
    overflowed = np.maximum(-ordered[:, 0], ordered[:, -1]) >= _HUGE
    mean[overflowed] = sd[overflowed] = np.nan
    checks = np.column_stack([mixing.rhat, mixing.ess_bulk, mixing.ess_tail, sd / np.sqrt(mixing.ess_mean)])
    is_rounding = ordered[:, -1] - ordered[:, 0] < CONSTANT * np.abs(median)
    checks[is_rounding, :3] = (1, mixing.ordered.shape[1], mixing.ordered.shape[1])
    return np.column_stack([mean, sd, median, *intervals.of(ordered), checks])


def estimates_table(draws: Floats, layout: Layout, intervals: Intervals) -> pd.DataFrame:
    """The rows of estimates.csv from (chain, draw, row, quantity). `with_flags` completes them."""
    frame = summarise(draws.reshape(*draws.shape[:2], -1), layout.cell_moments.ravel(), intervals)
    frame["cv"] = frame["sd"] / frame["mean"].abs().where(frame["mean"] != 0)
    frame["flag"] = ""
    frame["n"] = pd.array(layout.cell_n.ravel().round(), dtype="Int64")
    frame["direct"] = layout.direct.ravel()
    frame["direct_se"] = layout.direct_se.ravel()
    columns = [*_SUMMARIES, "cv", "flag", "n", "direct", "direct_se", *_CHECKS]
    return layout.keys.labelled(layout.keys.table(layout.names).join(frame[columns]))


def with_flags(estimates: pd.DataFrame, run: Mapping[str, Any]) -> pd.DataFrame:
    """A row with no CV is suppressed. After a failed verdict of either kind, every row is at best `caution`."""
    is_sound = run["converged"] and run["adequate"] is not False
    best = {each["name"]: each["best_flag"] if is_sound else "caution" for each in run["quantities"]}
    by_cv = cv_class(estimates["cv"].to_numpy(), run["options"]["cv_cutoffs"])
    return estimates.assign(flag=worse_flags(by_cv, estimates["quantity"].map(best))).astype({"flag": str})


def worse_flags(first: np.ndarray | pd.Series, second: np.ndarray | pd.Series) -> np.ndarray:
    order = pd.Index(FLAGS)
    return np.array(FLAGS)[np.maximum(order.get_indexer(first), order.get_indexer(second))]


def cv_class(cv: Floats, cutoffs: Sequence[float]) -> np.ndarray:
    return np.select([cv <= cutoffs[0], cv <= cutoffs[1]], FLAGS[:2], FLAGS[2])


def parameters_table(draws: Floats, names: Sequence[str], moments: Sequence[int], intervals: Intervals) -> pd.DataFrame:
    frame = summarise(draws, np.array(moments, dtype=int), intervals)
    frame.insert(0, "parameter", pd.Series(names, dtype=str))
    return frame
