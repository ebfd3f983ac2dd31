"""Do neighbours change together? The model assumes not, and its intervals for changes suffer if they do."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.families.area.space_time.panel import Panel

STRONG = 4.0  # about a standard normal's size, if changes are independent between areas


def neighbours_change_alike(panel: Panel, pairs: Integers) -> dict[tuple[int, int], float]:
    """For each two successive periods with data: sum(z_i z_j) / sqrt(sum((z_i z_j)^2)) over pairs of neighbours."""
    with_data = np.flatnonzero(panel.seen.any(axis=1)).tolist()
    statistics = {}
    for before, after in pairwise(with_data):
        products = _standardised_changes(panel, before, after)[pairs].prod(axis=1)
        if products.any():
            statistics[before, after] = float(products.sum() / np.linalg.norm(products))
    return statistics


def _standardised_changes(panel: Panel, before: int, after: int) -> Floats:
    """z: the direct changes, less what the common trend and the covariates explain, over their standard errors."""
    both = panel.seen[before] & panel.seen[after]
    covariance = panel.error_covariance[:, :, both]
    se = np.sqrt(covariance[before, before] + covariance[after, after] - 2 * covariance[before, after])
    change = (panel.response[after] - panel.response[before])[both] / se
    design = ((panel.design[after] - panel.design[before])[:, both] / se).T
    scores = np.zeros(len(both))
    if both.any():
        coefficients, _, rank, _ = np.linalg.lstsq(design, change, rcond=1e-9)
        scores[both] = change - design @ coefficients if rank < both.sum() else 0
    return scores
