"""Propensity weights and covariate balance."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import sae_stan
from sae_stan.families.integrated.spec import IntegratedRequest
from sae_stan.families.integrated.weighting import propensity_weights
from sae_stan.survey.records import read_records
from sae_stan.tables.inputs import Inputs
from tests.oracles import integrated as oracle
from tests.support import short_fit


def selected(others=150, lean=0.6):
    arguments = oracle.simulate(4, 80, others)
    arguments["nonprob"]["x"] += lean
    return arguments


def weigh(arguments, link="logit"):
    samples = read_records(Inputs(), IntegratedRequest(**arguments))
    return propensity_weights(samples, samples.nonprob, link)


def test_the_tables_hold_the_chen_li_wu_weights_and_their_balance():
    arguments = selected()
    survey, nonprob = arguments["data"], arguments["nonprob"]
    tables = short_fit(sae_stan.fit_integrated, **arguments).tables
    coefficients = oracle.logit_coefficients(survey, nonprob)
    chance = special.expit(oracle.design(nonprob) @ coefficients)
    weight = survey["weight"].sum() / chance / (1 / chance).sum()
    centre = np.average(survey["x"], weights=survey["weight"])
    spread = np.sqrt(np.cov(survey["x"], aweights=survey["weight"], ddof=0))
    before, after = nonprob["x"].mean(), np.average(nonprob["x"], weights=weight)
    expected = {
        "propensity": {"term": ["Intercept", "x"], "coefficient": coefficients},
        "weights": {"row": nonprob.index + 1, "area": nonprob["area"], "propensity": chance, "weight": weight},
        "balance": {"term": ["x"], "survey": centre, "nonprob": before, "nonprob_weighted": after}
        | {"difference_before": (before - centre) / spread, "difference_after": (after - centre) / spread},
    }
    for name, columns in expected.items():
        pd.testing.assert_frame_equal(tables[name], pd.DataFrame(columns), check_dtype=False)


@pytest.mark.parametrize(("others", "lean"), [(25, 0.3), (600, 0.6)])
def test_the_t_mixture_takes_the_mode_of_equation_4(others, lean):
    arguments = selected(others, lean)
    found, expected = (
        weigh(arguments, "t-mixture"),
        oracle.t_mixture_coefficients(arguments["data"], arguments["nonprob"]),
    )
    np.testing.assert_allclose(found.coefficients, expected, atol=1e-5)
    links = stats.t.cdf(oracle.design(arguments["nonprob"]) @ expected, oracle.T_DF[:, None])
    np.testing.assert_allclose(found.propensity, oracle.T_SHARES @ links, rtol=1e-4)


def test_one_factor_gives_post_stratification_weights():
    arguments = selected()
    weight = weigh(arguments | {"formula": "y ~ area"}).weight
    totals = pd.Series(weight).groupby(arguments["nonprob"]["area"]).sum()
    np.testing.assert_allclose(totals, arguments["data"].groupby("area")["weight"].sum())


@settings(max_examples=15)
@given(st.sampled_from([1e-9, 1, -30, 1e9]), st.floats(-1e4, 1e4), st.integers(0, 99))
def test_weights_ignore_the_order_of_rows_and_the_units_of_covariates(scale, offset, seed):
    arguments = selected()
    moved = {
        name: arguments[name].assign(x=scale * (arguments[name]["x"] + offset)).sample(frac=1, random_state=seed)
        for name in ("data", "nonprob")
    }
    expected = weigh(arguments).weight[moved["nonprob"].index]
    np.testing.assert_allclose(weigh(arguments | moved).weight, expected, rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "t-mixture"])
def test_a_tiny_share_of_the_population_can_be_weighted(link):
    arguments = selected()
    arguments["data"]["weight"] *= 1e5
    found = weigh(arguments, link)
    assert np.corrcoef(found.weight.argsort().argsort(), arguments["nonprob"]["x"].rank())[0, 1] == pytest.approx(-1)
    assert found.weight.sum() == pytest.approx(arguments["data"]["weight"].sum())


@pytest.mark.parametrize("model", ["unweighted-discount", "structural"])
def test_models_without_propensity_weights_report_equal_ones(model):
    tables = short_fit(sae_stan.fit_integrated, **selected(), model=model).tables
    assert tables["weights"]["weight"].nunique() == 1
    assert tables["propensity"]["term"].tolist() == ["Intercept"]
    np.testing.assert_allclose(tables["balance"]["difference_after"], tables["balance"]["difference_before"])
