"""The area-level models with dense covariances: quadrature for `normal`, importance sampling for the rest."""

import numpy as np
from scipy.special import logsumexp

from tests.oracles.gaussian import kriging, mix


def _given_variances(y, variance, area, x, area_x, area_variance, source_variance):
    member = np.eye(len(area_x))[area]
    cross = area_variance[:, :, None] * member.T
    covariance = member @ cross + np.eye(len(y)) * (variance + source_variance)[:, None]
    determinants, quadratic, mean, spread = kriging(y, x, covariance, area_x, cross, area_variance)
    return determinants - quadratic / 2 - len(y) / 2 * np.log(2 * np.pi), mean, spread


def _grid(y, scale, several_sources):
    logs = np.log(y.std()) + np.arange(-9, 7, 0.25)
    log_prior = logs - np.log1p(np.exp(2 * logs) / scale**2)
    if not several_sources:
        return np.exp(2 * logs)[:, None], np.zeros((len(logs), 1)), log_prior
    tau_area, tau_source = (values.reshape(-1, 1) for values in np.meshgrid(np.exp(2 * logs), np.exp(2 * logs)))
    return tau_area, tau_source, (log_prior + log_prior[:, None]).ravel()


def normal_model(y, variance, area, x, area_x, scale, several_sources):
    """Each area's posterior mean and SD. `x` has a row for each estimate, and `area_x` for each area."""
    tau_area, tau_source, log_prior = _grid(y, scale, several_sources)
    log_likelihood, mean, spread = _given_variances(
        y, variance, area, x, area_x, tau_area * np.ones(len(area_x)), tau_source
    )
    return mix(log_prior + log_likelihood, mean, spread)[:2]


def _prior_draws(rng, count, area, areas, model, scale, several_sources):
    def local(*shape):
        if model == "normal":
            return np.ones(shape)
        return rng.exponential(size=shape) if "lasso" in model else np.tan(np.pi / 2 * rng.random(shape)) ** 2

    tau_area, tau_source = (scale * np.tan(np.pi / 2 * rng.random((2, count, 1)))) ** 2
    area_local = local(count, areas)
    source_local = local(count, len(area)) * (area_local[:, area] if "nested" in model else 1)
    # The cap keeps the dense inverse accurate; a variance that large has no posterior weight.
    return np.minimum(tau_area * area_local, 1e8 * scale**2), np.minimum(
        several_sources * tau_source * source_local, 1e8 * scale**2
    )


def global_local_model(y, variance, area, model, scale, several_sources, rng, count=150_000):
    """Intercept only. Each area's mean, SD and Monte Carlo error, and each estimate's leave-one-out log density."""
    areas = area.max() + 1
    area_variance, source_variance = _prior_draws(rng, count, area, areas, model, scale, several_sources)

    def fit(keep):
        x, area_x = np.ones((keep.sum(), 1)), np.ones((areas, 1))
        return _given_variances(y[keep], variance[keep], area[keep], x, area_x, area_variance, source_variance[:, keep])

    log_likelihood, mean, spread = fit(np.ones(len(y), dtype=bool))

    def left_out(row):
        return logsumexp(log_likelihood) - logsumexp(fit(np.arange(len(y)) != row)[0])

    return *mix(log_likelihood, mean, spread), left_out
