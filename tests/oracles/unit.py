"""The normal nested error model by quadrature over its variance ratio."""

import numpy as np
from scipy.special import gammaln, logsumexp

from tests.oracles.gaussian import kriging, mix

_LOG_RATIOS = np.arange(-16, 16, 0.1)


def _on_grid(y, x, area, target_x, target_share, weight):
    """Targets are target_x'beta + share * v, one an area. Variances are in units of the error variance."""
    member = np.eye(len(target_x))[area]
    ratio = np.exp(_LOG_RATIOS)[:, None, None]
    covariance = np.diag(1 / weight) + ratio * (member @ member.T)
    cross = ratio * (member * target_share).T
    determinants, quadratic, mean, variance = kriging(y, x, covariance, target_x, cross, ratio[:, 0] * target_share**2)
    df = weight.sum() - x.shape[1] - 2
    log_mass = _LOG_RATIOS + determinants + gammaln(df / 2) - df / 2 * np.log(quadratic / 2)
    return log_mass - weight.sum() / 2 * np.log(2 * np.pi), quadratic / (df - 2), mean, variance


def area_means(y, x, area, population_x, size=None, weight=None):
    """Posterior means and SDs: of the model means, or with `size` of the finite population means."""
    weight = np.ones(len(y)) if weight is None else weight
    member = np.eye(len(population_x))[area]
    seen, share, rest, errors = 0, np.ones(len(population_x)), population_x, 0
    if size is not None:
        unseen = size - member.sum(axis=0)
        seen, share, errors = y @ member / size, unseen / size, unseen / size**2
        rest = population_x - member.T @ x / size[:, None]
    log_mass, error_variance, mean, variance = _on_grid(y, x, area, rest, share, weight)
    return mix(log_mass, seen + mean, error_variance[:, None] * (variance + errors))[:2]


def leave_one_out(y, x, area):
    """Each unit's exact log predictive density, as a ratio of marginal likelihoods."""
    nowhere = np.zeros((area.max() + 1, x.shape[1]))

    def evidence(keep):
        return logsumexp(_on_grid(y[keep], x[keep], area[keep], nowhere, nowhere[:, 0], np.ones(keep.sum()))[0])

    everything = evidence(np.ones(len(y), dtype=bool))
    return np.array([everything - evidence(np.arange(len(y)) != unit) for unit in range(len(y))])


_CLUSTER_GRID = np.arange(-12, 8, 0.4)


def _on_two_grids(y, x, member, in_cluster, weight, target_x, area_share, cluster_share):
    """As `_on_grid`, over two ratios. A target is target_x'beta + area_share v + cluster_share @ u."""
    log_area, log_cluster = (axis.ravel() for axis in np.meshgrid(_CLUSTER_GRID, _CLUSTER_GRID))
    area_ratio = np.exp(log_area)[:, None, None]
    cluster_ratio = np.exp(log_cluster)[:, None, None]
    covariance = np.diag(1 / weight) + area_ratio * (member @ member.T) + cluster_ratio * (in_cluster @ in_cluster.T)
    cross = area_ratio * (member * area_share).T + cluster_ratio * (cluster_share @ in_cluster.T)
    prior = area_ratio[:, 0] * area_share**2 + cluster_ratio[:, 0] * (cluster_share**2).sum(axis=1)
    determinants, quadratic, mean, variance = kriging(y, x, covariance, target_x, cross, prior)
    df = weight.sum() - x.shape[1] - 4
    log_mass = log_area + log_cluster + determinants + gammaln(df / 2) - df / 2 * np.log(quadratic / 2)
    return log_mass - weight.sum() / 2 * np.log(2 * np.pi), quadratic / (df - 2), mean, variance


def clustered_means(y, x, area, cluster, sampled, weight, finite):
    """Posterior means and SDs of each area's mean. The arrays cover a population, of which `sampled` is seen.

    The mean is that of the population's units if `finite`, and otherwise Xbar'beta + v.
    """
    member = np.eye(area.max() + 1)[area]
    in_cluster = np.eye(cluster.max() + 1)[cluster]
    averager = (member / member.sum(axis=0)).T
    predicted = averager * ~sampled if finite else averager
    log_mass, error_variance, mean, variance = _on_two_grids(
        *(values[sampled] for values in (y, x, member, in_cluster)),
        weight,
        predicted @ x,
        predicted.sum(axis=1),
        finite * predicted @ in_cluster,
    )
    errors = finite * (predicted**2).sum(axis=1)
    return mix(log_mass, (averager - predicted) @ y + mean, error_variance[:, None] * (variance + errors))[:2]


def clustered_leave_one_out(y, x, area, cluster, units):
    """The exact log predictive densities of some units."""
    member = np.eye(area.max() + 1)[area]
    in_cluster = np.eye(cluster.max() + 1)[cluster]
    areas = member.shape[1]
    nothing = np.zeros((areas, x.shape[1])), np.zeros(areas), np.zeros((areas, in_cluster.shape[1]))

    def evidence(keep):
        kept = (values[keep] for values in (y, x, member, in_cluster))
        return logsumexp(_on_two_grids(*kept, np.ones(keep.sum()), *nothing)[0])

    everything = evidence(np.ones(len(y), dtype=bool))
    return np.array([everything - evidence(np.arange(len(y)) != unit) for unit in units])
