"""Ranks with intervals, and the chance of passing a threshold."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from sae_stan.arrays import blocks
from sae_stan.errors import InputError
from sae_stan.publish import runs


def rank(run: runs.Run, *, above: float | None = None, quantity: str | None = None) -> pd.DataFrame:
    """Rank the areas in each draw, with 1 for the highest value.

    Args:
        run: A `Fit`, or the path of a result folder.
        above: A threshold. Adds `p_above`, the probability that the area's value exceeds it.
        quantity: The one quantity to rank. By default each in turn.

    Returns:
        One row an area and quantity, highest first: the estimate's `median`; the median `rank`, `mean_rank`,
        and `rank_lower` to `rank_upper` at the run's level. An area with no estimate has no rank.
    """
    if above is not None and not np.isfinite(above):
        raise InputError(f"--above must be a finite number, not {above}.")
    fit = runs.open_run(run)
    layout = runs.layout_of(fit)
    level = fit.run["options"]["level"]
    tables = []
    for k in runs.choose_quantities(layout.quantities, quantity):
        draws = fit._draws.estimates[..., k].reshape(-1, len(layout.areas))
        known = ~np.isnan(draws).any(axis=0)
        draws = draws[:, known]
        ranks = np.concatenate([rankdata(-draws[block], axis=1) for block in blocks(len(draws), draws.shape[1])])
        lower, middle, upper = np.quantile(
            ranks, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf"
        )
        columns = {"median": np.median(draws, axis=0), "rank": middle, "mean_rank": ranks.mean(axis=0)}
        columns |= {"rank_lower": lower, "rank_upper": upper}
        if above is not None:
            columns["p_above"] = (draws > above).mean(axis=0)
        labels = pd.DataFrame({"area": layout.areas, "quantity": layout.quantities[k].name})
        table = labels.join(pd.DataFrame(columns, index=np.flatnonzero(known)))
        tables.append(table.sort_values("mean_rank", kind="stable"))
    runs.warn_unless_converged(fit)
    return pd.concat(tables, ignore_index=True)
