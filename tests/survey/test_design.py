"""--weight, --strata and --cluster mean one thing in `direct` and in every fit to records."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import sae_stan
from sae_stan import InputError, compare, direct
from sae_stan.families import FAMILIES
from sae_stan.survey.design import Design
from sae_stan.tables.inputs import Inputs
from tests.oracles.design import correlation, effective_weights, kish_weights
from tests.support import assert_matches, prepared, said, short_fit

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")  # `compare` warns of short runs


def survey(seed=0):
    """Strata span areas, and some clusters do. `code` starts again in each stratum, and `cluster` never repeats."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(48).repeat(rng.integers(3, 12, 48))
    area = (cluster + (rng.random(len(cluster)) < 0.1)) // 5
    x = rng.normal(rng.normal(size=48)[cluster])
    y = rng.normal(x + rng.normal(0, 0.8, 48)[cluster] + rng.normal(0, 0.5, 10)[area])
    columns = {"area": area, "stratum": cluster // 3, "code": cluster % 3, "cluster": cluster, "x": x, "y": y}
    table = pd.DataFrame(columns).assign(w=rng.uniform(20, 90, len(y)), yes=1 * (y > 0), kept=rng.random(len(y)) < 0.7)
    return table.assign(answer=np.array([*"abc"])[np.digitize(y, [-1, 1.5])])


SURVEY = survey()
FITS = {
    "unit": {"formula": "y ~ 1", "model": "normal"},
    "prevalence": {"formula": "yes ~ 1"},
    "integrated": {"formula": "y ~ 1", "model": "survey-only"},
    "categorical": {"category": "yes"},
}
NESTED = {"strata": "stratum", "cluster": "code"}


def fitted(family, data=SURVEY, **changes):
    return short_fit(
        getattr(sae_stan, f"fit_{family}"), data, **FITS[family] | {"area": "area", "weight": "w"} | changes
    )


def problem(family, data=SURVEY, inputs=None, **changes):
    given = FITS[family] | {"data": data, "area": "area", "weight": "w"} | changes
    return prepared(family, inputs or Inputs(), given.pop("model", None), **given)


def estimated(data=SURVEY, response="yes", **design):
    return direct(data, response=response, area="area", weight="w", quiet=True, **design)


@pytest.mark.parametrize("family", FITS)
def test_strata_tell_clusters_apart_and_enter_no_model(family):
    data = SURVEY.assign(stratum=100 + SURVEY["stratum"], cluster=100 + SURVEY["cluster"])  # in one order, as text
    nested, unique = problem(family, data, **NESTED), problem(family, data, cluster="cluster")
    np.testing.assert_equal(nested.stan_data, unique.stan_data)
    np.testing.assert_equal(problem(family, strata="stratum").stan_data, problem(family).stan_data)


@pytest.mark.parametrize("where", [(), ["kept=True", "cluster!=4"]])
@pytest.mark.parametrize("design", [NESTED, {"strata": "stratum"}, {"strata": "code,stratum", "cluster": "yes"}])
@pytest.mark.parametrize("family", FITS)
def test_with_strata_a_fit_has_the_standard_errors_of_direct(family, design, where):
    sizes = {"population": pd.DataFrame({"area": range(10), "N": 100}), "size": "N"}
    layout = problem(family, inputs=Inputs(where=where), **design, **sizes).layout
    expected = estimated(
        response="y" if family in ("unit", "integrated") else "yes", where=where, lonely="adjust", **design
    )
    np.testing.assert_allclose(layout.direct[:, -1], expected["estimate"])
    np.testing.assert_allclose(layout.direct_se[:, -1], expected["se"].where(expected["clusters"] > 1))


@pytest.mark.parametrize("family", ["unit", "prevalence"])
def test_a_census_needs_the_strata_only_where_codes_repeat(family):
    census = pd.concat([SURVEY] * 3)[["area", "stratum", "code", "cluster"]]
    nested = fitted(family, census=census, **NESTED).estimates
    unique = fitted(family, census=census.drop(columns="stratum"), strata="stratum", cluster="cluster").estimates
    pd.testing.assert_frame_equal(nested, unique)
    refusal = pytest.raises(InputError, match="needs the column 'stratum' too")
    with refusal if family == "unit" else contextlib.nullcontext():
        assert "needs the column 'stratum' too" in said(fitted(family, census=census.drop(columns="stratum"), **NESTED))


@pytest.mark.parametrize("family", FITS)
def test_two_columns_of_clusters_are_two_stages(family):
    data = SURVEY.assign(household=np.arange(len(SURVEY)) // 2)
    two_stages = problem(family, data, strata="stratum", cluster="code,household")
    np.testing.assert_equal(two_stages.stan_data, problem(family, **NESTED).stan_data)
    inputs = Inputs()
    joins = family in ("unit", "prevalence")  # as released scripts expect
    expected = problem(family, **NESTED) if joins else problem(family, cluster="stratum")
    found = problem(family, inputs=inputs, cluster="stratum,code")
    np.testing.assert_equal(found.stan_data, expected.stan_data)
    assert ("together name a cluster" if joins else "only the first stage") in " ".join(inputs.notices)


@pytest.mark.parametrize("seed", range(3))
def test_directs_effective_sizes_match_plain_loops_in_any_order_and_scale(seed):
    data = survey(seed)
    moved = data.assign(w=data["w"] / 1000).sample(frac=1, random_state=seed)
    clustered = effective_weights(data, correlation(data, data["yes"]))
    for design, weights in (({}, kish_weights(data)), ({"strata": "stratum"}, kish_weights(data)), (NESTED, clustered)):
        for table in (data, moved):
            np.testing.assert_allclose(estimated(table, **design)["effective_n"], weights.groupby(data["area"]).sum())


def test_replicate_weights_give_one_design_effect_for_all_areas():
    data = SURVEY.assign(**{f"r{k + 1}": SURVEY["w"] * (SURVEY["cluster"] != k) for k in range(48)})
    table = estimated(data, replicates="r", method="jk1")
    kish = kish_weights(data).groupby(data["area"]).sum()
    variance = table["estimate"] * (1 - table["estimate"]) * table["n"] / (table["n"] - 1)
    effect = ((kish * table["se"]) ** 2).sum() / (kish @ variance)
    assert effect > 1.5
    np.testing.assert_allclose(table["effective_n"], kish / effect)


def test_with_one_cluster_an_area_direct_says_that_its_sizes_are_too_large():
    table = estimated(SURVEY.assign(own=SURVEY["area"]), cluster="own")
    np.testing.assert_allclose(table["effective_n"], estimated()["effective_n"])
    assert "effective_n cannot allow for clusters" in " ".join(table.attrs["notices"])


def effective_counts(data):
    shares = kish_weights(data).groupby(data["answer"]).sum() / kish_weights(data).sum()
    rho = np.average([correlation(data, data["answer"] == name) for name in shares.index], weights=1 - shares)
    return rho, pd.crosstab(data["area"], data["answer"], effective_weights(data, rho), aggfunc="sum").fillna(
        0
    ).to_numpy()


def test_a_categorical_fit_is_that_of_its_effective_counts():
    rho, counts = effective_counts(SURVEY)
    sizes = {"population": pd.DataFrame({"area": range(10), "N": 90}), "size": "N"}
    fit = fitted("categorical", category="answer", model="none", cluster="cluster", draws=2000, **sizes)
    share = (counts + 1) / (counts.sum(axis=1, keepdims=True) + 3)
    seen = pd.crosstab(SURVEY["area"], SURVEY["answer"], kish_weights(SURVEY), aggfunc="sum").fillna(0).to_numpy()
    assert_matches(fit.estimates, (share + (seen - seen.sum(axis=1, keepdims=True) * share) / 90).ravel())
    assert fit.run["details"]["rho"] == pytest.approx(rho) and f"rho, is {rho:.3f}" in said(fit)
    assert list(fit.estimates["n"][::3]) == list(SURVEY.groupby("area").size())


@pytest.mark.slow
@pytest.mark.parametrize("model", [model.name for model in FAMILIES["categorical"].models])
def test_every_categorical_model_takes_fractions(model):
    lopsided = SURVEY.assign(w=SURVEY["w"] * np.where(SURVEY["answer"] == "a", 4, 1))
    fit = fitted("categorical", lopsided, category="answer", model=model, **NESTED)
    counts = effective_counts(lopsided)[1]
    means = fit.estimates["mean"].to_numpy().reshape(-1, 3)
    # The unweighted share is about 0.3 lower.
    assert np.average(means[:, 0], weights=counts.sum(axis=1)) == pytest.approx(
        counts[:, 0].sum() / counts.sum(), abs=0.1
    )
    assert np.isfinite(fit.tables["loo"]["log_density"]).all() and np.isfinite(list(fit.run["measures"].values())).all()


def test_equal_weights_and_lone_people_change_no_categorical_number():
    data = SURVEY.assign(w=7.3, person=range(len(SURVEY)), N=200)
    plain = fitted("categorical", data, weight=None, size="N")
    named = fitted("categorical", data, cluster="person", size="N")
    pd.testing.assert_frame_equal(plain.estimates.loc[:, :"n"], named.estimates.loc[:, :"n"], check_exact=True)
    assert named.run["details"]["rho"] == 0 and plain.run["loo"] == named.run["loo"]
    with pytest.raises(InputError, match="same weights and clusters"):
        compare(plain, fitted("categorical", data, weight=None, cluster="cluster"))


def test_integrated_takes_its_correlation_from_what_the_covariates_leave():
    population = SURVEY.groupby("area", as_index=False)["x"].mean()
    given = {"formula": "y ~ x", "population": population, "cluster": "cluster"}
    columns = np.column_stack([pd.get_dummies(SURVEY["area"]), SURVEY["x"]]).astype(float)
    root = np.sqrt(kish_weights(SURVEY).to_numpy())
    residuals = SURVEY["y"] - columns @ np.linalg.lstsq(columns * root[:, None], SURVEY["y"] * root, rcond=None)[0]
    rho = correlation(SURVEY, residuals)
    sizes = effective_weights(SURVEY, rho).groupby(SURVEY["area"]).sum()
    np.testing.assert_allclose(problem("integrated", **given).stan_data["totals"][:, 0], sizes)
    fits = [fitted("integrated", **given), fitted("integrated", cluster="cluster")]
    assert fits[0].run["details"]["rho"] == pytest.approx(rho) and compare(*fits)["elpd_diff"].notna().all()
    assert compare(fits[1], fitted("integrated"))["elpd_diff"].isna().all()


@pytest.mark.parametrize("family", FITS)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"code": 1, "stratum": 1}, "just one cluster"),
        ({"code": SURVEY["code"].mask(SURVEY.index == 3)}, "'code' has no value"),
        ({"stratum": SURVEY["stratum"].mask(SURVEY.index == 3)}, "'stratum' has no value"),
        ({"w": SURVEY["w"].mask(SURVEY.index == 3, -1)}, "negative"),
    ],
)
def test_a_broken_design_is_refused(family, change, message):
    with pytest.raises(InputError, match=message):
        problem(family, SURVEY.assign(**change), **NESTED)


@pytest.mark.parametrize("family", ["categorical", "integrated"])
def test_few_clusters_get_a_notice(family):
    few = SURVEY.assign(cluster=(SURVEY["area"] < 9) * (SURVEY["cluster"] % 2))
    assert "only 19 clusters in 10 areas" in said(fitted(family, few, cluster="cluster"))
    assert "poorly known" not in said(fitted(family, few.assign(cluster=SURVEY["cluster"] % 2), cluster="cluster"))


def test_a_papers_model_takes_no_clusters():
    with pytest.raises(InputError, match=r"takes no --cluster\. These do: shift, survey-only"):
        problem("integrated", model="paper-survey-only", cluster="cluster")
    assert problem("integrated", model=None, area=None, nonprob=survey(1), cluster="cluster").model.name == "shift"


@pytest.mark.parametrize("family", ["unit", "prevalence", "categorical"])
def test_an_area_that_was_counted_whole_keeps_its_own_figure_whatever_its_weights(family):
    sizes = SURVEY.groupby("area").size().rename("N").reset_index()
    sizes.loc[2:, "N"] *= 5
    sizes.loc[1, "N"] += 5
    fit = fitted(family, population=sizes, size="N")
    assert "over half of areas 1, with unequal weights" in said(fit)
    row = fit.estimates.query("area == '0'").iloc[-1]
    own = SURVEY.query("area == 0")["y" if family == "unit" else "yes"].mean()
    assert (row["mean"], row["sd"]) == (pytest.approx(own), pytest.approx(0, abs=1e-9))


@pytest.mark.parametrize("is_told", [True, False])
def test_weights_neither_override_a_subgroup_that_was_counted_nor_fill_one_that_was_not(is_told):
    """The `few` were all sampled. Of the three `tiny` in each area one was, with a heavy weight."""
    place = SURVEY.groupby("area").cumcount()
    data = SURVEY.assign(group=np.select([place < 8, place == 8], ["few", "tiny"], "many"))
    data["w"] = data["group"].map({"few": 1, "tiny": 400, "many": 25})
    cells = pd.DataFrame({"area": range(10), "few": 8, "tiny": 3, "many": 40}).melt("area", None, "group", "N")
    fit = fitted(
        "prevalence", data if is_told else data.drop(columns="group"), population=cells, size="N", subgroups="group"
    )
    few, tiny = (fit.estimates[fit.estimates["quantity"] == f"prevalence[group={name}]"] for name in ("few", "tiny"))
    assert (tiny["sd"] > 0.1).all()
    if is_told:
        np.testing.assert_allclose(few["mean"], data.query("group == 'few'").groupby("area")["yes"].mean(), atol=1e-9)


def test_the_covariance_with_an_areas_mean_is_that_of_a_dense_matrix():
    rng = np.random.default_rng(0)
    cluster = np.array([0, 0, 0, 1, 1, 2])
    design = Design(np.zeros(6, int), 1, np.ones(6), rng.lognormal(size=6), cluster, correlation=0.3)
    covariance = 0.7 * np.eye(6) + 0.3 * (cluster[:, None] == cluster)
    share = design.weight / design.weight.sum()
    np.testing.assert_allclose(design.covariance_with_mean(), covariance @ share)
    assert design.effective_weights().sum() == pytest.approx(1 / (share @ covariance @ share))
