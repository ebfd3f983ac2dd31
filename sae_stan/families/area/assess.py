"""Each estimate's density given all the others, and what the model checks need."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, spaced
from sae_stan.families.area.conditional import AreaState
from sae_stan.families.area.left_out import LeftOutEstimates
from sae_stan.families.area.local_scales import LOCAL_PRIORS, Prior
from sae_stan.families.area.scaled import FEWEST_FOR_OWN_SCALES, ScaledEstimates
from sae_stan.families.area.sources import source_labels
from sae_stan.parts.transforms import Transform
from sae_stan.results.adequacy import mean_residual, widest_gap
from sae_stan.results.loo import REPLICATE_DRAWS, choose_observations, signature
from sae_stan.results.posterior import Basis, Pointwise, Total
from sae_stan.survey.published import DirectEstimates

_POINTWISE_DRAWS = 1000  # each costs a quadrature, and what is left to average over is smooth


def pointwise(
    direct: DirectEstimates,
    scaled: ScaledEstimates,
    states: Callable[[Integers], AreaState],
    draws: int,
    prior: Prior,
    rng: Generator,
) -> Pointwise:
    """The area mean is integrated out, and so is each local scale that only this estimate informs."""
    labels = source_labels(direct)
    observations = choose_observations(labels.assign(estimate=direct.estimate), "direct estimate")
    chosen = observations.chosen
    used = spaced(draws, _POINTWISE_DRAWS)
    area = scaled.area[chosen]
    depth = scaled.depth[chosen]
    alone = np.bincount(scaled.area)[area] == 1
    source_prior = prior.local if len(direct.sources) > 1 else LOCAL_PRIORS[None]
    log_density, surprise = np.empty((2, len(used), len(chosen)))
    for block in blocks(len(used), math.prod(scaled.shape)):
        left_out = LeftOutEstimates.of(states(used[block]), area, depth, prior.nested)
        log_density[block, ~alone] = left_out.among(~alone).log_density_beside_others(source_prior)
        log_density[block, alone] = left_out.among(alone).log_density_alone(prior.local, source_prior)
        surprise[block] = left_out.replicate(alone, prior.local, source_prior, rng) - left_out.error

    estimate = direct.estimate[chosen]
    scale = scaled.standardised.scale
    observed = direct.transform.forward(estimate)
    replicated = observed + scale * surprise[spaced(len(used), REPLICATE_DRAWS)]
    log_density += log_jacobian(direct.transform, estimate) - np.log(scale)
    names = labels.iloc[chosen].rename(columns={"source": "observation"})
    return Pointwise(observations, names, log_density, observed[:, None], replicated[..., None], [direct.name])


def log_jacobian(transform: Transform, estimate: Floats) -> Floats:
    """Takes a density to the user's scale. A rate of 0 or 1 under `arcsine` has none there, and keeps its own."""
    slope = transform.slope(estimate)
    return np.log(np.where(np.isfinite(slope), slope, 1))


def direct_total(direct: Floats, estimates: Floats, area: Integers | None = None) -> Total:
    """The direct estimates against the model's, over the rows that have both. Rows of one `area` may err together."""
    residuals = direct - estimates
    known = np.isfinite(residuals)
    weights = np.ones(known.sum())
    total = mean_residual("mean", residuals[known], weights)
    if area is None:
        return total
    by_area = mean_residual("mean", residuals[known], weights, area[known])
    return max(total, by_area, key=lambda each: each.standard_error)


def weighs_estimates_alike(direct: DirectEstimates) -> bool:
    """The intercept then makes the residuals of one source add up to zero."""
    return bool(direct.transform.name is None and direct.has_intercept and np.ptp(direct.variance) == 0)


def sources_total(direct: DirectEstimates, estimates: Floats) -> Total:
    """With several sources that all count as unbiased, the one that lies most clearly off the estimates."""
    pooled = direct_total(direct.layout.direct[:, 0], estimates)
    if len(direct.sources) == 1:
        return replace(pooled, is_forced=weighs_estimates_alike(direct))
    if direct.has_reference:
        return pooled
    residuals = direct.estimate - estimates[direct.area]
    totals = [pooled]
    for k, source in enumerate(direct.sources):
        own = residuals[direct.source == k]
        if len(own) >= FEWEST_FOR_OWN_SCALES:
            advice = (
                f"Those data are the source {source}, and the model takes every source as unbiased. "
                "Name the one that you trust with --reference-source."
            )
            totals.append(replace(mean_residual("mean", own, np.ones(len(own))), advice=advice))
    return widest_gap(totals)


def comparison_basis(transform: Transform, is_smoothed: bool, variance: Floats) -> dict[str, Basis]:
    """`variance` is on the modelled scale."""
    return {"transform": Basis(transform.name), "variances": Basis(is_smoothed, signature(variance))}
