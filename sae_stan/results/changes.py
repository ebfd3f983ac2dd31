"""changes.csv: each period against the one before, from differences of joint draws."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, blocks
from sae_stan.results.layout import Keys, Layout
from sae_stan.results.summary import Intervals, summarise


def change_tables(draws: Floats, layout: Layout, intervals: Intervals) -> dict[str, pd.DataFrame]:
    """From (chain, draw, row, quantity). Without periods there is none."""
    keys = layout.keys
    if keys.periods is None:
        return {}
    levels = keys.by_period(draws, axis=2)
    moments = keys.by_period(layout.cell_moments)
    moments = np.minimum(moments[:, 1:], moments[:, :-1])
    summaries = []
    for areas in blocks(len(keys.areas), levels[:, :, 0].size // 8):
        changes = np.diff(levels[:, :, areas], axis=3).reshape(*draws.shape[:2], -1)
        increase = np.where(np.isnan(changes), np.nan, changes > 0).mean(axis=(0, 1))
        summaries.append(summarise(changes, moments[areas].ravel(), intervals).assign(probability_increase=increase))
    names = ["change"] if len(layout.quantities) == 1 else [f"change[{name}]" for name in layout.names]
    table = Keys(keys.areas, keys.periods[1:]).table(names)
    table.insert(2, "from", table["time"].map(dict(zip(keys.periods[1:], keys.periods, strict=False))).astype(str))
    return {"changes": keys.labelled(table.join(pd.concat(summaries, ignore_index=True)))}
