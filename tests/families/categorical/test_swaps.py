"""A state drawn from the prior is a posterior draw for data simulated from it, so the swaps must keep the prior."""

import numpy as np
from scipy import stats

from sae_stan.families.categorical.swaps import Clusters, swap_clusters

DRAWS, AREAS, LOGITS = 6000, 5, 2
COMBINATIONS = np.indices([AREAS] * LOGITS).reshape(LOGITS, -1)


def urn_labels(taking_part, concentration, rng):
    """Each area copies an earlier one that takes part, or keeps its own number."""
    labels = np.tile(np.arange(AREAS), (DRAWS, 1))
    for area in range(1, AREAS):
        earlier = taking_part[:, :area].cumsum(axis=1)
        ticket = rng.random(DRAWS) * (earlier[:, -1] + concentration)
        copied = labels[np.arange(DRAWS), (earlier > ticket[:, None]).argmax(axis=1)]
        labels[:, area] = np.where(ticket < earlier[:, -1], copied, area)
    return labels


def test_swaps_keep_the_prior():
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5, 1, DRAWS)
    is_global = rng.random((DRAWS, AREAS)) < weight[:, None]
    concentration, local_concentration, variance = np.exp(rng.logistic(size=(3, DRAWS)))
    local = [urn_labels(~is_global, local_concentration, rng) for _ in range(LOGITS)]
    labels = np.where(is_global, urn_labels(is_global, concentration, rng), AREAS + AREAS * local[0] + local[1])
    global_atoms = np.sqrt(variance)[:, None, None] * rng.standard_normal((DRAWS, AREAS, LOGITS))
    local_atoms = np.exp(rng.logistic(size=(DRAWS, 1, LOGITS)) / 2) * rng.standard_normal((DRAWS, AREAS, LOGITS))
    atoms = np.hstack([global_atoms, local_atoms[:, COMBINATIONS.T, np.arange(LOGITS)]])

    after = swap_clusters(labels, lambda draws: atoms[draws], COMBINATIONS, np.zeros(DRAWS), rng)
    assert stats.kstest(after.pop("global_weight"), "uniform", (0.5, 0.5)).pvalue > 1e-4
    assert np.mean(after.pop("intercept") != 0) > 0.9
    for name, values in after.items():
        assert stats.kstest(values.reshape(DRAWS, -1)[:, 0], "logistic").pvalue > 1e-4, name


def test_a_cluster_that_shares_a_local_atom_cannot_swap():
    # One global cluster; local ones with atoms (0, 0) and (0, 1), which share; and one with atoms (2, 2).
    labels = np.array([[0, AREAS, AREAS + 1, AREAS + 2 * AREAS + 2, 0]])
    clusters = Clusters.of(labels, np.zeros((1, AREAS + AREAS**2, LOGITS)), COMBINATIONS)
    assert (clusters.size.tolist(), clusters.can_swap.tolist()) == ([[2, 1, 1, 1]], [[True, False, False, True]])
    assert clusters.counts_atom[0, 1:].sum(axis=0).tolist() == [2, 3]
