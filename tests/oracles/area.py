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


def robust_gibbs(y, variance, area, source, area_x, scale, rng, chains=40, length=1500):
    """The robust model by plain Gibbs steps, with every effect and scale sampled. Draws (chain, draw, area) of mu.

    Each half-Cauchy scale is an inverse gamma mixture of inverse gammas (Makalic and Schmidt, 2016).
    """
    member, from_source = np.eye(len(area_x))[area], np.eye(source.max() + 1)[source]

    def inverse_gamma(shape, rate):
        return rate / rng.standard_gamma(np.broadcast_to(shape, rate.shape))

    def next_scale(current, squares, count, prior_scale):
        return inverse_gamma((count + 1) / 2, 1 / inverse_gamma(1, prior_scale**-2 + 1 / current) + squares / 2)

    class Level:
        """Effects that are a common part plus a local one, with scales shared within the columns of `groups`."""

        def __init__(self, groups):
            self.groups, self.local = groups, np.ones((chains, len(groups)))
            self.floor, self.tau = np.full((2, chains, groups.shape[1]), scale**2)

        def variances(self):
            return self.floor @ self.groups.T, self.local * (self.tau @ self.groups.T)

        def update(self, effect):
            common, stray = self.variances()
            share = common / (common + stray)
            first = rng.normal(share * effect, np.sqrt(share * stray))
            squares, count = (effect - first) ** 2, self.groups.sum(axis=0)
            self.floor = next_scale(self.floor, first**2 @ self.groups, count, scale)
            self.local = next_scale(self.local, squares / (self.tau @ self.groups.T), 1, 1.0)
            self.tau = next_scale(self.tau, squares / self.local @ self.groups, count, scale)

    areas, sources = Level(np.ones((len(area_x), 1))), Level(from_source)
    kept = np.empty((chains, length, len(area_x)))
    for step in range(-length // 5, length):
        area_variance, source_variance = sum(areas.variances()), sum(sources.variances())
        precision = 1 / (variance + source_variance)
        total, pooled = precision @ member, (precision * y) @ member / (precision @ member)
        weight = 1 / (area_variance + 1 / total)
        covariance = np.linalg.inv(np.einsum("ca,ap,aq->cpq", weight, area_x, area_x))
        noise = np.linalg.cholesky(covariance) @ rng.standard_normal((chains, area_x.shape[1], 1))
        fitted = (covariance @ ((weight * pooled) @ area_x)[..., None] + noise)[..., 0] @ area_x.T
        mu_variance = 1 / (total + 1 / area_variance)
        mu = rng.normal(mu_variance * (total * pooled + fitted / area_variance), np.sqrt(mu_variance))
        share = source_variance * precision
        areas.update(mu - fitted)
        sources.update(rng.normal(share * (y - mu[:, area]), np.sqrt(share * variance)))
        kept[:, step] = mu
    return kept
