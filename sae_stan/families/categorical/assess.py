"""Leave-one-area-out densities, and the measures of Jo, Nandram and Kim (2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import gammaln, logsumexp, xlogy

from sae_stan.arrays import Floats, Integers, is_whole, spaced
from sae_stan.families.categorical.clusters import pair_table
from sae_stan.families.categorical.estimates import draw_counts
from sae_stan.families.categorical.pooling import PooledDraws, by_blocks
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.loo import POINTWISE_DRAWS, REPLICATE_DRAWS, choose_observations
from sae_stan.results.posterior import Assessment, Pointwise, Total
from sae_stan.survey.counts import CountTable
from sae_stan.survey.effective import correlation_details

_REPLICATE_CELLS = 10_000_000  # leaves 100 draws for the largest table


def assess_categorical(table: CountTable, pooled: PooledDraws, estimates: Floats, rng: Generator) -> Assessment:
    return Assessment(
        _pointwise(table, pooled, rng),
        _totals(table, estimates.mean(axis=0)),
        tables={} if pooled.labels is None else {"clusters": pair_table(table.sampled_codes, pooled.labels)},
        measures=fit_measures(table.counts, pooled.shares) | shrinkage_measures(table, estimates.mean(axis=0)),
        details=correlation_details(table.design),
        notices=pooled.notices,
    )


def _totals(table: CountTable, means: Floats) -> list[Total]:
    sizes = table.counts.sum(axis=1)
    people = table.design.count[table.sampled]
    residuals = table.counts / sizes[:, None] - means[table.sampled]
    return [mean_residual(name, residuals[:, k], people) for k, name in enumerate(table.categories)]


def _log_coefficient(counts: Floats) -> Floats:
    return gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)


def _pointwise(table: CountTable, pooled: PooledDraws, rng: Generator) -> Pointwise:
    # Categories in the order of their names, so that every form of the same table hashes alike.
    by_name = table.counts[:, np.argsort(table.categories)]
    content = pd.DataFrame(by_name.round().astype(np.int64) if is_whole(by_name).all() else by_name.astype(np.float32))
    observations = choose_observations(content.assign(area=table.sampled_codes), "area")
    chosen = observations.chosen
    total = len(pooled.shares)
    counts = table.counts[chosen]
    codes = table.sampled_codes[chosen]
    sizes = counts.sum(axis=1)
    whole_sizes = np.maximum(sizes.round(), 1)

    def replicate(draws: Integers) -> Floats:
        return draw_counts(whole_sizes, pooled.new_shares(draws, len(chosen)), rng) / whole_sizes[:, None]

    used = spaced(total, POINTWISE_DRAWS)
    log_mass = by_blocks(lambda few: pooled.log_predictive(few, chosen), used, counts.size)
    replicates = used[spaced(len(used), min(REPLICATE_DRAWS, _REPLICATE_CELLS // counts.size))]
    return Pointwise(
        observations,
        labels=pd.DataFrame({"observation": codes, "area": codes}),
        log_density=log_mass + _log_coefficient(counts),
        observed=counts / sizes[:, None],
        replicated=by_blocks(replicate, replicates, table.counts.size),
        variables=table.categories,
    )


def fit_measures(counts: Floats, shares: Floats) -> dict[str, float]:
    """DIC, whose deviance has no multinomial coefficient, and LCPO, whose harmonic means have."""
    every_draw = np.arange(len(shares))
    log_likelihood = by_blocks(lambda draws: xlogy(counts, shares[draws]).sum(axis=2), every_draw, counts.size)
    mean_deviance = -2 * log_likelihood.sum(axis=1).mean()
    deviance_at_mean = -2 * xlogy(counts, shares.mean(axis=0)).sum()
    log_reciprocal = by_blocks(
        lambda areas: logsumexp(-log_likelihood[:, areas], 0), np.arange(len(counts)), len(shares)
    )
    log_cpo = _log_coefficient(counts) + np.log(len(shares)) - log_reciprocal
    return {"DIC": float(2 * mean_deviance - deviance_at_mean), "LCPO": float(-log_cpo.mean())}


def shrinkage_measures(table: CountTable, means: Floats) -> dict[str, float]:
    """Equations 3.3 and 3.4 over the sampled areas, against the exact means under no pooling."""
    counts = table.counts
    n = table.counts.sum(axis=1, keepdims=True)
    unpooled = (counts + 1) / (n + counts.shape[1])
    if table.size is not None:
        size = table.size[table.sampled, None]
        people = table.design.count[table.sampled, None]
        unpooled = (counts * (people / n) + (size - people) * unpooled) / size
    # An empty cell of a fully counted area is zero under every model: no shrinkage.
    shrinkage = np.abs(means[table.sampled] - unpooled) / np.where(unpooled > 0, unpooled, 1)
    summaries = {"ASE": shrinkage.mean(axis=0)} | ({"SDSE": shrinkage.std(axis=0, ddof=1)} if len(counts) > 1 else {})
    return {
        f"{measure}[{name}]": float(value)
        for measure, values in summaries.items()
        for name, value in zip(table.categories, values, strict=True)
    }
