"""Clusters of areas under a Dirichlet process with a conjugate base measure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.families.categorical.dirichlet import DirichletPrior


@dataclass(frozen=True)
class Partitions:
    """Draws of the clusters of the sampled areas, and what follows from them by the Polya urn."""

    counts: Floats
    labels: Integers  # (draw, area)
    base: DirichletPrior
    dp_concentration: Floats

    def draw_shares(self, draws: Integers, rng: Generator) -> Floats:
        cluster, row, totals = self.clusters(draws)
        return self.base.draw_shares(draws[row], totals, rng)[cluster]

    def new_shares(self, draws: Integers, shares: Floats, areas: int, rng: Generator) -> Floats:
        """Each new area copies an earlier one, or starts a cluster with a chance set by the concentration."""
        sampled = len(self.counts)
        row = np.arange(len(draws))[:, None]
        earlier = sampled + np.arange(areas)
        ticket = rng.random((len(draws), areas)) * (earlier + self.dp_concentration[draws, None])
        origin = np.hstack([np.tile(np.arange(sampled), (len(draws), 1)), np.minimum(ticket, earlier).astype(int)])
        while not np.array_equal(further := origin[row, origin], origin):  # follow copies of copies
            origin = further
        return np.hstack([shares, self.base.new_shares(draws, areas, rng)])[row, origin[:, sampled:]]

    def log_predictive(self, draws: Integers, areas: Integers) -> Floats:
        """Given the other areas' clusters. The atoms are integrated out, since an area alone would fit its own."""
        cluster, row, totals = self.clusters(draws)
        own = self.counts[areas]
        members = np.bincount(cluster.ravel())
        mine = cluster[:, areas]
        column = np.arange(len(areas))
        each = draws[:, None]
        concentration = self.dp_concentration[draws, None]
        whole = self.base.log_mass(draws[row], totals)
        joins = self.base.log_mass(each[row], totals[:, None] + own) + (np.log(members) - whole)[:, None]
        with np.errstate(divide="ignore"):
            joins[mine, column] = np.log(members[mine] - 1) + whole[mine] - self.base.log_mass(each, totals[mine] - own)
        joins_any = np.logaddexp.reduceat(joins, np.searchsorted(row, np.arange(len(draws))))
        alone = np.log(concentration) + self.base.log_mass(each, own)
        return np.logaddexp(joins_any, alone) - np.log(concentration + len(self.counts) - 1)

    def clusters(self, draws: Integers) -> tuple[Integers, Integers, Floats]:
        """The clusters of these draws in one list: each area's place in it, and each one's draw and counts."""
        labels = self.labels[draws]
        span = int(labels.max()) + 1
        keys, cluster = np.unique((np.arange(len(draws))[:, None] * span + labels).ravel(), return_inverse=True)
        totals = group_sums(np.tile(self.counts, (len(draws), 1)), cluster, len(keys))
        return cluster.reshape(labels.shape), keys // span, totals
