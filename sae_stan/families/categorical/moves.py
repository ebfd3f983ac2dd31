"""A few sweeps of the Polya urn sampler (Neal, 2000, algorithm 3), run on each of Stan's draws.

A small cluster comes and goes slowly in Stan, where its atom must first find its areas. With the atoms
integrated out that takes one step. Every step leaves the untruncated posterior as it is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit, gammaln, log_expit, logit

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.categorical.clusters import count_clusters
from sae_stan.families.categorical.dirichlet import DirichletPrior, log_shape_prior
from sae_stan.families.categorical.partitions import Partitions
from sae_stan.families.categorical.pooling import draw_choices

_STEPS = 10  # of Metropolis in each sweep
_MANY_CLUSTERS = 15  # with more than this on average a sweep visits fewer areas, so that its cost stays linear
_WIDEST = 500  # keeps some hundreds of draws in a block, since the loop over areas runs in Python


def sweep(start: Partitions, sweeps: int, rng: Generator) -> Partitions:
    counts = start.counts
    clusters = count_clusters(start.labels)
    visits = int(np.ceil(len(counts) * min(1, _MANY_CLUSTERS / clusters.mean())))
    labels = start.labels.copy()
    shape = start.base.shape.copy()
    dp_concentration = start.dp_concentration.copy()
    weight = None if start.base.weight is None else start.base.weight.copy()
    order = np.argsort(clusters, kind="stable")  # draws with like numbers of clusters waste no slots
    for block in blocks(len(order), min(max(len(counts), 10 * counts.shape[1]), _WIDEST)):
        draws = order[block]
        base = DirichletPrior(shape[draws], None if weight is None else weight[draws])
        state = Partitions(counts, labels[draws], base, dp_concentration[draws])
        for _ in range(sweeps):
            state = Partitions(counts, state.labels, _move_base(state, rng), _move_dp_concentration(state, rng))
            state.labels[:] = _move_areas(state, rng.permutation(len(counts))[:visits], rng)
        labels[draws] = state.labels
        shape[draws] = state.base.shape
        dp_concentration[draws] = state.dp_concentration
        if weight is not None:
            weight[draws] = state.base.weight
    return Partitions(counts, labels, DirichletPrior(shape, weight), dp_concentration)


def _move_areas(state: Partitions, areas: Integers, rng: Generator) -> Integers:
    """Take each area out in turn, and put it in a cluster or on its own by its conditional chances."""
    each = np.arange(len(state.labels))
    cluster, row, listed = state.clusters(each)
    slot = np.arange(len(row)) - np.searchsorted(row, row)
    labels = slot[cluster]
    members, masses = np.zeros((2, len(each), slot.max() + 1))
    totals = np.zeros((*members.shape, listed.shape[1]))
    members[row, slot] = np.bincount(cluster.ravel())
    totals[row, slot] = listed
    masses[row, slot] = state.base.log_mass(row, listed)
    for area in areas:
        left = (each, labels[:, area])
        members[left] -= 1
        totals[left] -= state.counts[area]
        masses[left] = state.base.log_mass(each, totals[left])
        if members.all(axis=1).any():  # every draw needs an empty slot
            members, masses, totals = (np.hstack([x, np.zeros_like(x[:, :1])]) for x in (members, masses, totals))
        urn_weight = members.copy()
        urn_weight[each, members.argmin(axis=1)] = state.dp_concentration
        options = np.nonzero(urn_weight)
        with_area = np.zeros_like(urn_weight)
        log_chance = np.full_like(urn_weight, -np.inf)
        with_area[options] = state.base.log_mass(options[0], totals[options] + state.counts[area])
        log_chance[options] = np.log(urn_weight[options]) + with_area[options] - masses[options]
        labels[:, area] = draw_choices(log_chance, rng)
        joined = (each, labels[:, area])
        members[joined] += 1
        totals[joined] += state.counts[area]
        masses[joined] = with_area[joined]
    return labels


def _move_base(state: Partitions, rng: Generator) -> DirichletPrior:
    _, row, totals = state.clusters(np.arange(len(state.labels)))
    categories = totals.shape[1]
    weight = state.base.weight

    def base_at(point: Floats) -> DirichletPrior:
        return DirichletPrior(np.exp(point[:, :categories]), None if weight is None else (1 + expit(point[:, -1])) / 2)

    def log_density(point: Floats) -> Floats:
        rest = point[:, categories:]
        prior = log_shape_prior(point[:, :categories]) + (log_expit(rest) + log_expit(-rest)).sum(axis=1)
        return prior + np.bincount(row, base_at(point).log_mass(row, totals))

    point = np.log(state.base.shape)
    if weight is not None:
        point = np.column_stack([point, logit(np.clip(2 * weight - 1, 1e-12, 1 - 1e-12))])
    return base_at(_metropolis(point, log_density, rng))


def _move_dp_concentration(state: Partitions, rng: Generator) -> Floats:
    clusters = count_clusters(state.labels)

    def log_density(point: Floats) -> Floats:
        value = np.exp(point[:, 0])
        return (clusters + 1) * point[:, 0] - 2 * np.log1p(value) + gammaln(value) - gammaln(value + len(state.counts))

    return np.exp(_metropolis(np.log(state.dp_concentration)[:, None], log_density, rng)[:, 0])


def _metropolis(point: Floats, log_density: Callable[[Floats], Floats], rng: Generator) -> Floats:
    """Random walks, one for each row. Steps come in many sizes, and move all coordinates together as well as apart."""
    current = log_density(point)
    for _ in range(_STEPS):
        size = 2 * rng.random((len(point), 1)) ** 2
        proposal = point + size * rng.standard_normal(point.shape) + rng.uniform(-1.5, 1.5, size.shape)
        proposed = log_density(proposal)
        accept = proposed - current > -rng.standard_exponential(len(point))
        point = np.where(accept[:, None], proposal, point)
        current = np.where(accept, proposed, current)
    return point
