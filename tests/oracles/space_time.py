"""The models over space and time by dense matrices."""

import numpy as np
from scipy.sparse import csgraph


def unscaled_field(areas, pairs):
    """Each area's component, the ICAR covariance, and the geometric mean variance of each area's component."""
    adjacency = np.zeros((areas, areas))
    adjacency[tuple(pairs.T)] = adjacency[tuple(pairs.T[::-1])] = 1
    component = csgraph.connected_components(adjacency)[1]
    covariance = np.linalg.pinv(csgraph.laplacian(adjacency), 1e-10, hermitian=True) + np.diag(~adjacency.any(axis=0))
    log_variance = np.log(covariance.diagonal())
    return component, covariance, np.exp([log_variance[component == c].mean() for c in component])


def effect_covariance(areas, pairs, steps, has_data, tau_area, spatial_share=0, tau_change=0, rho=0.5, tau_time=0):
    """Of theta less x'beta, over the first period's areas, then the second's."""
    lasting = (1 - spatial_share) * np.eye(areas)
    if spatial_share:
        _, covariance, scaling = unscaled_field(areas, pairs)
        lasting += spatial_share * covariance / scaling
    stationary = tau_change**2 / (2 * (1 - rho)) * rho ** np.abs(steps[:, None] - steps)
    centring = np.eye(len(steps)) - has_data / has_data.sum()
    walk = tau_time**2 * np.minimum.outer(steps - steps[0], steps - steps[0])
    return (
        np.kron(np.ones_like(walk), tau_area**2 * lasting)
        + np.kron(walk, np.ones((areas, areas)))
        + np.kron(centring @ stationary @ centring.T, np.eye(areas))
    )


def krige(y, x, effects, errors):
    """With flat coefficients: the log likelihood of y (NaN where unseen), and theta's mean and covariance."""
    seen = ~np.isnan(y)
    precision = np.linalg.inv((effects + errors)[np.ix_(seen, seen)])
    information = x[seen].T @ precision @ x[seen]
    beta = np.linalg.solve(information, x[seen].T @ precision @ y[seen])
    residual = y[seen] - x[seen] @ beta
    log_likelihood = (
        np.linalg.slogdet(precision)[1] - np.linalg.slogdet(information)[1] - residual @ precision @ residual
    ) / 2
    gain = effects[:, seen] @ precision
    leftover = x - gain @ x[seen]
    covariance = effects - gain @ effects[seen] + leftover @ np.linalg.solve(information, leftover.T)
    return log_likelihood, x @ beta + gain @ residual, covariance
