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
