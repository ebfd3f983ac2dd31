from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_stan.studies import sampling, sources
from sae_stan.studies.examples import bmi
from sae_stan.studies.scenarios import unit
from tests.support import MONTE_CARLO_ERRORS, example

ERROR_LAWS = {
    "normal": stats.norm.cdf,
    "10% N(0, 25)": lambda e: 0.9 * stats.norm.cdf(e) + 0.1 * stats.norm.cdf(e, 0, 5),
    "40% N(0, 25)": lambda e: 0.6 * stats.norm.cdf(e) + 0.4 * stats.norm.cdf(e, 0, 5),
    "3% N(5, 25)": lambda e: 0.97 * stats.norm.cdf(e) + 0.03 * stats.norm.cdf(e, 5, 5),
    "t(4)": stats.t(4).cdf,
}


@pytest.mark.parametrize("law", unit.LAWS)
def test_errors_follow_the_law_that_names_them(law):
    drawn = unit.draw_errors(law, np.random.default_rng(1), (200_000,))
    assert stats.kstest(drawn, ERROR_LAWS[law]).pvalue > 1e-4


def test_a_census_of_the_units_gives_their_true_means():
    sample, population = unit.simulate_units("t(4)", np.random.default_rng(1), areas=5, sampled=30, size=30)
    np.testing.assert_allclose(sample.groupby("area")[["x", "y"]].mean(), population[["x", "mean"]])


def test_the_reduced_study_of_sources_keeps_every_case():
    assert Counter(name.split(",")[0] for name in sources.design(False).scenarios) == {
        f"case {case}": 2 for case in range(1, 7)
    }
    assert set(sources.design(False).scenarios) < set(sources.design(True).scenarios)


def test_each_source_strays_by_its_own_effect():
    specification = sources.Specification(
        5, 1, sources.Effect(1, 0.05), (sources.Effect(1, 0.01), sources.Effect(0.2, 0.1))
    )
    table, truth = sources.simulate_sources(specification, np.random.default_rng(1), areas=20_000)
    excess = (table["estimate"] - truth["mean"][table["area"]].to_numpy()) ** 2 - table["se"] ** 2
    by_source = excess.groupby(table["source"])
    expected = [0.01**2, 0.2 * 0.1**2] * 2
    assert ((by_source.mean() - expected).abs() < MONTE_CARLO_ERRORS * by_source.sem()).all()


def test_units_too_large_for_proportional_chances_are_taken_for_certain():
    chance = sampling.inclusion_probabilities(np.array([100.0, 10, 1, 1, 2]), 3)
    np.testing.assert_allclose(chance, [1, 1, 0.25, 0.25, 0.5])


def test_systematic_samples_have_a_fixed_size_and_the_stated_chances():
    rng, area, repeats = np.random.default_rng(1), np.array([0, 1, 0, 1, 0, 1, 1]), 4000
    chance = np.array([0.2, 1, 0.3, 0.1, 0.5, 0.6, 0.3])
    samples = [sampling.systematic_sample(chance, area, rng) for _ in range(repeats)]
    assert {tuple(np.bincount(area[chosen])) for chosen in samples} == {(1, 2)}
    seen = np.bincount(np.concatenate(samples)) / repeats
    assert (np.abs(seen - chance) <= MONTE_CARLO_ERRORS * np.sqrt(chance * (1 - chance) / repeats)).all()


@pytest.mark.parametrize("name", ["survey", "panel", "counties", "truth"])
def test_the_bmi_example_is_what_its_simulator_writes(name, tmp_path):
    bmi.write_example(tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"simulated_bmi_{name}.csv"), example(f"simulated_bmi_{name}"))
