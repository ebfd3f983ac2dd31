"""Ranks with intervals, and the chance of passing a threshold."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, blocks
from sae_stan.errors import InputError
from sae_stan.publish import runs
from sae_stan.results.layout import Keys
from sae_stan.results.result import Result


def rank(run: Result, above: float | None, quantity: str | None) -> pd.DataFrame:
    if above is not None and not np.isfinite(above):
        raise InputError(f"--above must be a finite number, not {above}.")
    keys = run.draws.keys
    draws = keys.by_period(run.draws.pooled, axis=1)
    tables = []
    for k in runs.choose_quantities(run.layout.quantities, quantity):
        for period in range(keys.period_count):
            when = None if keys.periods is None else [keys.periods[period]]
            table = Keys(keys.areas, when).table([run.layout.names[k]])
            table = table.join(_ranks(draws[:, :, period, k], run.run["options"]["level"], above))
            tables.append(table.sort_values("mean_rank", kind="stable"))
    return keys.labelled(pd.concat(tables, ignore_index=True))


def _ranks(draws: Floats, level: float, above: float | None) -> pd.DataFrame:
    """From (draw, area), for the areas that have an estimate."""
    from scipy.stats import rankdata  # slow to import, and no fit needs it

    known = ~np.isnan(draws).any(axis=0)
    draws = draws[:, known]
    ranks = np.concatenate([rankdata(-draws[block], axis=1) for block in blocks(*draws.shape)])
    lower, middle, upper = np.quantile(ranks, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf")
    columns = {"median": np.median(draws, axis=0), "rank": middle, "mean_rank": ranks.mean(axis=0)}
    columns |= {"rank_lower": lower, "rank_upper": upper}
    if above is not None:
        columns["p_above"] = (draws > above).mean(axis=0)
    return pd.DataFrame(columns, index=np.flatnonzero(known), dtype=float)
