"""What the families share, in Python and in Stan."""

import numpy as np
import pytest

from sae_stan.parts.regression import standardise
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_means
from tests.support import stan_function

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 3)), RNG.normal(size=12)
ROOT = np.linalg.cholesky(np.column_stack([X, Y]).T @ np.column_stack([X, Y]))


def test_scale_rows():
    np.testing.assert_allclose(stan_function("scale_rows")(v=Y, m=X), np.diag(Y) @ X)


def test_symmetric_root_ignores_rounding():
    lopsided = ROOT @ ROOT.T + 1e-6 * np.triu(np.ones((4, 4)), 1)
    np.testing.assert_allclose(stan_function("symmetric_root")(m=lopsided), ROOT, atol=1e-6)


def test_collapsed_regression():
    squares = np.linalg.lstsq(X, Y, rcond=None)[1][0]
    expected = -0.5 * np.linalg.slogdet(X.T @ X)[1] - 4.5 * np.log(squares)
    assert stan_function("collapsed_regression")(root=ROOT, df=9.0) == pytest.approx(expected)


def test_regression_coefficients_have_the_least_squares_mean_and_covariance():
    draw = stan_function("regression_coefficients")
    centre = draw(root=ROOT, noise=np.zeros(3))
    np.testing.assert_allclose(centre, np.linalg.lstsq(X, Y, rcond=None)[0])
    steps = np.array([draw(root=ROOT, noise=unit) - centre for unit in np.eye(3)])
    np.testing.assert_allclose(steps.T @ steps, np.linalg.inv(X.T @ X))


@pytest.mark.parametrize("names", [["Intercept", "a", "b"], ["a", "b", "c"]])
def test_standardising_is_an_exact_change_of_variables(names):
    matrix = 50 + X * [1, 1e3, 1e-3]
    if "Intercept" in names:
        matrix[:, 0] = 1
    standardised, rotated = standardise(matrix, names, Y), X[:2]
    covariates = standardised.covariates(matrix)
    np.testing.assert_allclose(covariates.T @ covariates, 12 * np.eye(3), atol=1e-8)
    fitted = standardised.baseline(matrix) + standardised.scale * rotated @ covariates.T
    np.testing.assert_allclose(standardised.coefficients(rotated) @ matrix.T, fitted, atol=1e-8)


def test_weighted_summaries_by_hand():
    design = Design(np.array([0, 0, 2]), 3, np.ones(3), np.array([1.0, 3.0, 7.0]))
    np.testing.assert_allclose(design.kish_weights(), [0.4, 1.2, 1])
    means, errors = area_means(design, np.array([2.0, 6.0, 9.0]))
    np.testing.assert_allclose(means, [5, np.nan, 9])
    np.testing.assert_allclose(errors, [1.5, np.nan, np.nan])
