"""Design-based quantities: effective weights and direct estimates."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums


def kish_weights(weights: Floats, area: Integers, areas: int) -> Floats:
    """w = W sum(W) / sum(W^2) within each area, so that they add up to Kish's effective sample size."""
    relative = weights / group_sums(weights, area, areas)[area]
    return relative / group_sums(relative**2, area, areas)[area]


def hajek_means(
    values: Floats, weights: Floats, area: Integers, areas: int, cluster: Integers | None = None
) -> tuple[Floats, Floats]:
    """Each area's weighted mean and its linearised standard error; NaN with no unit, and with one.

    `cluster` numbers clusters that lie within areas. They then take the place of units in the standard error.
    """
    count = np.bincount(area, minlength=areas)
    relative = weights / group_sums(weights, area, areas)[area]
    means = np.where(count > 0, group_sums(relative * values, area, areas), np.nan)
    contributions: Floats = relative * (values - means[area])
    if cluster is not None:
        _, first_unit, position = np.unique(cluster, return_index=True, return_inverse=True)
        contributions = group_sums(contributions, position, len(first_unit))
        area = area[first_unit]
        count = np.bincount(area, minlength=areas)
    squares = group_sums(contributions**2, area, areas)
    return means, np.where(count > 1, np.sqrt(squares * count / np.maximum(count - 1, 1)), np.nan)
