"""Seeds, and the automatic longer run."""

from dataclasses import replace

import pandas as pd
import pytest

import sae_stan
from sae_stan.families.contract import Tuning
from sae_stan.fitting.sampler import sample_problem
from sae_stan.options.fitting import Settings
from sae_stan.progress import Progress
from sae_stan.tables.inputs import Inputs
from tests.support import CORN, prepared, short_fit


def sample(tuning, **options):
    settings, notices = Settings(model="normal", engine="embedded", **options), []
    problem = prepared("unit", Inputs(), "normal", **CORN)
    return sample_problem(replace(problem, tuning=tuning), settings, 1, Progress(), notices), notices


def test_a_short_run_is_lengthened_and_says_so():
    attempt, notices = sample(Tuning(draws=80, warmup=150))
    assert not attempt.diagnostics["failures"] and attempt.sampling.draws > 80
    assert len(notices) == attempt.diagnostics["runs"] - 1 > 0 and "Running again" in notices[0]


def test_there_are_at_most_two_longer_runs():
    attempt, notices = sample(Tuning(draws=10, warmup=100), chains=1)
    assert attempt.diagnostics["failures"] and len(notices) == 2


def test_divergences_raise_the_target_acceptance():
    attempt, notices = sample(Tuning(target_acceptance=0.05))
    assert attempt.sampling.target_acceptance > 0.8 and notices


def test_a_large_longer_run_is_thinned_instead_of_stored(monkeypatch):
    monkeypatch.setattr("sae_stan.fitting.sampler._STORED_CELLS", 1000)
    attempt, _ = sample(Tuning(draws=150, warmup=150))
    assert attempt.sampling.thin > 1 and attempt.draws.estimates.shape[:2] == (4, 150)


def test_draws_that_the_user_sets_stand_and_a_failure_warns():
    with pytest.warns(sae_stan.ConvergenceWarning, match="too few effective draws") as caught:
        fit = sae_stan.fit_unit(**CORN, engine="embedded", draws=30, seed=1, quiet=True)
    assert not fit.converged and fit.diagnostics["runs"] == 1 and caught[0].filename == __file__


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def test_a_recorded_seed_repeats_the_run(engine):
    first, other = (short_fit(sae_stan.fit_unit, **CORN, engine=engine, seed=None) for _ in range(2))
    again = short_fit(sae_stan.fit_unit, **CORN, engine=engine, seed=first.run["seed"])
    pd.testing.assert_frame_equal(again.estimates, first.estimates, check_exact=True)
    assert not first.estimates["mean"].equals(other.estimates["mean"])


def test_a_mistyped_keyword_is_refused():
    with pytest.raises(TypeError, match="chain"):
        sae_stan.fit_unit(**CORN, chain=2)
