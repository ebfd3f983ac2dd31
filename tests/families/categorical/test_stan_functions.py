import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import log_softmax, logsumexp

from sae_stan.families.categorical.global_local import Expansion
from tests.families.categorical.tables import FIVE
from tests.oracles.categorical import log_coefficient
from tests.support import stan_function

COUNTS = FIVE.astype(float)
PRIOR = {"intercept": 0.4, "variance": np.array([0.3, 2.0])}
EXPANSION = Expansion.at(np.full((5, 2), 0.2), COUNTS)
RAW = np.random.default_rng(1).standard_normal((5, 2))


def jacobian(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.column_stack([(function(point + step) - function(point - step)) / 2e-6 for step in steps])


def log_determinant(function, point):
    return np.linalg.slogdet(jacobian(function, point))[1]


def test_capped_concentration():
    capped = stan_function("capped_concentration")
    assert capped(log_concentration=3.0) == pytest.approx(np.exp(3))
    assert capped(log_concentration=80.0) == pytest.approx(1e8)


def test_dirichlet_shape():
    shape = stan_function("dirichlet_shape")
    assert shape(log_shape=np.log([1.0, 4.0])) == pytest.approx([1, 4])
    assert shape(log_shape=np.log([1.0, 4.0]) + 80) == pytest.approx([2e7, 8e7])


@pytest.mark.parametrize("point", [[0.0, 1.0, -2.0], [4.0, 0.5]])
def test_log_shape_prior(point):
    def natural(log_shape):
        return np.append(np.exp(log_softmax(log_shape))[:-1], np.exp(log_shape).sum())

    expected = log_determinant(natural, np.array(point)) - 2 * np.log1p(np.exp(point).sum())
    assert stan_function("log_shape_prior")(log_shape=point) == pytest.approx(expected)


def test_dirichlet_log_mass():
    shape = np.array([0.2, 3.0, 11.0])
    found = stan_function("dirichlet_log_mass")(counts=COUNTS, sample_size=COUNTS.sum(axis=1), shape=shape)
    expected = [stats.dirichlet_multinomial.logpmf(row, shape, row.sum()) for row in FIVE]
    assert found + log_coefficient(FIVE) == pytest.approx(expected)


def test_two_part_mixture_keeps_the_larger_part_however_small_the_other():
    first, second = np.array([-1.0, -3.0, -1e18, -2.5]), np.array([-2.0, 1.0, -2.5, -1e18])
    expected = np.logaddexp(np.log(0.7) + first, np.log(0.3) + second)
    assert stan_function("two_part_mixture")(weight=0.7, first=first, second=second) == pytest.approx(expected)


def test_mode_log_claims():
    point, centre, roots = RAW[0], RAW[1:3], np.array([[[1.0, 0], [0.5, 2]], [[0.3, 0], [-0.2, 0.7]]])
    found = stan_function("mode_log_claims")(
        point=point, centre=centre, inverse_root=np.linalg.inv(roots), log_height=[0.0, -1.0]
    )
    kernels = [stats.multivariate_t(c, root @ root.T, df=4) for c, root in zip(centre, roots, strict=True)]
    assert found == pytest.approx(log_softmax([t.logpdf(point) - t.logpdf(t.loc) - k for k, t in enumerate(kernels)]))


def test_whitened_logits():
    whitened = stan_function("whitened_logits")

    def logits(raw):
        return whitened(raw=np.tile(raw, (5, 1)), **PRIOR, **vars(EXPANSION))[2, :2]

    coupling = EXPANSION.coupling[2]
    covariance = np.linalg.inv(np.diag(EXPANSION.curvature[2] + 1 / PRIOR["variance"]) - np.outer(coupling, coupling))
    root = jacobian(logits, RAW[2])
    assert logits(np.zeros(2)) == pytest.approx(covariance @ (EXPANSION.score[2] + 0.4 / PRIOR["variance"]))
    assert root @ root.T == pytest.approx(covariance)
    assert whitened(raw=RAW, **PRIOR, **vars(EXPANSION))[2, 2] == pytest.approx(np.linalg.slogdet(root)[1])


def test_logit_component():
    found = stan_function("logit_component")(raw=RAW, counts=COUNTS, **PRIOR, **vars(EXPANSION))
    whitened = stan_function("whitened_logits")(raw=RAW, **PRIOR, **vars(EXPANSION))
    logits = whitened[:, :2]
    likelihood = (COUNTS * log_softmax(np.pad(logits, ((0, 0), (0, 1))), axis=1)).sum(axis=1)
    prior = stats.norm.logpdf(logits, 0.4, np.sqrt(PRIOR["variance"])).sum(axis=1) + np.log(2 * np.pi)
    assert found == pytest.approx(np.column_stack([logits, whitened[:, 2] + likelihood + prior]))


def test_stick_weights_and_what_remains():
    uniform = np.array([0.3, 0.8, 0.5])
    breaks = stats.beta.isf(uniform, 1, 2.5)
    remaining = np.cumprod([1, *(1 - breaks)])
    assert stan_function("stick_weights")(uniform=uniform, concentration=2.5) == pytest.approx(remaining * [*breaks, 1])
    assert stan_function("remaining_weights")(uniform=uniform, concentration=2.5) == pytest.approx(remaining[:-1])


def test_spread_leftover():
    assert stan_function("spread_leftover")(weights=[0.5, 0.3, 0.2]) == pytest.approx([0.6, 0.4])


def test_near_dirichlet_log_shares():
    function = stan_function("near_dirichlet_log_shares")

    def row(raw):
        return function(raw=raw[None], shape=np.array([[0.1, 40.0, 2.0]]), later=np.triu(np.ones((2, 3)), 1))[0]

    for raw in RAW:
        assert np.exp(row(raw)[:3]).sum() == pytest.approx(1)
        assert row(raw)[3] == pytest.approx(log_determinant(lambda x: row(x)[:2] - row(x)[2], raw))


def test_anchor_masses_sum_over_labels_in_order_of_appearance():
    likelihood, weight = np.random.default_rng(2).random((4, 4)), np.array([0.4, 0.1, 0.25, 0.05])
    remaining, expected = 1 - np.cumsum(weight) + weight, np.zeros(5)
    for labels in itertools.product(range(4), repeat=4):
        in_use = [max(labels[:a], default=-1) + 1 for a in range(4)]
        if all(np.less_equal(labels, in_use)):
            chances = np.where(np.equal(labels, in_use), remaining[list(labels)], weight[list(labels)])
            expected[max(labels) + 1] += np.prod(chances * likelihood[range(4), labels])
    found = stan_function("anchor_masses")(likelihood=likelihood, weight=weight, remaining=remaining)
    assert found[:, -1] == pytest.approx(expected)


def test_partly_centred_effects():
    function = stan_function("partly_centred_effects")

    def effects(raw):
        return function(raw=raw, variance=2.0, guess=1.5, evidence=[0.0, 9.5])

    assert effects(np.zeros(2))[:2] == pytest.approx([0, 1.5 * 0.95])
    density = stats.norm.logpdf(effects(RAW[0])[:2], 0, np.sqrt(2)).sum()
    assert effects(RAW[0])[2] == pytest.approx(density + log_determinant(lambda x: effects(x)[:2], RAW[0]))


@pytest.mark.parametrize("multiple", [1, 10_000])
def test_logit_mixture_log_mass(multiple):
    logits, weight = RAW[:3], np.array([0.5, 0.2, 0.3])
    log_shares = log_softmax(np.pad(logits, ((0, 0), (0, 1))), axis=1)
    found = stan_function("logit_mixture_log_mass")(counts=multiple * COUNTS.T, logits=logits, weight=weight)
    assert found == pytest.approx(logsumexp(multiple * COUNTS @ log_shares.T + np.log(weight), axis=1).sum())
