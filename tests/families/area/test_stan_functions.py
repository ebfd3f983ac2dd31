import numpy as np
import pytest
from scipy import stats

from tests.oracles.gaussian import kriging
from tests.support import stan_function

RNG = np.random.default_rng(0)
X, Y, VARIANCE = RNG.normal(size=(7, 2)), RNG.normal(size=7), RNG.exponential(size=7)


def test_pool_sources():
    # Area 0 has rows 0, 3 and 5; area 1 rows 1 and 4; area 2 row 2.
    result = stan_function("pool_sources")(estimate=Y[:6], variance=VARIANCE[:6], layer_size=[3, 2, 1])
    agreement = 0
    for area, rows in enumerate([[0, 3, 5], [1, 4], [2]]):
        precision = 1 / VARIANCE[rows]
        pooled = precision @ Y[rows] / precision.sum()
        assert (result[area], result[3 + area]) == pytest.approx((pooled, 1 / precision.sum()))
        agreement += 0.5 * (np.log(precision).sum() - np.log(precision.sum()) - precision @ (Y[rows] - pooled) ** 2)
    assert result[6] == pytest.approx(agreement)


@pytest.mark.parametrize("most", [1, 2])
def test_weighted_root_survives_a_perfect_fit(most):
    products = stan_function("column_products")(x=X, most=most)
    assert products.shape == (7, 4 * (most == 2))
    both = np.column_stack([X, X @ [1, 2]])
    root = stan_function("weighted_root")(x=X, products=products, y=both[:, 2], variance=VARIANCE)
    np.testing.assert_allclose(root @ root.T, both.T @ np.diag(1 / VARIANCE) @ both + np.diag([0, 0, 1]))


def test_flat_regression():
    determinants, quadratic, *_ = kriging(Y, X, np.diag(VARIANCE), X, np.zeros((7, 7)), 0)
    assert stan_function("flat_regression")(x=X, products=np.empty((7, 0)), y=Y, variance=VARIANCE) == pytest.approx(
        determinants - (quadratic + 1) / 2
    )


def test_half_cauchy_log_square():
    scale = np.exp(Y / 2)
    expected = np.sum(stats.halfcauchy.logpdf(scale) + np.log(scale / 2) + np.log(np.pi))
    assert stan_function("half_cauchy_log_square")(log_squares=Y) == pytest.approx(expected)
