"""Models 1 to 4, in which each area's shares are Dirichlet given the few parameters that Stan samples."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.families.categorical.dirichlet import DirichletPrior, draw_dirichlet, log_mass
from sae_stan.families.categorical.pilot import adaptive_mode, restricted_modes
from sae_stan.families.categorical.pooling import PooledDraws, Pooling, by_blocks, per_category
from sae_stan.families.contract import StanDraws, Tuning
from sae_stan.survey.counts import CountTable

_TUNING = Tuning(warmup=300, target_acceptance=0.9)


def no_pooling(table: CountTable) -> Pooling:
    uniform = np.ones(len(table.categories))

    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        return PooledDraws(
            shares=stan["share"],
            parameters=[],
            new_shares=lambda draws, areas: draw_dirichlet(np.tile(uniform, (len(draws), areas, 1)), rng),
            log_predictive=lambda draws, areas: np.tile(log_mass(table.counts[areas], uniform), (len(draws), 1)),
        )

    return Pooling(table.stan_data, _TUNING, interpret)


def complete_pooling(table: CountTable) -> Pooling:
    totals = table.counts.sum(axis=0)

    def given_others(draws: Integers, areas: Integers) -> Floats:
        own = table.counts[areas]
        return np.tile(log_mass(own, 1 + totals - own), (len(draws), 1))

    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        share = stan["share"][:, None]
        return PooledDraws(
            shares=np.broadcast_to(share, (len(share), *table.counts.shape)),
            parameters=per_category("mean_share", table, stan["share"]),
            new_shares=lambda draws, areas: np.repeat(share[draws], areas, axis=1),
            log_predictive=given_others,
        )

    return Pooling({"K": len(totals), "counts": totals}, _TUNING, interpret)


def adaptive_pooling(table: CountTable) -> Pooling:
    area, category = np.nonzero(table.counts)
    cells, areas_with_count = np.unique([table.counts[area, category], category], axis=1, return_counts=True)
    sizes, areas_with_size = np.unique(table.counts.sum(axis=1), return_counts=True)
    mode = adaptive_mode(table.counts)
    stan_data = {
        "K": len(table.categories),
        "C": len(areas_with_count),
        "count": cells[0],
        "count_category": cells[1].astype(int) + 1,
        "areas_with_count": areas_with_count.astype(float),
        "S": len(sizes),
        "sample_size": sizes,
        "areas_with_size": areas_with_size.astype(float),
        "centre": mode.centre,
        "root": mode.root,
    }
    return Pooling(stan_data, _TUNING, lambda stan, rng: _given_prior(table, DirichletPrior(stan["shape"]), rng))


def restricted_pooling(table: CountTable) -> Pooling:
    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        return _given_prior(table, DirichletPrior(stan["shape"], stan["pooled_weight"]), rng)

    modes = restricted_modes(table.counts)
    pilot = {name: np.array([getattr(mode, name) for mode in modes]) for name in ("centre", "root", "log_height")}
    return Pooling(table.stan_data | pilot | {"Q": len(modes)}, _TUNING, interpret)


def _given_prior(table: CountTable, prior: DirichletPrior, rng: Generator) -> PooledDraws:
    counts = table.counts
    every_draw = np.arange(len(prior.shape))
    return PooledDraws(
        shares=by_blocks(lambda draws: prior.draw_shares(draws[:, None], counts, rng), every_draw, counts.size),
        parameters=prior.parameters(table),
        new_shares=lambda draws, areas: prior.new_shares(draws, areas, rng),
        log_predictive=lambda draws, areas: prior.log_mass(draws[:, None], counts[areas]),
    )
