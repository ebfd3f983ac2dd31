"""Every area's shares from the draws, and the direct estimates beside them."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.families.categorical.pooling import PooledDraws, by_blocks
from sae_stan.results.layout import Keys, Layout, Quantity
from sae_stan.survey.counts import CountTable
from sae_stan.survey.domains import area_shares


def share_layout(table: CountTable) -> Layout:
    design = table.design
    each = (design.people * (table.category == k) for k in range(len(table.categories)))
    direct, direct_se = np.stack([area_shares(design, people, table.size) for people in each], axis=2)
    n = design.count
    return Layout(
        Keys(table.areas.codes), [Quantity(name, "share", 0, 1) for name in table.categories], n, direct, direct_se
    )


def draw_shares(table: CountTable, pooled: PooledDraws, rng: Generator) -> Floats:
    """Draws (draw, area, category) of the model's shares or, where sizes are known, of the population's."""
    counts = table.all_counts
    unseen = table.unseen
    drawn = np.ceil(unseen)  # weights leave a fraction of a person

    def some_draws(draws: Integers) -> Floats:
        shares = np.empty((len(draws), *counts.shape))
        shares[:, table.sampled] = pooled.shares[draws]
        if len(table.unsampled):
            shares[:, table.unsampled] = pooled.new_shares(draws, len(table.unsampled))
        if table.size is None:
            return shares
        rest = draw_counts(drawn, shares, rng) * (unseen / np.maximum(drawn, 1))[:, None]
        return (table.seen + rest) / table.size[:, None]

    if table.size is None and not len(table.unsampled):
        return pooled.shares
    return by_blocks(some_draws, np.arange(len(pooled.shares)), counts.size)


def draw_counts(sizes: Floats, shares: Floats, rng: Generator) -> Integers:
    # Shares read back from CmdStan's text can sum to just over 1, which numpy refuses.
    return rng.multinomial(sizes.astype(np.int64), shares / shares.sum(axis=-1, keepdims=True))
