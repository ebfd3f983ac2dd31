"""The Bayesian bootstrap of deviations, against one that gives every unit a mass."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sae_stan
from sae_stan.families.integrated.percentiles import bootstrap_offsets
from sae_stan.tables.inputs import Inputs
from tests.oracles import integrated as oracle
from tests.support import MONTE_CARLO_ERRORS, prepared, short_fit

LEVELS = np.array([0.05, 0.5, 0.85, 0.86])
AS_RARE = 2 * stats.norm.sf(MONTE_CARLO_ERRORS)


def assert_same_law(first, second):
    for one, other in zip(first.T, second.T, strict=True):
        assert stats.ks_2samp(one, other, method="asymp").pvalue > AS_RARE


@pytest.mark.parametrize(("units", "total"), [(12, 10), (60, 50), (900, 700), (900, 10)])
def test_offsets_have_the_law_of_the_full_bootstrap(units, total):
    rng = np.random.default_rng(units)
    values, weight = np.sort(np.append(rng.lognormal(size=units - 1), 60)), rng.gamma(2, size=units)
    weight *= total / weight.sum()
    found = bootstrap_offsets(values, weight, LEVELS, 10_000, rng)
    expected = oracle.bootstrap_offsets(values, weight, LEVELS, 10_000, rng)
    assert_same_law(found, expected)
    assert_same_law(np.diff(found).round(9), np.diff(expected).round(9))


@given(st.lists(st.integers(-5, 50), min_size=1, max_size=200), st.floats(1e-4, 30), st.integers(0, 9))
def test_percentiles_never_cross_and_follow_the_units_of_the_data(values, weight, seed):
    values, weight = np.sort(values).astype(float), np.append(10, np.full(len(values) - 1, weight))
    found, doubled = (bootstrap_offsets(k * values, weight, LEVELS, 30, np.random.default_rng(seed)) for k in (1, 2))
    assert (np.diff(found) >= 0).all()
    np.testing.assert_allclose(doubled, 2 * found)


def test_deviations_are_centred_rescaled_and_borrowed():
    arguments = oracle.simulate(4, 40, 120, discount=0.05, line=(5, 1), errors=lambda rng, n: rng.exponential(size=n))
    survey, nonprob = arguments["data"], arguments["nonprob"].query("area != 'a000'")
    survey = survey.drop(index=survey.query("area == 'a000'").index[3:])
    arguments |= {"data": survey, "nonprob": nonprob, "percentiles": "20,85"}
    fit = short_fit(sae_stan.fit_integrated, **arguments, draws=3000)
    draws = fit.draws.estimates.reshape(6000, 4, 3)

    units = oracle.stack("shift", survey, nonprob)
    spreads = {}
    for _, cell in units.groupby(["other", "area"]):
        units.loc[cell.index, "c"] = cell["y"] - np.average(cell["y"], weights=cell["weight"])
        centring = np.eye(len(cell)) - (cell["weight"] / cell["weight"].sum()).to_numpy()
        units.loc[cell.index, "shrunk"] = np.linalg.norm(centring, axis=1)
    for other, part in units.groupby("other"):
        spreads[other] = np.sqrt(part["w"] @ part["c"] ** 2 / (part["w"].sum() - part["area"].nunique()))
    values = (units["c"] / units["shrunk"] * spreads[False] / units["other"].map(spreads)).to_numpy()
    for k, area in enumerate(fit.draws.keys.areas):
        own = (units["w"] * (units["area"] == area)).to_numpy()
        for column, (level, least) in enumerate({0.2: 15, 0.85: 20}.items(), 1):
            weight = own + max(least - own.sum(), 0) * units["w"].to_numpy() / units["w"].sum()
            used, rng = weight > 0, np.random.default_rng(k)
            expected = oracle.bootstrap_offsets(values[used], weight[used], [level], 6000, rng)
            assert_same_law(draws[:, k, [column]] - draws[:, k, :1], expected)


def test_direct_estimates_are_the_surveys_weighted_ones():
    arguments = oracle.simulate(3, 150, 60)
    survey = arguments["data"].drop(index=arguments["data"].query("area == 'a002'").index[1:])
    layout = prepared("integrated", Inputs(), "shift", **arguments | {"data": survey}, percentiles=[85, 12.5]).layout
    assert [quantity.name for quantity in layout.quantities] == ["mean", "p12.5", "p85"]
    assert layout.n.tolist() == [50, 50, 1]
    assert np.isnan(layout.direct_se[2]).all()
    for k, (_, part) in enumerate(survey.groupby("area")):
        part = part.sort_values("y")
        reached = (part["weight"].cumsum() / part["weight"].sum()).to_numpy()

        def quantile(level, part=part, reached=reached):
            return part["y"].iloc[(reached >= level).argmax()]

        mean = np.average(part["y"], weights=part["weight"])
        np.testing.assert_allclose(layout.direct[k], [mean, quantile(0.125), quantile(0.85)])
        if len(part) > 1:
            margin = 1.96 * np.sqrt(0.85 * 0.15 / oracle.kish(part).sum())
            assert layout.direct_se[k, 2] == pytest.approx((quantile(0.85 + margin) - quantile(0.85 - margin)) / 3.92)
