"""From variances to standard errors, design effects and effective sample sizes."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.surveys.domains import Domains

_ROUNDING = 1e-20  # a variance below this share of s^2 is a zero that arithmetic has blurred


def standard_errors(domains: Domains, variance: Floats) -> Floats:
    se = np.sqrt(np.where(variance <= _ROUNDING * domains.unit_variance, 0, variance))
    return np.where(domains.n > 0, se, np.nan)


def weights_are_rescaled(weights: Floats) -> bool:
    """Whether a sample's weights cannot be counts of people, because they average 1 or are often below it."""
    positive = weights[weights > 0]
    return bool(positive.mean() < 1.001 or np.mean(positive < 1) > 0.1)


def design_effects(domains: Domains, se: Floats, rescaled: bool) -> Floats:
    """The variance over that of a simple random sample drawn without replacement, s^2 (1 / n - 1 / sum(w))."""
    unsampled_share = 1 - domains.n / domains.total_weight
    exists = (domains.unit_variance > 0) & (unsampled_share > 1e-9) & (not rescaled)
    return se**2 * domains.n / np.where(exists, domains.unit_variance * unsampled_share, np.nan)


def effective_sizes(domains: Domains, se: Floats, deff: Floats) -> Floats:
    """n / deff, and at most n. A domain with no usable standard error takes the others' median design effect."""
    usable = (se > 0) & (domains.unit_variance > 0)
    with_replacement = se**2 * domains.n / np.where(usable, domains.unit_variance, np.nan)
    effect = np.where(np.isnan(deff), with_replacement, deff)
    if usable.any():
        stand_in = np.median(effect[usable])
    else:
        stand_in = domains.n * domains.sums(domains.weight**2) / domains.total_weight**2  # Kish's, from the weights
    return domains.n / np.fmax(np.where(usable, effect, stand_in), 1)
