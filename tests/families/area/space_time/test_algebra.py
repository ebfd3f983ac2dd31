"""The banded algebra against dense matrices, and the table against the likelihood."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sae_stan.families.area.space_time.draws import draw_everything, resample_in_order
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel
from sae_stan.families.area.space_time.surrogate import DROP, Surrogate, find_box, interpolate, nodes
from sae_stan.geography.neighbours import Neighbours
from sae_stan.parts.field import Field
from tests.oracles.space_time import effect_covariance, krige, unscaled_field
from tests.support import MONTE_CARLO_ERRORS, stan_function

VALUES = {"tau_area": 0.7, "spatial_share": 0.6, "tau_change": 0.4, "rho": 0.8, "tau_time": 0.3}
# A ring with a chord, a pair and an island, shuffled.
PAIRS = np.array([[0, 5], [5, 2], [2, 7], [7, 3], [3, 0], [0, 2], [1, 6]])


class Case:
    """Eight areas at uneven times, with an unsampled area, gaps, a forecast and correlated errors."""

    def __init__(self, model):
        rng = np.random.default_rng(1)
        self.steps = np.zeros(1) if model == "spatial" else np.array([0.0, 1, 3, 4, 6])
        shape = (len(self.steps), 8)
        self.y = rng.normal(10, 2, shape)
        self.y[:, 3] = self.y[4:] = self.y[1:2, :2] = np.nan
        se = rng.uniform(0.5, 1.5, shape)
        self.x = np.dstack([np.ones(shape), rng.normal(size=shape)])
        field = None if model == "temporal" else Field(Neighbours.from_links(8, PAIRS))
        self.panel = Panel(self.y, se**2, self.x, self.steps, field, [0.5, 0.2])
        self.values = np.array([VALUES[name] for name in self.panel.parameters])
        lags = np.abs(self.steps[:, None] - self.steps)
        correlation = np.select([lags == 0, lags == 1, lags == 2], [1, 0.5, 0.2])
        self.errors = np.kron(correlation, np.eye(8)) * np.outer(se, se)

    def dense(self, values, y=None):
        named = dict(zip(self.panel.parameters, values * np.where(self.panel.is_tau, self.panel.scale, 1), strict=True))
        self.effects = effect_covariance(8, PAIRS, self.steps, self.panel.seen.any(axis=1), **named)
        return krige(self.y.ravel() if y is None else y, self.x.reshape(-1, 2), self.effects, self.errors)


@pytest.fixture(params=["spatial", "temporal", "space-time"])
def case(request):
    return Case(request.param)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(3, 150))
def test_the_field_matches_a_pseudo_inverse_on_any_graph(seed, areas):
    rng = np.random.default_rng(seed)
    neighbours = Neighbours.from_links(areas, np.vstack([[0, 1], rng.integers(0, areas, (rng.integers(2 * areas), 2))]))
    _, covariance, scaling = unscaled_field(areas, neighbours.pairs)
    prior = covariance / scaling
    precision = rng.exponential(size=areas) * (rng.random(areas) < 0.7)
    expected = np.linalg.solve(np.eye(areas) + prior * precision, prior)
    field = Field(neighbours).given(precision)
    np.testing.assert_allclose(field.solve(np.eye(areas)), expected, atol=1e-8)
    np.testing.assert_allclose(field.variances(), expected.diagonal(), atol=1e-8)


def test_the_likelihood_matches_dense_matrices(case):
    points = np.random.default_rng(2).uniform(0.02, 0.98, (6, len(case.values)))
    differences = [Conditional(case.panel, values).log_likelihood - case.dense(values)[0] for values in points]
    assert np.ptp(differences) < 1e-8


def test_the_draws_have_the_exact_mean_and_covariance(case):
    rng = np.random.default_rng(3)
    conditional = Conditional(case.panel, case.values)
    draws = np.array([conditional.draw(rng)[0].ravel() for _ in range(3000)])
    _, mean, covariance = case.dense(case.values)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    error = MONTE_CARLO_ERRORS / np.sqrt(len(draws))
    assert np.abs(white.mean(axis=1)).max() < error
    assert (np.abs(np.cov(white) - np.eye(len(mean))) < error * np.sqrt(1 + np.eye(len(mean)))).all()


def test_leave_one_out_equals_leaving_each_estimate_out(case):
    error, variance = (values.ravel() for values in Conditional(case.panel, case.values).leave_one_out())
    y = case.y.ravel()
    case.dense(case.values)
    for cell in np.flatnonzero(~np.isnan(y)):
        others = np.where(np.arange(len(y)) == cell, np.nan, y)
        _, mean, covariance = krige(others, case.x.reshape(-1, 2), case.effects + case.errors, 0)
        assert (error[cell], variance[cell]) == pytest.approx((y[cell] - mean[cell], covariance[cell, cell]))


def test_the_box_holds_the_posterior_and_the_table_is_close_within_it():
    panel = Case("spatial").panel
    box = find_box(panel, prior_mean=1)
    tau, odds = np.exp(np.mgrid[-14:4:45j, -15:15:45j]).reshape(2, -1)
    grid = np.column_stack([tau, odds / (1 + odds)])
    exact = np.array([Conditional(panel, values).log_likelihood for values in grid])
    density = np.exp(exact - tau) * tau * odds / (1 + odds) ** 2
    inside = ((grid > box.lower) & (grid < box.upper)).all(axis=1)
    assert 0 < density[~inside].max() < np.exp(0.5 - DROP) * density.max()
    errors = Surrogate(panel, box)(grid[inside]) - exact[inside]
    assert np.average(errors**2, weights=density[inside]) < 0.02**2


def test_a_polynomial_is_recovered_exactly_and_stan_agrees():
    def function(x):
        return 1 + x[0] ** 5 - 2 * x[0] * x[1] ** 2 + x[2] ** 2

    polynomial = interpolate(function, 3, 1e-9)
    point = np.array([0.3, -0.8, 0.55])
    in_stan = stan_function("newton_polynomial")(
        position=point, node=nodes()[:9], basis_row=polynomial.degrees.T + 1, coefficient=polynomial.coefficients
    )
    assert [polynomial(point[None])[0], in_stan] == pytest.approx([function(point)] * 2)


def test_resampling_corrects_a_wrong_table_and_measures_it():
    rng = np.random.default_rng(4)
    panel = Case("spatial").panel
    values = np.tile([[0.5, 0.5], [1.0, 0.5]], (100, 1))
    exact = np.array([Conditional(panel, row).log_likelihood for row in values])
    draws = draw_everything(panel, values, exact - np.log([3, 1] * 100), np.asarray, rng)
    assert draws.efficiency == pytest.approx(0.8)
    weights = rng.dirichlet(np.ones(500))
    kept = resample_in_order(weights, rng)
    assert (np.diff(kept) >= 0).all() and np.abs(np.bincount(kept, minlength=500) - 500 * weights).max() < 1
