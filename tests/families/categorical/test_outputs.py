"""What a fit reports, on ordinary and on awkward tables."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import digamma

import sae_stan
from sae_stan.families.categorical.assess import fit_measures, shrinkage_measures
from sae_stan.families.categorical.clusters import pair_table
from sae_stan.families.categorical.dirichlet import DirichletPrior, draw_dirichlet, log_mass
from sae_stan.families.categorical.partitions import Partitions
from sae_stan.families.categorical.pilot import negative_log_posterior
from sae_stan.families.categorical.spec import MODELS
from sae_stan.families.contract import Tuning
from sae_stan.fitting.sampler import sample_problem
from sae_stan.options.fitting import Settings
from sae_stan.progress import Progress
from sae_stan.tables.inputs import Inputs
from tests.families.categorical.tables import BMD, FIVE, fit, long, persons, read, wide
from tests.support import MONTE_CARLO_ERRORS, assert_same_posterior, example, prepared, run_cli, short_fit

AWKWARD = {
    "two categories": [[3, 1], [0, 1], [0, 0], [40, 2]],
    "an empty category": [[0, 4, 1], [0, 0, 0], [0, 1, 0], [0, 2, 9]],
    "one area": [[2, 1, 5]],
}


def short(arguments, model, **options):
    return short_fit(sae_stan.fit_categorical, **arguments, model=model, **options)


@pytest.mark.parametrize("model", [model.name for model in MODELS])
@pytest.mark.parametrize("table", AWKWARD)
def test_population_shares_are_whole_people_and_sum_to_one(model, table):
    counts = np.array(AWKWARD[table])
    result = short(wide(counts, size=50), model, size="size")
    people = 50 * result.draws.estimates
    np.testing.assert_allclose(people.sum(axis=-1), 50)
    np.testing.assert_allclose(people, people.round(), atol=1e-9)
    assert (people.round() >= counts).all()
    assert np.isfinite([*result.tables["loo"]["log_density"], *result.run["measures"].values()]).all()


def test_the_fingerprint_follows_the_counts_alone():
    def fingerprint(arguments):
        return short(arguments, "complete").run["loo"]["fingerprint"]

    shuffled = wide(FIVE) | {"data": wide(FIVE)["data"][::-1], "counts": "c2,c0,c1"}
    with_unsampled = wide(np.vstack([FIVE, [0, 0, 0]]))
    assert len(set(map(fingerprint, (wide(FIVE), long(FIVE), persons(FIVE), shuffled, with_unsampled)))) == 1
    assert fingerprint(wide(FIVE[:, ::-1])) != fingerprint(wide(FIVE))


def test_the_order_of_rows_and_categories_leaves_the_posterior_alone():
    turned = BMD | {"data": example("bmd")[::-1], "counts": "osteoporosis,normal,osteopenia"}
    assert_same_posterior(fit(BMD, "adaptive").estimates, fit(turned, "adaptive").estimates)


def test_dic_without_pooling_has_its_closed_form():
    counts, result = example("bmd").to_numpy()[:, 1:], fit(BMD, "none")
    shape, total = counts + 1, counts.sum(axis=1, keepdims=True) + 3
    exact = (counts * (2 * np.log(shape / total) - 4 * (digamma(shape) - digamma(total)))).sum()
    deviance = -2 * (counts * np.log(result.draws.estimates)).sum(axis=(2, 3))
    error = 2 * deviance.std() / np.sqrt(deviance.size)
    assert result.run["measures"]["DIC"] == pytest.approx(exact, abs=MONTE_CARLO_ERRORS * error)


def test_lcpo_is_a_harmonic_mean_of_multinomial_masses():
    shares = np.random.default_rng(1).dirichlet([3, 3, 3], (7, 5))
    cpo = stats.hmean(stats.multinomial.pmf(FIVE, FIVE.sum(axis=1), shares), axis=0)
    assert fit_measures(FIVE, shares)["LCPO"] == pytest.approx(-np.log(cpo).mean())


def test_shrinkage_by_hand():
    arguments = wide([[3, 1], [0, 0], [0, 2]], size=[10, 5, 2])
    means = np.array([[0.6, 0.4], [0.9, 0.1], [0.0, 1.0]])
    # With no pooling the first category's shares are 4/6 and 1/4, or 7/10 and 0 of the populations.
    model, finite = (shrinkage_measures(read(arguments, size=size), means) for size in (None, "size"))
    assert (model["ASE[c0]"], model["SDSE[c0]"]) == pytest.approx((0.55, 0.9 / np.sqrt(2)))
    assert (finite["ASE[c0]"], finite["ASE[c1]"]) == pytest.approx((1 / 14, 1 / 6))


@pytest.mark.parametrize("model", ["dp-adaptive", "dp-global-local"])
def test_a_short_truncation_is_reported(model):
    def warned(counts, truncation):
        return any(
            "--truncation" in notice for notice in short(wide(counts), model, truncation=truncation).run["notices"]
        )

    assert warned([[k, 40 - k] for k in (1, 8, 15, 20, 25, 32, 39)] * np.array(10), 2)
    assert not warned([[20, 20]] * 7, None)


def test_many_areas_keep_their_likeliest_partners():
    labels = np.random.default_rng(1).integers(0, 3, (200, 12))
    labels[:150, 6:] = labels[:150, :6]
    codes = np.arange(12).astype(str)
    every, few = pair_table(codes, labels), pair_table(codes, labels, most_pairs=12)
    assert len(every) == 66
    pd.testing.assert_frame_equal(few, every.query("probability > 0.75").reset_index(drop=True))
    assert list(few["probability"]) == list((labels[:, :6] == labels[:, 6:]).mean(axis=0))


def test_unsampled_areas_share_clusters_with_one_another():
    draws, rng = np.arange(4000), np.random.default_rng(1)
    process = Partitions(FIVE[:1], np.zeros((4000, 1), int), DirichletPrior(np.ones((4000, 3))), np.full(4000, 3.0))
    shares = process.new_shares(draws, process.draw_shares(draws, rng), 5, rng)
    tied = (shares[:, 3] == shares[:, 4]).all(axis=1).mean()
    assert tied == pytest.approx(1 / (1 + 3), abs=MONTE_CARLO_ERRORS * np.sqrt(3 / 16 / 4000))


def test_a_tiny_concentration_still_gives_shares():
    shares = draw_dirichlet(np.tile([1e-6, 3e-6], (4000, 1)), np.random.default_rng(1))
    assert shares.mean(axis=0) == pytest.approx([0.25, 0.75], abs=MONTE_CARLO_ERRORS * np.sqrt(3 / 16 / 4000))


@pytest.mark.parametrize("restricted", [False, True])
def test_the_pilot_gradient(restricted):
    point, unpooled = np.array([0.3, 1.2, -0.5, 0.8][: 3 + restricted]), log_mass(FIVE, np.ones(3))

    def at(x):
        return negative_log_posterior(x, FIVE, unpooled if restricted else None)

    numeric = [(at(point + step)[0] - at(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert at(point)[1] == pytest.approx(numeric, rel=1e-5)


@pytest.mark.parametrize(("most_iterations", "repeated"), [(100, False), (100_000, True)])
def test_a_hopeless_run_is_not_repeated(most_iterations, repeated):
    tuning, notices = Tuning(draws=20, warmup=100, most_iterations=most_iterations), []
    problem = dataclasses.replace(prepared("categorical", Inputs(), "adaptive", **wide(FIVE)), tuning=tuning)
    attempt = sample_problem(problem, Settings(engine="embedded"), 1, Progress(True), notices)
    assert (attempt.diagnostics["runs"] > 1) == repeated
    assert ("too slowly" in notices[0]) != repeated


def test_the_command_writes_clusters(tmp_path):
    long(FIVE)["data"].to_csv(data := tmp_path / "counts.csv", index=False)
    columns = ["--area", "area", "--category", "class", "--count", "people", "--reference-category", "c0"]
    options = ["--model", "6", "--truncation", "10", "--engine", "embedded", "--seed", "1", "--no-report"]
    assert run_cli("fit", "categorical", data, *columns, *options, "--out", tmp_path / "run").exit_code == 0
    assert list(pd.read_csv(tmp_path / "run/estimates.csv")["quantity"][:3]) == ["c1", "c2", "c0"]
    likeliest = pd.read_csv(tmp_path / "run/clusters.csv").nlargest(2, "probability")
    assert set(likeliest["area"] + likeliest["other_area"]) == {"a0a1", "a2a3"}
