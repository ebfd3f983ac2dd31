"""Dense linear algebra for y ~ N(X beta, V) with a flat prior on beta. Shares nothing with the package."""

import numpy as np


def kriging(y, x, covariance, target_x, cross, target_variance):
    """The log marginal likelihood less its quadratic term, that term, and each target's mean and variance.

    A target is target_x'beta plus an effect with this variance and these covariances (`cross`) with y.
    `covariance`, `cross` and `target_variance` may have leading batch dimensions.
    """
    precision = np.linalg.inv(covariance)
    information = x.T @ precision @ x
    spread = np.linalg.inv(information)
    beta = spread @ x.T @ precision @ y[:, None]
    residual = y[:, None] - x @ beta
    log_determinants = -0.5 * (np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1])
    quadratic = (residual * (precision @ residual)).sum(axis=(-2, -1))
    gain = cross @ precision
    unexplained = target_x - gain @ x
    mean = (target_x @ beta + gain @ residual)[..., 0]
    variance = target_variance - (gain * cross).sum(axis=-1) + ((unexplained @ spread) * unexplained).sum(axis=-1)
    return log_determinants, quadratic, mean, variance


def mix(log_weights, means, variances):
    """The mean and SD of a mixture, and the Monte Carlo error of the mean if the weights are importance weights."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ means
    return (
        mean,
        np.sqrt(weights @ (variances + (means - mean) ** 2)),
        np.sqrt(weights**2 @ ((means - mean) ** 2 + variances)),
    )
