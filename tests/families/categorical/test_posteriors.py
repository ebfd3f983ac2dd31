"""Every model against a calculation that shares no code with it."""

from functools import cache

import numpy as np
import pytest

import sae_stan
from sae_stan.engines.base import Sampling
from sae_stan.engines.embedded import Embedded
from sae_stan.families.categorical.clusters import count_clusters
from sae_stan.families.categorical.dirichlet import DirichletPrior
from sae_stan.families.categorical.dp_dirichlet import stan_partitions
from sae_stan.families.categorical.moves import sweep
from sae_stan.families.categorical.partitions import Partitions
from sae_stan.fitting.programs import render
from sae_stan.progress import Progress
from sae_stan.results.summary import Intervals, summarise
from sae_stan.tables.inputs import Inputs
from tests.families.categorical.tables import APART, BMD, FIVE, SPARSE, fit, read, wide
from tests.oracles import categorical as oracle
from tests.support import MONTE_CARLO_ERRORS, assert_engines_agree, assert_matches, example, prepared

SLOWEST = ("dp-restricted", "dp-global-local")
CASES = {
    "adaptive": (FIVE, lambda counts: oracle.pooled_answer(counts, restricted=False)),
    "restricted": (FIVE, lambda counts: oracle.pooled_answer(counts, restricted=True)),
    "global-local": (SPARSE, oracle.global_local_answer),
    "dp-adaptive": (FIVE, lambda counts: oracle.enumerated_answer(counts, restricted=False)),
    "dp-restricted": (FIVE, lambda counts: oracle.enumerated_answer(counts, restricted=True)),
    "dp-global-local": (SPARSE, oracle.dp_global_local_answer),
}


@cache
def solved(model):
    counts, answer = CASES[model]
    # So few counts leave the concentration its heavy tail, where model 8's default sticks make too many ties.
    truncation = 30 if model == "dp-global-local" else None
    return fit(wide(oracle.with_empty_row(counts)), model, truncation=truncation), answer(counts)


@cache
def enumerated_apart(restricted):
    return oracle.enumerated_answer(APART, restricted)


def assert_answer(estimates, answer):
    rows = len(estimates)
    error = np.broadcast_to(answer.error, answer.mean.shape)
    assert_matches(estimates, *(values.ravel()[:rows] for values in (answer.mean, answer.sd, error)))


def summaries(draws):
    by_chain = np.reshape(draws, (4, len(draws) // 4, -1)).astype(float)
    return summarise(by_chain, np.full(by_chain.shape[2], 2), Intervals(0.95, False))


def assert_partitions(process, answer):
    assert_matches(summaries(count_clusters(process.labels)), answer.clusters)
    shares = process.draw_shares(np.arange(len(process.labels)), np.random.default_rng(1))
    assert_matches(summaries(shares), answer.mean[:-1].ravel())


@pytest.mark.parametrize("model", ["none", "complete"])
def test_closed_forms(model):
    counts = oracle.with_empty_row(example("bmd").to_numpy()[:, 1:])
    result = fit(wide(counts), model)
    mean, sd = oracle.dirichlet_answer(1 + (counts if model == "none" else np.tile(counts.sum(axis=0), (32, 1))))
    assert_matches(result.estimates, mean.ravel(), sd.ravel())
    others = np.zeros_like(counts) if model == "none" else counts.sum(axis=0) - counts
    exact = [oracle.urn_log_mass(row, 1.0 + rest) for row, rest in zip(counts, others, strict=True)]
    found = result.tables["loo"].set_index("area").loc[[f"a{i}" for i in range(31)], "log_density"]
    np.testing.assert_allclose(found, (exact + oracle.log_coefficient(counts))[:-1])


@pytest.mark.parametrize("model", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOWEST)) for name in CASES])
def test_shares_of_sampled_and_unsampled_areas(model):
    result, answer = solved(model)
    assert result.converged
    assert_answer(result.estimates, answer)


@pytest.mark.parametrize("model", CASES)
def test_leave_one_out_is_a_ratio_of_evidences(model):
    (result, answer), (counts, solve) = solved(model), CASES[model]
    found = result.tables["loo"].set_index("area").loc["a1", "log_density"]
    # The importance weights of this area vary by about their mean, over some 1,000 effective draws.
    tolerance = MONTE_CARLO_ERRORS / np.sqrt(1000)
    assert found == pytest.approx(answer.log_evidence - solve(np.delete(counts, 1, axis=0)).log_evidence, abs=tolerance)


@pytest.mark.parametrize("model", ["dp-adaptive", "dp-restricted", "dp-global-local"])
def test_chances_of_sharing_a_cluster(model):
    result, answer = solved(model)
    pairs, areas = result.tables["clusters"], len(CASES[model][0])
    assert list(pairs.columns) == ["area", "other_area", "probability"]
    assert len(pairs) == areas * (areas - 1) // 2
    exact = answer.together[tuple(pairs[name].str[1:].astype(int) for name in ("area", "other_area"))]
    clusters = result.parameters.query("parameter == 'clusters'")
    error = np.sqrt(exact * (1 - exact) * (1 / clusters["ess_bulk"].item() + 1 / answer.effective_draws))
    np.testing.assert_array_less(np.abs(pairs["probability"] - exact), MONTE_CARLO_ERRORS * error)
    if answer.clusters is not None:
        assert_matches(clusters, answer.clusters)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["dp-adaptive", "dp-restricted"])
def test_stan_alone_has_the_untruncated_posterior(model):
    """The sweeps would hide a fault in the program, such as in its anchors."""
    problem = prepared("categorical", Inputs(), model, **wide(APART))
    assert problem.stan_data["A"] == 3
    sampling = Sampling(chains=4, draws=1000, warmup=300, seed=1, target_acceptance=0.95, start_radius=1)
    stan = Embedded().sample(render(problem.model), problem.stan_data, sampling, Progress(True)).variables
    assert_partitions(stan_partitions(read(wide(APART)), stan), enumerated_apart(model == "dp-restricted"))


@pytest.mark.parametrize("restricted", [False, True])
def test_sweeps_alone_reach_the_untruncated_posterior(restricted):
    base = DirichletPrior(np.ones((2000, 3)), np.full(2000, 0.75) if restricted else None)
    start = Partitions(APART.astype(float), np.zeros((2000, 5), dtype=np.int16), base, np.ones(2000))
    assert_partitions(sweep(start, 25, np.random.default_rng(1)), enumerated_apart(restricted))


def test_restricted_weighs_two_distant_modes():
    """Either group may be the pooled one, and a chain that stayed with one would give other shares."""
    counts = np.array([[17, 2, 1]] * 6 + [[2, 2, 16]] * 6)
    assert prepared("categorical", Inputs(), "restricted", **wide(counts)).stan_data["Q"] >= 2
    result = fit(wide(oracle.with_empty_row(counts)), "restricted")
    assert_answer(result.estimates, oracle.pooled_answer(counts, restricted=True, nodes=48))


def test_finite_population_shares_are_dirichlet_multinomial():
    counts, size = oracle.with_empty_row(FIVE), np.array([12, 13, 20, 60, 5000, 30])
    result = fit(wide(counts, size=size), "none", size="size")
    unseen, total = (size - counts.sum(axis=1))[:, None], counts.sum(axis=1, keepdims=True) + 3
    share = (1 + counts) / total
    mean = (counts + unseen * share) / size[:, None]
    sd = np.sqrt(unseen * share * (1 - share) * (unseen + total) / (1 + total)) / size[:, None]
    assert_matches(result.estimates[3:], mean[1:].ravel(), sd[1:].ravel())
    counted = result.estimates[:3]
    assert list(counted["mean"]) == list(counted["direct"]) == list(FIVE[0] / 12)
    assert list(counted["sd"]) == list(counted["direct_se"]) == [0, 0, 0]


@pytest.mark.cmdstan
@pytest.mark.parametrize("model", ["adaptive", "dp-adaptive"])
def test_engines_agree(model):
    assert_engines_agree(sae_stan.fit_categorical, **(BMD if model == "adaptive" else wide(APART)), model=model)
