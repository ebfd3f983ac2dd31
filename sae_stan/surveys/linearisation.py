"""Variances of domain means by Taylor linearisation. The work is linear in the rows, however many the domains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.surveys.domains import Domains
from sae_stan.surveys.stages import Stage


def linearised_variance(domains: Domains, stages: Sequence[Stage], lonely: str | None) -> Floats:
    """The variance of the total of the scores, w (y - estimate) / sum(w), which are 0 outside the domain."""
    score = domains.weight * domains.residual / domains.total_weight[domains.domain]
    variance = _stage_variance(domains, score, stages[0], lonely)
    for stage in stages[1:]:
        # A cluster has no other strata within it to average over.
        variance += _stage_variance(domains, score, stage, "certainty" if lonely == "average" else lonely)
    return variance


def clusters_with_rows(domains: Domains, stage: Stage) -> Integers:
    _, domain, _ = _cross(domains.domain, stage.unit[domains.row])
    return np.bincount(domain, minlength=domains.count)


def _stage_variance(domains: Domains, score: Floats, stage: Stage, lonely: str | None) -> Floats:
    """Each group adds (1 - f) k / (k - 1) times the sum of squares of its k unit totals about their mean."""
    cell, cell_domain, cell_unit = _cross(domains.domain, stage.unit[domains.row])
    totals = np.bincount(cell, score)
    block, domain, group = _cross(cell_domain, stage.group[cell_unit])
    drawn = stage.drawn[group]
    is_lonely = stage.lonely[group]

    mean = np.bincount(block, totals) / drawn
    if lonely == "adjust":
        mean[is_lonely] = 0  # the mean of all scores stands in for the group's own
    units_outside = drawn - np.bincount(block)  # their totals are 0
    squares = np.bincount(block, (totals - mean[block]) ** 2) + units_outside * mean**2
    terms = stage.reach[group] * (1 - stage.fraction[group]) * drawn / np.maximum(drawn - 1, 1) * squares
    variance = group_sums(terms, domain, domains.count)

    if lonely == "average":
        groups = np.bincount(domain, minlength=domains.count)
        usable_groups = np.bincount(domain, ~is_lonely, domains.count)
        return variance * groups / np.where(usable_groups > 0, usable_groups, np.nan)
    return variance


def _cross(first: Integers, second: Integers) -> tuple[Integers, Integers, Integers]:
    """Number the pairs that occur: each entry's pair, and then each pair's two members."""
    width = int(second.max()) + 1
    pair, keys = pd.factorize(first.astype(np.int64) * width + second)
    return pair, keys // width, keys % width
