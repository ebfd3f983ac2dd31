"""Models 6 and 7. Stan finds the clusters; given them, the shares are conjugate and are drawn here."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.families.categorical.clusters import process_parameters, require_few_areas, truncation_notices
from sae_stan.families.categorical.dirichlet import DirichletPrior
from sae_stan.families.categorical.moves import sweep
from sae_stan.families.categorical.partitions import Partitions
from sae_stan.families.categorical.pilot import find_anchors, overall_shares, rough_concentration
from sae_stan.families.categorical.pooling import PooledDraws, Pooling, by_blocks
from sae_stan.families.contract import StanDraws, Tuning
from sae_stan.survey.counts import CountTable

_STICKS = 15
# The thinning and the sweeps, by whether the base measure is the mixture and whether the areas stand well apart.
# Where they do, a fresh atom seldom lands near any of them, so clusters split and merge slowly.
_EFFORT = {(False, False): (1, 3), (False, True): (2, 20), (True, False): (2, 6), (True, True): (3, 25)}
_WELL_APART = 5  # the median sample, in multiples of the concentration


def stan_partitions(table: CountTable, stan: StanDraws) -> Partitions:
    """An area beyond the last stick is a cluster of its own."""
    beyond = stan["weight"].shape[1]
    labels = np.where(stan["label"] < beyond, stan["label"], beyond + np.arange(len(table.counts))).astype(np.int16)
    base = DirichletPrior(stan["shape"], stan.get("pooled_weight"))
    return Partitions(table.counts, labels, base, stan["dp_concentration"])


def dp_dirichlet_pooling(table: CountTable, truncation: int | None, restricted: bool = False) -> Pooling:
    require_few_areas(table)
    counts = table.counts
    sticks = truncation or _STICKS
    concentration = rough_concentration(counts)
    thin, sweeps = _EFFORT[restricted, bool(np.median(counts.sum(axis=1)) > _WELL_APART * concentration)]

    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        process = sweep(stan_partitions(table, stan), sweeps, rng)
        leftover = stan["weight"][:, -1]
        shares = by_blocks(lambda draws: process.draw_shares(draws, rng), np.arange(len(leftover)), counts.size)
        return PooledDraws(
            shares=shares,
            parameters=[
                *process.base.parameters(table),
                *process_parameters(process.dp_concentration, process.labels, leftover),
            ],
            new_shares=lambda draws, areas: process.new_shares(draws, shares[draws], areas, rng),
            log_predictive=lambda draws, areas: by_blocks(
                lambda few: process.log_predictive(few, areas), draws, sticks * counts[areas].size
            ),
            labels=process.labels,
            notices=truncation_notices(leftover, sticks),
        )

    anchors = find_anchors(counts, sticks)
    stan_data = table.stan_data | {"J": sticks, "A": len(anchors), "anchor": anchors + 1}
    stan_data |= {"overall_share": overall_shares(counts), "evidence": 10 + 2 * concentration}
    tuning = Tuning(1500, 400, thin, target_acceptance=0.95, start_radius=1, most_iterations=40_000 * thin)
    return Pooling(stan_data, tuning, interpret)
