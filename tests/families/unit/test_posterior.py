"""The posteriors, against quadrature, the paper and each other."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sae_stan import fit_unit
from sae_stan.families.unit.moves import jump_between_peaks
from sae_stan.families.unit.scaled import ScaledUnits, UnitDraws
from sae_stan.studies.printed import printed_table
from tests.oracles import unit as oracle
from tests.support import CORN, assert_engines_agree, assert_matches, assert_same_posterior, example

QUIET = {"engine": "embedded", "seed": 1, "quiet": True}
PIXELS = ["corn_pixels", "soy_pixels"]


def corn_arrays(corn, counties):
    area = pd.Index(counties["county"]).get_indexer(corn["county"])
    x, population_x = (np.column_stack([np.ones(len(table)), table[PIXELS]]) for table in (corn, counties))
    return corn["corn_ha"].to_numpy(), x, area, population_x


@pytest.fixture(scope="module")
def normal():
    return fit_unit(**CORN, model="normal", **QUIET)


@pytest.fixture(scope="module")
def mixture():
    return fit_unit(**CORN, **QUIET)


def test_normal_matches_quadrature(normal):
    counties = example("corn_counties")
    mean, sd = oracle.area_means(*corn_arrays(example("corn"), counties), size=counties["segments"].to_numpy())
    assert_matches(normal.estimates, mean, sd)


@pytest.mark.parametrize("size", [None, "segments"])
def test_unsampled_areas_and_small_populations_match_quadrature(size):
    corn = example("corn").query("county not in ('Worth', 'Wright')")
    counties = example("corn_counties").assign(segments=8)
    fit = fit_unit(**CORN | {"data": corn, "population": counties, "size": size}, model="normal", **QUIET)
    sizes = counties["segments"].to_numpy() if size else None
    assert_matches(fit.estimates, *oracle.area_means(*corn_arrays(corn, counties), size=sizes))


def test_weights_are_exponents_that_sum_to_the_effective_size():
    corn = example("corn").assign(w=np.random.default_rng(0).uniform(1, 9, 37))
    by_county = corn.groupby("county")["w"]
    exponents = corn["w"] * by_county.transform("sum") / by_county.transform(lambda w: w @ w)
    fit = fit_unit(**CORN | {"data": corn, "size": None}, weight="w", model="normal", **QUIET)
    arrays = corn_arrays(corn, example("corn_counties"))
    assert_matches(fit.estimates, *oracle.area_means(*arrays, weight=exponents.to_numpy()))
    hardin = corn.query("county == 'Hardin'")
    assert fit.estimates["direct"].iloc[-1] == pytest.approx(np.average(hardin["corn_ha"], weights=hardin["w"]))


@pytest.mark.parametrize("table", [1, 2])
@pytest.mark.parametrize(("model", "column"), [("contaminated", "cdm"), ("mixture", "gdm")])
def test_mixtures_match_tables_1_and_2_of_the_paper(table, model, column):
    corn = example("corn") if table == 1 else example("corn").drop(index=32)
    ours = fit_unit(**CORN | {"data": corn}, model=model, **QUIET).estimates
    printed = printed_table(f"goyal_table_{table}")
    assert list(printed["county"]) == list(ours["area"])
    sd_error = ours["sd"] / np.sqrt(2 * ours[["ess_bulk", "ess_tail"]].min(axis=1))
    assert ((ours["mean"] - printed[column]).abs() < 1.0 + 3 * ours["mcse_mean"]).all()
    assert ((ours["sd"] - printed[f"{column}_sd"]).abs() < 0.1 * printed[f"{column}_sd"] + 3 * sd_error).all()


def test_the_hardin_outlier_is_found_and_both_labellings_are_visited(mixture):
    units = mixture.tables["units"].set_index("row")
    assert units["p_outlier"].idxmax() == 33
    # The paper prints 0.62. A probability's Monte Carlo error is at most 0.5 / sqrt(ESS).
    error = 0.5 / np.sqrt(mixture.diagnostics["min_ess_bulk"])
    assert units.loc[33, "p_secondary"] == pytest.approx(0.62, abs=0.01 + 3 * error)
    draws = mixture.to_arviz().posterior["parameters"]
    primary_is_wider = draws.sel(parameter="primary_variance") > draws.sel(parameter="secondary_variance")
    assert (primary_is_wider.mean("draw") > 0.15).all()
    assert draws.sel(parameter="primary_share").min() >= 0.5


def test_variances_with_no_mean_report_quantiles_only(mixture):
    rows = mixture.parameters.set_index("parameter").loc[["primary_variance", "secondary_variance"]]
    assert rows[["mean", "sd", "mcse_mean"]].isna().all().all()
    assert (rows["lower"] < rows["median"]).all()


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e3, 1e9)])
def test_results_follow_a_change_of_units_and_of_row_order(mixture, scale, shift):
    corn, counties = example("corn").sample(frac=1, random_state=0), example("corn_counties")[::-1].copy()
    corn["corn_ha"] = corn["corn_ha"] * scale + shift
    for table in (corn, counties):
        table[PIXELS] = table[PIXELS] * scale + shift
    moved = fit_unit(**CORN | {"data": corn, "population": counties}, **QUIET).estimates
    moved["mean"] -= shift
    moved[["mean", "sd", "mcse_mean"]] /= scale
    assert_same_posterior(moved, mixture.estimates)


def test_a_log_response_gives_the_exponential_of_the_mean_of_the_logs():
    farms = example("aagis").assign(logs=lambda table: np.log(table["cost"]))
    given = {"area": "region", "population": example("aagis_regions"), "model": "normal", **QUIET}
    logged, plain = (fit_unit(farms, formula=f"{left} ~ log(farm_area)", **given) for left in ("log(cost)", "logs"))
    assert set(logged.estimates["quantity"]) == {"geometric_mean"}
    for column in ("median", "direct"):
        np.testing.assert_allclose(logged.estimates[column], np.exp(plain.estimates[column]), rtol=1e-4)
    # The density is of the cost itself, so that it compares with a model of the cost.
    jacobian = logged.tables["loo"]["log_density"].sum() - plain.tables["loo"]["log_density"].sum()
    assert jacobian == pytest.approx(-farms["logs"].sum())


def test_leave_one_out_matches_exact_refits(normal):
    exact = oracle.leave_one_out(*corn_arrays(example("corn"), example("corn_counties"))[:3])
    loo = normal.tables["loo"].astype({"observation": int}).sort_values("observation")
    reliable = (loo["pareto_k"] < 0.7).to_numpy()
    assert reliable.sum() >= 35
    # Importance weights with k under 0.7 leave an effective size of some hundreds: errors of about 0.03.
    np.testing.assert_allclose(loo["log_density"][reliable], exact[reliable], atol=0.15)


@pytest.mark.parametrize("row", [1, 4, 25])
def test_the_mixtures_leave_one_out_matches_a_refit(mixture, row):
    corn = example("corn")
    unit, counties = corn.iloc[row - 1], example("corn_counties").set_index("county")
    counties.loc[unit["county"], PIXELS] = unit[PIXELS].astype(float)  # the area's mean is then the unit's
    refit = fit_unit(**CORN | {"data": corn.drop(index=row - 1), "population": counties, "size": None}, **QUIET)
    draws = refit.to_arviz().posterior
    error = unit["corn_ha"] - draws["estimates"].sel(area=unit["county"], quantity="mean").values
    share, first, second = (
        draws["parameters"].sel(parameter=name).values
        for name in ("primary_share", "primary_variance", "secondary_variance")
    )
    density = share * stats.norm.pdf(error, 0, first**0.5) + (1 - share) * stats.norm.pdf(error, 0, second**0.5)
    ours = mixture.tables["loo"].set_index("observation").loc[str(row), "log_density"]
    relative_error = density.std() / density.mean() / np.sqrt(refit.diagnostics["min_ess_bulk"])
    assert ours == pytest.approx(np.log(density.mean()), abs=4.5 * np.sqrt(2) * relative_error)


def test_jumps_keep_a_two_peaked_effect_and_cross_between_its_peaks():
    rng, y, weight, count = np.random.default_rng(0), np.array([-2.0, 3.0]), np.array([1.2, 0.6]), 40_000
    grid = np.linspace(-12, 12, 24_001)
    terms = 0.8 * stats.norm.pdf(y[:, None], grid, 0.3) + 0.2 * stats.norm.pdf(y[:, None], grid, 4)
    mass = stats.norm.pdf(grid, 0, 2) * np.prod(terms ** weight[:, None], axis=0)
    before = rng.choice(grid, count, p=mass / mass.sum())
    ones = np.ones((count, 1))
    draws = UnitDraws(0 * ones, 4 * ones, 0.09 * ones, 16 * ones, 0.8 * ones, before[:, None].copy())
    sample = ScaledUnits(None, np.ones((2, 1)), y, weight, np.arange(1), np.zeros(2, dtype=int), None, None, None, 0)
    jump_between_peaks(sample, draws, rng)
    after = draws.effects[:, 0]
    assert stats.kstest(after, lambda v: np.interp(v, grid, np.cumsum(mass) / mass.sum())).pvalue > 1e-4
    assert np.mean(after[before > 2] < 0) > 0.5


@pytest.mark.cmdstan
@pytest.mark.parametrize("model", ["normal", "mixture"])
def test_the_engines_agree(model):
    assert_engines_agree(fit_unit, **CORN, model=model)
