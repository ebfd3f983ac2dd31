import numpy as np
import pytest
from scipy import stats

from tests.oracles.gaussian import kriging
from tests.support import stan_function

RNG = np.random.default_rng(0)
X, Y, VARIANCE = RNG.normal(size=(7, 2)), RNG.normal(size=7), RNG.exponential(size=7)


def test_area_totals():
    totals = stan_function("area_totals")(values=[1.0, 10.0, 100.0], slot=[2, 1, 4, 3], areas=2, depth=2)
    np.testing.assert_array_equal(totals, [10, 101])


def test_weighted_root_survives_a_perfect_fit():
    both = np.column_stack([X, X @ [1, 2]])
    root = stan_function("weighted_root")(x=X, y=both[:, 2], variance=VARIANCE)
    np.testing.assert_allclose(root @ root.T, both.T @ np.diag(1 / VARIANCE) @ both + np.diag([0, 0, 1]))


def test_flat_regression():
    determinants, quadratic, *_ = kriging(Y, X, np.diag(VARIANCE), X, np.zeros((7, 7)), 0)
    assert stan_function("flat_regression")(x=X, y=Y, variance=VARIANCE) == pytest.approx(
        determinants - (quadratic + 1) / 2
    )


def test_half_cauchy_log_square():
    scale = np.exp(Y / 2)
    expected = np.sum(stats.halfcauchy.logpdf(scale) + np.log(scale / 2) + np.log(np.pi))
    assert stan_function("half_cauchy_log_square")(log_squares=Y, squares=scale**2) == pytest.approx(expected)
