"""The family's Stan functions."""

import numpy as np
import pytest
from scipy import special, stats

from tests.support import stan_function

RNG_SEED = 3


def test_absorb_effects_gives_generalised_cross_products():
    rng = np.random.default_rng(RNG_SEED)
    z, w, member = rng.normal(size=(12, 3)), rng.uniform(0.5, 2, 12), np.eye(4)[np.arange(12) % 4]
    found = stan_function("absorb_effects")(
        cross=z.T @ (z * w[:, None]), totals=(member.T * w) @ z, precision=w @ member + 1 / 0.7
    )
    np.testing.assert_allclose(found, z.T @ np.linalg.solve(np.diag(1 / w) + 0.7 * member @ member.T, z))


def raw_moments(first, second, rate):
    """The mean and root mean square of `raw` under the exact density, and the same for a normal fit at its mode."""
    raw = np.linspace(-30, 30, 6001)
    logits, derivative = stan_function("discount_logits")(
        raw=raw, first=np.full(len(raw), float(first)), second=float(second), rate=np.full(len(raw), float(rate))
    ).T
    assert (derivative > 0).all()
    np.testing.assert_allclose(np.gradient(logits, raw)[1:-1], derivative[1:-1], rtol=1e-4)
    log_density = first * special.log_expit(logits) + second * special.log_expit(-logits) - rate * special.expit(logits)
    mass = special.softmax(log_density + np.log(derivative))
    peak = log_density.argmax()
    curvature = -np.gradient(np.gradient(log_density, logits), logits)[peak]
    plain = (logits - logits[peak]) * np.sqrt(curvature)
    return [(mass @ values, np.sqrt(mass @ values**2)) for values in (raw, plain)]


@pytest.mark.parametrize("shapes", [(1, 1, 0), (30, 4, 50), (5, 40, 3), (1e4, 1, 5e3), (1e5, 3, 4e5)])
def test_discount_logits_rise_and_nearly_follow_their_density(shapes):
    (mean, spread), _ = raw_moments(*shapes)
    assert abs(mean) < 0.25 and 0.8 < spread < 1.35


def test_discount_logits_beat_a_normal_fit_where_the_likelihood_peaks_at_one():
    """The hardest case: one tail is exponential, and the other falls far faster than a normal's."""
    (mean, spread), (plain_mean, plain_spread) = raw_moments(1e4, 1, 1e4)
    assert abs(mean) < 0.25 < abs(plain_mean) and 1 < spread < plain_spread


def test_log_variance_guess_is_near_the_precision_weighted_mean():
    units, logs = np.array([0.0, 10, 1000]), np.array([9.0, 0.4, 0.9])
    found = stan_function("log_variance_guess")(
        first=6.0,
        second=4.0,
        survey_units=20.0,
        survey_log_variance=0.1,
        nonprob_units=units,
        nonprob_log_variance=logs,
    )
    precision = np.append(10, 1 / (special.polygamma(1, 6) - special.polygamma(1, 10) + 2 / units[1:]))
    values = np.append(0.1, logs[1:] + special.digamma(6) - special.digamma(10))
    np.testing.assert_allclose(found, [np.average(values, weights=precision), precision.sum() ** -0.5], atol=2e-3)


@pytest.mark.parametrize("baseline", [[0.4], [0.4, -2.0, 1.0]])
def test_structural_map_scales_x_and_takes_the_bias_from_y(baseline):
    x, y = np.array([1.0, 0.5, 3.0])[: len(baseline)], 7.0
    found = np.append(x, y) @ stan_function("structural_map")(shift=0.3, slope=1.5, baseline=baseline)
    np.testing.assert_allclose(found, [*(1.5 * x), y - 0.3 - 0.5 * x @ baseline])


def test_three_component_terms_hold_far_into_the_tails():
    errors, shares, variances = np.array([0, 0.3, -4, 900.0]), np.array([0.7, 0.2, 0.1]), np.array([1e-4, 1, 30])
    found = stan_function("three_component_terms")(
        squared=errors**2, log_share=np.log(shares), log_variance=np.log(variances)
    )
    expected = special.logsumexp(stats.norm.logpdf(errors[:, None], 0, np.sqrt(variances)), axis=1, b=shares)
    np.testing.assert_allclose(found - 0.5 * np.log(2 * np.pi), expected)
