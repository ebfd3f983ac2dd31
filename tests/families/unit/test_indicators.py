"""The indicators against hand calculations, and the binned computation against brute force."""

from dataclasses import replace

import numpy as np
import pytest

from sae_stan.families.unit.errors import Johnson, TwoNormals
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty import simulation
from sae_stan.families.unit.poverty.households import Households
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.families.unit.poverty.transforms import income_scale
from sae_stan.survey.population import ListedClusters
from tests.support import MONTE_CARLO_ERRORS

NAMES = ("mean", "headcount", "gap", "severity", "gini", "p10", "p50")
DRAWS = 1500


def test_indicators_by_hand():
    # Shares of 1/2, 1/4, 1/8 and 1/8. The income that equals the line is not poor.
    values = Indicators((*NAMES, "p51"), 10).of(np.array([[10.0, 2, 30, 6]]), np.array([2.0, 4, 1, 1]))[0]
    pairs = 8 / 8 + 4 / 16 + 28 / 16 + 4 / 32 + 20 / 32 + 24 / 64
    by_hand = [8, 5 / 8, 0.8 / 2 + 0.4 / 8, 0.64 / 2 + 0.16 / 8, pairs / 8, 2, 2, 6]
    np.testing.assert_allclose(values, by_hand)


def test_a_weight_is_so_many_copies():
    rng = np.random.default_rng(0)
    income = rng.normal(10, 8, (5, 40))
    copies = rng.integers(1, 5, 40)
    indicators = Indicators(NAMES, 6)
    repeated = indicators.of(np.repeat(income, copies, axis=1), np.ones(copies.sum()))
    np.testing.assert_allclose(indicators.of(income, copies.astype(float)), repeated)


@pytest.mark.parametrize(("power", "shift"), [(None, 0), (0, 0), (0, 7.5), (0.4, 0)])
def test_a_scale_goes_there_and_back_within_its_bounds(power, shift):
    income = np.array([3.0, 10, 50])
    scale = income_scale(income, shift=shift, power=power)
    modelled = scale.forward(income)
    np.testing.assert_allclose(scale.back(modelled), income)
    np.testing.assert_allclose(1 / scale.slope(income), (scale.back(modelled + 1e-6) - income) / 1e-6, rtol=1e-4)
    np.testing.assert_allclose(scale.back(np.array([-1e9, 1e9])), (-44, 97) if power is None else (1, 150))


def census_and_laws(power, errors, clusters):
    """Two large areas and a small one, shuffled, with weights and with rows that stand for several households."""
    rng = np.random.default_rng(1)
    area = rng.permutation(np.repeat([0, 1, 2], [600, 30, 900]))
    x = np.column_stack([np.ones(len(area)), rng.normal(0.3 * area), rng.random(len(area)) < 0.3])
    units = rng.integers(1, 4, len(area)).astype(float)
    households = Households(x.__getitem__, 500, area, 3, units, rng.uniform(1, 3, len(area)))
    scale = income_scale(np.array([1.0, 150]), power=power)
    unit = 1 if power == 0 else 4
    centre = [scale.forward(np.array(20.0)), 0.3 * unit, 0.4 * unit]
    ones = np.ones((DRAWS, 1))
    narrow = unit**2 * rng.uniform(0.11, 0.13, (DRAWS, 1))
    laws = AreaLaws(
        rng.normal(centre, 0.005 * unit, (DRAWS, 3)),
        rng.normal(0, 0.005 * unit, (DRAWS, 3)),  # small, so that the households' own noise is on trial
        TwoNormals(narrow, 5 * narrow, ones * (0.8 if errors == "mixture" else 1)),
        cluster_variance=ones * (0.5 if clusters == "not named" else 0),
    )
    if errors == "johnson":
        slope = np.array([0.6, 1, 1.4])
        spread = unit * rng.normal([0.15, 0.3, 0.5], 0.003, (DRAWS, 3))
        effects = laws.effects + (1 - slope) * laws.coefficients[:, :1]
        laws = replace(
            laws, errors=Johnson(0.7 * ones, -0.4 * ones, 0 * ones), effects=effects, slope=slope * ones, spread=spread
        )
    if clusters == "named":
        shared = (1 if errors == "johnson" else unit) * (rng.normal(0, 0.3, 15) + rng.normal(0, 0.03, (DRAWS, 15)))
        named = ListedClusters(5 * area + rng.integers(0, 5, len(area)), None, None, in_sample=np.arange(15))
        households = replace(households, clusters=named)
        laws = replace(laws, cluster_effects=lambda block, which, _: shared[block][:, which])
    return households, laws, scale


@pytest.mark.parametrize(
    ("power", "errors", "clusters"),
    [
        (0, "mixture", None),
        (0.5, "normal", "named"),
        (0, "johnson", None),
        pytest.param(0.5, "johnson", "named", marks=pytest.mark.slow),
        pytest.param(0, "johnson", "not named", marks=pytest.mark.slow),
    ],
)
def test_bins_match_brute_force(power, errors, clusters, monkeypatch):
    monkeypatch.setattr(simulation, "_bins_pay", lambda *arguments: True)
    monkeypatch.setattr(simulation, "_AREAS_AT_ONCE", 2 if clusters else 3)  # so that the two are worked apart, or not
    arguments = (*census_and_laws(power, errors, clusters), Indicators(NAMES, 15))
    binned = simulation.draw_indicators(*arguments, np.random.default_rng(2))
    brute = simulation.draw_indicators(*arguments, np.random.default_rng(3), fewest_to_bin=np.inf)
    # The approximation may cost a tenth of an SD in the centre, and 3% in the spread.
    distance = np.abs(binned.mean(axis=0) - brute.mean(axis=0)) / brute.std(axis=0)
    assert distance.max() < 0.1 + MONTE_CARLO_ERRORS * np.sqrt(2 / DRAWS)
    assert np.abs(binned.std(axis=0) / brute.std(axis=0) - 1).max() < 0.03 + MONTE_CARLO_ERRORS / np.sqrt(DRAWS)
    # Bins were indeed used: their noise is drawn apart for each indicator.
    assert abs(np.corrcoef(binned[:, 0, 1:3].T)[0, 1]) < np.corrcoef(brute[:, 0, 1:3].T)[0, 1]
