"""Gather a large area's households into bins of like predictors, once. A draw then costs nothing in their number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.families.unit.poverty.households import Households


@dataclass(frozen=True)
class Bins:
    """No bin crosses an area, nor a cluster that the census names."""

    x: Floats  # the mean design row, so that a bin moves with beta
    share: Floats  # of its area's weight
    squared_share: Floats  # summed over its households
    row: Integers  # one of its rows in the census
    lost_variance: float  # of the predictor within bins, in a typical area and in squared steps


def bin_households(households: Households, areas: Mask, coefficients: Floats, steps: Floats) -> Bins:
    """By the posterior mean of x'beta, in intervals of each area's step. `coefficients` is (draw, column)."""
    centre = coefficients.mean(axis=0)
    second_moments = coefficients.T @ coefficients / len(coefficients)
    total_weights = households.total_weights()
    group = households.area if households.clusters is None else households.clusters.of_row
    every_row = households.rows_in(areas)
    blocks = []
    lost_variance = 0.0
    # An area that spans two blocks has two sets of bins, which does no harm.
    for start in range(0, len(every_row), households.block_rows):
        rows = every_row[start : start + households.block_rows]
        x = households.design(rows)
        step = steps[households.area[rows]]
        level = np.unique(np.floor(x @ centre / step), return_inverse=True)[1]
        _, first, which = np.unique(group[rows] * len(rows) + level, return_index=True, return_inverse=True)
        each = households.weight[rows] / total_weights[households.area[rows]]
        share = each * households.units[rows]
        bin_share = group_sums(share, which, len(first))
        means = group_sums(x * share[:, None], which, len(first)) / bin_share[:, None]
        x = (x - means[which]) / step[:, None]
        lost_variance += float(np.sum(x.T @ (x * share[:, None]) * second_moments))
        blocks.append((means, bin_share, group_sums(share * each, which, len(first)), rows[first]))
    means, bin_share, squared_share, row = (np.concatenate(pieces) for pieces in zip(*blocks, strict=True))
    return Bins(means, bin_share, squared_share, row, lost_variance / areas.sum())
