"""Posteriors of the categorical models by closed form, quadrature, enumeration and importance sampling."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, log_softmax, logsumexp


@dataclass
class Answer:
    mean: np.ndarray  # (area, category); the last row is an area with no sample
    sd: np.ndarray
    log_evidence: float  # multinomial coefficients included
    error: np.ndarray | float = 0.0  # the Monte Carlo error of `mean`
    together: np.ndarray | None = None  # (area, area): the chance of one cluster
    clusters: float | None = None
    effective_draws: float = np.inf


def log_coefficient(counts):
    return gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1)


def rising(start, steps):
    """log(start (start + 1) ... (start + steps - 1)), term by term."""
    return sum((np.log(start + step) for step in range(int(steps))), np.zeros_like(start))


def urn_log_mass(row, shape):
    return sum(rising(shape[..., k], count) for k, count in enumerate(row)) - rising(shape.sum(axis=-1), row.sum())


def dirichlet_moments(shape):
    total = shape.sum(axis=-1, keepdims=True)
    return shape / total, shape * (shape + 1) / (total * (total + 1))


def dirichlet_answer(shape):
    mean, square = dirichlet_moments(np.asarray(shape, dtype=float))
    return mean, np.sqrt(square - mean**2)


def gauss(nodes):
    """Gauss-Legendre points and weights on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    return (points + 1) / 2, weights / 2


class Base:
    """A quadrature rule for the prior of (mean share, concentration, pooled weight), with three categories."""

    def __init__(self, restricted, nodes=24):
        rules = [gauss(nodes), gauss(nodes), gauss(nodes), gauss(4) if restricted else ([1.0], [1.0])]
        first, second, spread, excess = (x.ravel() for x in np.meshgrid(*[points for points, _ in rules]))
        weights = np.prod([x.ravel() for x in np.meshgrid(*[weights for _, weights in rules])], axis=0)
        mean = np.column_stack([first, (1 - first) * second, (1 - first) * (1 - second)])
        self.shape = mean * (spread / (1 - spread))[:, None]  # x / (1 + x) is uniform
        self.weight, self.log_prior = (1 + excess) / 2, np.log(2 * (1 - first) * weights)

    def update(self, row):
        """At each node: the log mass of these counts, and the first two moments of their shares."""
        pooled = np.log(self.weight) + urn_log_mass(row, self.shape)
        with np.errstate(divide="ignore"):
            mass = np.logaddexp(pooled, np.log(1 - self.weight) + urn_log_mass(row, np.ones(3)))
        chance = np.exp(pooled - mass)[:, None]
        both = zip(dirichlet_moments(self.shape + row), dirichlet_moments(1.0 + row), strict=True)
        return mass, np.array([chance * if_pooled + (1 - chance) * if_not for if_pooled, if_not in both])


def with_empty_row(counts):
    return np.vstack([counts, np.zeros_like(counts[0])])


def pooled_answer(counts, restricted, nodes=24):
    """Models 3 and 4."""
    base = Base(restricted, nodes)
    rows, position, copies = np.unique(with_empty_row(counts), axis=0, return_inverse=True, return_counts=True)
    updates = [base.update(row) for row in rows]
    log_joint = base.log_prior + copies @ [mass for mass, _ in updates]
    weights = np.exp(log_softmax(log_joint))
    mean, square = np.array([weights @ moments for _, moments in updates])[position.ravel()].transpose(1, 0, 2)
    return Answer(mean, np.sqrt(square - mean**2), logsumexp(log_joint) + log_coefficient(counts).sum())


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for k, group in enumerate(rest):
            yield [*rest[:k], (items[0], *group), *rest[k + 1 :]]


def log_partition_prior(partition):
    """Ewens's formula, averaged over the prior of the concentration."""
    points, weights = gauss(200)
    concentration = points / (1 - points)
    log_chance = len(partition) * np.log(concentration) - rising(concentration, sum(map(len, partition)))
    return logsumexp(log_chance, b=weights) + sum(gammaln(len(group)) for group in partition)


def enumerated_answer(counts, restricted, nodes=16):
    """Models 6 and 7 with no truncation, summed over every partition of the areas and one with no sample."""
    base, table = Base(restricted, nodes), with_empty_row(counts)
    areas = range(len(table))
    groups = (group for size in areas for group in itertools.combinations(areas, size + 1))
    updates = {group: base.update(table[list(group)].sum(axis=0)) for group in groups}
    evidence, clusters, moments, together = 0, 0, np.zeros((2, *table.shape)), np.zeros((len(table), len(table)))
    for partition in partitions(list(areas)):
        weights = np.exp(base.log_prior + log_partition_prior(partition) + sum(updates[g][0] for g in partition))
        evidence += weights.sum()
        clusters += weights.sum() * sum(group != (len(counts),) for group in partition)
        for group in partition:
            moments[:, list(group)] += (weights @ updates[group][1])[:, None]
            together[np.ix_(group, group)] += weights.sum()
    mean, square = moments / evidence
    log_evidence = np.log(evidence) + log_coefficient(counts).sum()
    return Answer(mean, np.sqrt(square - mean**2), log_evidence, 0.0, together / evidence, clusters / evidence)


def _weighted_answer(table, logits, log_prior_ratio, labels=None):
    log_shares = log_softmax(np.pad(logits, ((0, 0), (0, 0), (0, 1))), axis=2)
    log_weights = log_prior_ratio + (table * log_shares).sum(axis=(1, 2))
    weights, shares = np.exp(log_softmax(log_weights)), np.exp(log_shares)
    mean = np.tensordot(weights, shares, 1)
    sd, error = (np.sqrt(np.tensordot(w, (shares - mean) ** 2, 1)) for w in (weights, weights**2))
    log_evidence = logsumexp(log_weights) - np.log(len(weights)) + log_coefficient(table).sum()
    answer = Answer(mean, sd, log_evidence, error, effective_draws=1 / (weights @ weights))
    if labels is not None:
        answer.together = np.tensordot(weights, (labels[:, :, None] == labels[:, None]).all(axis=3), 1)
    return answer


def _heavy(rng, *shape):
    """Density 1 / (1 + x)^2."""
    return np.exp(rng.logistic(size=shape))


def global_local_answer(counts, draws=400_000):
    """Model 5, by weighting draws from its prior. For a table with very few counts."""
    rng, table = np.random.default_rng(5), with_empty_row(counts)
    areas, logits = len(table), table.shape[1] - 1
    is_global = rng.random((draws, areas, 1)) < rng.uniform(0.5, 1, (draws, 1, 1))
    variance = np.where(is_global, _heavy(rng, draws, 1, 1), _heavy(rng, draws, 1, logits))
    effects = np.sqrt(variance) * rng.standard_normal(variance.shape)
    return _weighted_answer(table, rng.standard_cauchy((draws, 1, 1)) + effects, 0)


def _urn_effects(taking_part, concentration, variance, width, rng):
    """Values (draw, area, width) from one Dirichlet process with a normal base, by the Polya urn."""
    draws, areas = taking_part.shape
    values = np.sqrt(variance)[:, None, None] * rng.standard_normal((draws, areas, width))
    for area in range(1, areas):
        earlier = taking_part[:, :area].cumsum(axis=1)
        ticket = rng.random(draws) * (earlier[:, -1] + concentration)
        copies = ticket < earlier[:, -1]
        values[copies, area] = values[copies, (earlier > ticket[:, None]).argmax(axis=1)[copies]]
    return values


def dp_global_local_answer(counts, draws=400_000):
    """Model 8 with no truncation, by weighting draws from its prior; the flat intercept's come from a Cauchy."""
    rng, table = np.random.default_rng(8), with_empty_row(counts)
    logits = table.shape[1] - 1
    is_global = rng.random((draws, len(table))) < rng.uniform(0.5, 1, (draws, 1))
    local_concentration = _heavy(rng, draws)
    local = [_urn_effects(~is_global, local_concentration, _heavy(rng, draws), 1, rng) for _ in range(logits)]
    shared = _urn_effects(is_global, _heavy(rng, draws), _heavy(rng, draws), logits, rng)
    effects = np.where(is_global[..., None], shared, np.concatenate(local, axis=2))
    intercept = rng.standard_cauchy(draws)
    return _weighted_answer(table, intercept[:, None, None] + effects, np.log(np.pi * (1 + intercept**2)), effects)
