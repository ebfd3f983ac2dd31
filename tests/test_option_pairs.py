"""Every pair of options that changes the statistics, against a known truth or an invariance, or else refused."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sae_stan import InputError, aggregate, benchmark, fit_area, fit_unit
from tests.support import assert_covers, short_fit

OPTIONS = ["transform", "smoothing", "weights", "sizes", "census", "sources", "where", "benchmarking", "aggregation"]
TESTED = set()
AREAS = 300
REGIONS = pd.DataFrame(
    {"area": range(AREAS), "region": np.arange(AREAS) // 3, "people": np.tile([6, 3, 1], AREAS // 3)}
)
BY_REGION = {"regions": REGIONS, "area": "area", "size": "people", "region": "region", "quiet": True}
pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")  # short runs are enough for coverage


def pairs(first, second=None):
    """Record that a test holds each of `first` together with each of `second`, or else with one another."""
    TESTED.update(frozenset(pair) for pair in itertools.product(first.split(), (second or first).split()))
    return lambda test: test


def regional(values, on_logs=False):
    values = np.asarray(np.log(values) if on_logs else values)
    means = values.reshape(-1, 3) @ [0.6, 0.3, 0.1]
    return np.exp(means) if on_logs else means


def rates(rng):
    """Two surveys of binomial rates, whose stated errors are as noisy as their estimates."""
    truth = expit(rng.normal(-1.2, 0.4, AREAS))
    n = rng.integers(40, 120, (2, AREAS))
    rate = rng.binomial(n, truth) / n
    columns = {"rate": 100 * rate, "se": 100 * np.sqrt(rate * (1 - rate) / (n - 1)), "n": n}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table = table.assign(area=np.tile(range(AREAS), 2), source=np.repeat(["a", "b"], AREAS))
    options = {"formula": "rate ~ 1", "area": "area", "se": "se", "source": "source", "percent": True}
    return {"data": table, "smooth_variances": "n", "model": "normal"} | options, 100 * truth


def incomes(rng, size=120):
    """A census, and a survey that takes about two in five of it and favours the rich."""
    x, error = rng.standard_normal((2, AREAS, size))
    log_income = 8 + 0.3 * (x + rng.normal(0, 0.4, (AREAS, 1)) + error)
    chance = np.minimum(0.35 * np.exp(0.5 * error), 1)
    columns = {"area": np.repeat(range(AREAS), size), "x": x, "income": np.exp(log_income), "weight": 1 / chance}
    census = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
    survey = census[rng.random(len(census)) < chance.ravel()]
    options = {"formula": "log(income) ~ x", "area": "area", "weight": "weight", "model": "normal"}
    return {"data": survey} | options, census[["area", "x"]], np.exp(log_income.mean(axis=1))


def sizes_of(census):
    return {"population": census.groupby("area")["x"].agg(x="mean", N="size").reset_index(), "size": "N"}


@pytest.fixture(scope="module", params=["logit", "arcsine", "sizes", "census"])
def case(request):
    """A fit with several options at once, its truth, and whether its areas combine on logs."""
    rng = np.random.default_rng(0)
    if request.param in ("logit", "arcsine"):
        given, truth = rates(rng)
        return short_fit(fit_area, **given, transform=request.param, draws=400), truth, False
    given, census, truth = incomes(rng)
    population = sizes_of(census) if request.param == "sizes" else {"census": census}
    return short_fit(fit_unit, **given, **population, draws=400), truth, True


@pairs("transform smoothing sources")
@pairs("transform weights", "weights sizes census")
def test_options_together_cover(case):
    fit, truth, _ = case
    assert_covers(fit.estimates, truth)


@pairs("aggregation", "transform smoothing sources weights sizes census")
def test_their_regions_cover(case):
    fit, truth, on_logs = case
    assert_covers(aggregate(fit, **BY_REGION).estimates, regional(truth, on_logs))


@pairs("benchmarking", "transform smoothing sources weights sizes census aggregation")
def test_they_cover_when_benchmarked_to_the_surveys_own_figures_and_so_do_their_regions(case):
    fit, truth, on_logs = case
    target = pd.DataFrame({"region": range(AREAS // 3), "target": regional(fit.estimates["direct"], on_logs)})
    moved = benchmark(fit, target=target, quantity=fit.estimates["quantity"][0], **BY_REGION)
    np.testing.assert_allclose(regional(moved.estimates["mean"], on_logs), target["target"])
    assert_covers(moved.estimates, truth)
    assert_covers(aggregate(moved, **BY_REGION).estimates, regional(truth, on_logs))


def with_another_year(table):
    other = table.assign(**{name: table[name] / 2 for name in table.select_dtypes(float)})
    return pd.concat([table.assign(year=2025), other.assign(year=2024)])


@pairs("where", "transform smoothing sources weights sizes census benchmarking aggregation")
@pytest.mark.parametrize("kind", ["sources", "sizes", "census"])
def test_where_is_the_same_as_leaving_the_rows_out_of_every_table(kind):
    if kind == "sources":
        function, given = fit_area, rates(np.random.default_rng(1))[0] | {"transform": "logit"}
    else:
        given, census, _ = incomes(np.random.default_rng(1), size=20)
        function, given = fit_unit, given | (sizes_of(census) if kind == "sizes" else {"census": census})
    both_years = {name: with_another_year(table) for name, table in given.items() if isinstance(table, pd.DataFrame)}
    results = []
    for fit in (short_fit(function, **given), short_fit(function, **given | both_years, where="year=2025")):
        shared = BY_REGION | {"quantity": fit.estimates["quantity"][0]}
        moved = benchmark(fit, target=fit.estimates["mean"].median(), **shared | {"region": None})
        results.append(pd.concat([fit.estimates, moved.estimates, aggregate(fit, **shared).estimates]))
    pd.testing.assert_frame_equal(*results)


@pairs("sizes", "census")
def test_a_census_of_units_is_the_same_as_its_means_and_sizes_and_excludes_them():
    given, census, _ = incomes(np.random.default_rng(2), size=20)
    first, second = (short_fit(fit_unit, **given, **form) for form in ({"census": census}, sizes_of(census)))
    pd.testing.assert_frame_equal(
        first.estimates.loc[:, :"direct_se"], second.estimates.loc[:, :"direct_se"], rtol=1e-6
    )
    with pytest.raises(InputError, match="not both"):
        fit_unit(**given, census=census, **sizes_of(census))


@pairs("smoothing sources", "weights sizes census")
@pytest.mark.parametrize("of_areas", ["smooth_variances", "source"])
@pytest.mark.parametrize("of_units", ["weight", "size", "census"])
def test_options_of_different_families_are_refused_together(of_areas, of_units):
    for function, foreign in ((fit_area, of_units), (fit_unit, of_areas)):
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{foreign}'"):
            function("data.csv", formula="y ~ 1", area="area", **{of_areas: "a", of_units: "b"})


def test_no_pair_is_left_out():
    assert [pair for pair in itertools.combinations(OPTIONS, 2) if frozenset(pair) not in TESTED] == []
