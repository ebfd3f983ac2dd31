"""The model `flexible`: its density, its defaults, and its coverage where the normal model fails."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

import sae_stan
from sae_stan import InputError, fit_unit
from sae_stan.engines import choose_engine
from sae_stan.engines.base import Sampling
from sae_stan.families.unit.errors import Johnson
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.fitting.programs import render
from sae_stan.progress import Progress
from sae_stan.results.loo import leave_one_out
from sae_stan.tables.inputs import Inputs
from tests.families.unit.incomes import MEANS, POVERTY, SAMPLE
from tests.oracles.flexible import error_law, from_raw, log_posterior
from tests.support import MONTE_CARLO_ERRORS, assert_covers, prepared, said, short_fit, stan_function

pytestmark = pytest.mark.filterwarnings("ignore::sae_stan.ConvergenceWarning")
QUIET = {"engine": "embedded", "seed": 1, "quiet": True}
ERRORS = np.array([-30, -2, -0.1, 0, 0.7, 9])


@pytest.mark.parametrize(("tail", "skew"), [(0.01, 0.5), (0.6, -0.8), (1.4, 0.3)])
def test_the_law_of_errors_is_scipys(tail, skew):
    ours = Johnson(*np.array([[[tail]], [[skew]], [[0.0]]]))
    law = error_law(tail, skew)
    errors = ERRORS[None, 1:] if tail < 0.1 else ERRORS[None]
    np.testing.assert_allclose(ours.log_density(errors), law.logpdf(errors))
    np.testing.assert_allclose(ours.cdf(errors), law.cdf(errors))
    np.testing.assert_allclose([ours.mean.item(), ours.variance.item()], law.stats("mv"), rtol=1e-6)
    assert stats.kstest(ours.draw(5000, np.random.default_rng(0))[0], law.cdf).pvalue > 0.001
    blurred = integrate.quad_vec(lambda z: stats.norm.pdf(z) * law.cdf(errors - 0.8 * z), -9, 9)[0]
    np.testing.assert_allclose(ours.plus_normal(0.64).cdf(errors), blurred, atol=1e-3)
    weight = np.arange(1.0, errors.size + 1)
    in_stan = stan_function("johnson_log_density")(error=errors[0], weight=weight, tail_weight=tail, skew=skew)
    assert in_stan == pytest.approx(weight @ (law.logpdf(errors[0]) + np.log(2 * np.pi) / 2))


def test_guided_effects_are_standard_normal_under_the_posterior_that_guides_them():
    guess, precision = np.array([1.0, -2]), np.array([0.5, 9])

    def log_density(raw):
        effect = stan_function("guided_effects")(raw=raw, sd=0.7, guess=guess, precision=precision)
        prior = stan_function("guided_log_prior")(effect=effect, sd=0.7, precision=precision)
        return prior + stats.norm.logpdf(guess, effect, precision**-0.5).sum()

    assert log_density(np.array([1.0, 2])) - log_density(np.zeros(2)) == pytest.approx(-2.5)


def test_a_soft_sd_has_an_exponential_square():
    raws = np.linspace(-15, 40, 100)
    variance = np.array([stan_function("soft_sd")(raw=raw, bend=0.1) for raw in raws]) ** 2
    density = np.exp([stan_function("soft_sd_log_prior")(raw=raw, bend=0.1, mean_variance=0.4) for raw in raws])
    assert np.average(variance, weights=density) == pytest.approx(0.4, rel=1e-3)


@pytest.mark.parametrize("engine", ["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
@pytest.mark.parametrize("cluster", [None, "village"])
def test_the_density_is_scipys_with_a_numerical_jacobian(engine, cluster):
    given = POVERTY | {"data": SAMPLE.query("area < 6"), "weight": "w", "cluster": cluster}
    problem = prepared("unit", Inputs(), None, **given)
    data = problem.stan_data
    program = render(problem.model, problem.variant)
    samples = choose_engine(engine).sample(program, data, Sampling(2, 4, 30, seed=1, thin=3), Progress())
    gaps = []
    for draw, lp in enumerate(samples.statistics["lp"].ravel()):
        stan = {name: values[draw] for name, values in samples.variables.items()}
        names = [name for name in stan if name.endswith("_raw")]
        cuts = np.cumsum([np.size(stan[name]) for name in names])[:-1]

        def parameters(point, names=names, cuts=cuts):
            return from_raw(
                data, {name: part.squeeze() for name, part in zip(names, np.split(point, cuts), strict=True)}
            )

        point = np.hstack([stan[name] for name in names])
        own = parameters(point)
        np.testing.assert_allclose(own["level"], data["area_x"] @ stan["coefficients"] + stan["area_effect"], atol=1e-8)
        np.testing.assert_allclose(own["slope"], 1 + stan["slope_trend"] * own["level"] + stan["slope_effect"])
        jacobian = approx_fprime(point, lambda point: np.hstack(list(parameters(point).values())))
        gaps.append(lp - log_posterior(data, own) - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(samples.statistics["lp"]) > 1 and np.ptp(gaps) < 1e-3


@pytest.mark.parametrize(
    ("given", "named", "model"),
    [
        (POVERTY, None, "flexible"),
        (POVERTY | {"cluster": "village"}, None, "flexible"),
        (MEANS | {"transform": "box-cox"}, None, "flexible"),
        (POVERTY | {"formula": "y ~ 0 + C(x)"}, None, "normal"),
        (POVERTY, "normal", "normal"),
        (POVERTY, "mixture", "mixture"),
        (MEANS | {"cluster": "village"}, None, "normal"),
        (MEANS | {"cluster": "village"}, "flexible", "flexible"),
    ],
)
def test_the_default_and_a_named_model(given, named, model):
    assert prepared("unit", Inputs(), named, **given).model.name == model


def test_named_without_an_intercept_it_is_refused():
    with pytest.raises(InputError, match="intercept"):
        prepared("unit", Inputs(), "flexible", **POVERTY | {"formula": "y ~ 0 + C(x)"})


def test_on_normal_data_it_keeps_the_normal_models_rows_and_their_meanings():
    normal, flexible = (
        short_fit(fit_unit, **POVERTY, cluster="village", model=name, draws=400) for name in ("normal", None)
    )
    kept = flexible.parameters[: len(normal.parameters)]
    assert list(kept["parameter"]) == list(normal.parameters["parameter"])
    widths = normal.parameters["upper"] - normal.parameters["lower"]
    np.testing.assert_array_less(np.abs(kept["median"] - normal.parameters["median"]), widths / 4)
    assert normal.tables.keys() == flexible.tables.keys() and "too short" not in said(flexible)


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "village"])
def test_leave_one_out_matches_fitting_without_the_unit(cluster):
    problem = prepared("unit", Inputs(), None, **POVERTY | {"data": SAMPLE.query("area < 8"), "cluster": cluster})

    def pointwise(weight):
        sampling = Sampling(2, 1000, 200, seed=1, target_acceptance=0.9, start_radius=1.5)
        data = problem.stan_data | {"weight": weight}
        stan = choose_engine("embedded").sample(render(problem.model, problem.variant), data, sampling, Progress())
        return problem.predict(stan.variables, np.random.default_rng(0)).assess().pointwise

    whole = pointwise(np.ones(120))
    left_out = leave_one_out(whole)[0]["log_density"].to_numpy()
    in_sample = logsumexp(whole.log_density, axis=0) - np.log(2000)
    for column in np.argsort(left_out - in_sample)[[3, 10, 60]]:  # two of much influence, and an ordinary one
        densities = pointwise(1.0 * (np.arange(120) != whole.observations.chosen[column])).log_density[:, column]
        error = np.exp(densities).std() / np.exp(densities).mean() / np.sqrt(500)  # of either, at a modest ESS
        assert abs(logsumexp(densities) - np.log(2000) - left_out[column]) < MONTE_CARLO_ERRORS * np.sqrt(2) * error


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"indicators": "mean,gini"}, "Pass --transform log-shift"),
        ({"indicators": "mean,gini", "formula": "log(low) ~ x"}, "in place of its log"),
        ({"model": "flexible"}, "Use --model normal"),
        ({"indicators": "mean,gini", "formula": "log(y) ~ x"}, None),
        ({"indicators": "mean,gini", "formula": "even ~ x"}, None),
        ({"transform": "log-shift"}, None),
    ],
)
def test_a_wrong_scale_fails_a_check_though_skewed_errors_can_mimic_it(options, remedy):
    rng = np.random.default_rng(0)
    area = np.repeat(range(30), 100)
    x = rng.normal(size=len(area))
    logs = rng.normal(3 + 0.15 * x + rng.normal(0, 0.25, 30)[area], 0.8)
    census = pd.DataFrame({"area": area, "x": x, "y": np.exp(logs), "even": logs - 1})
    census["low"] = census["y"] * np.where(rng.random(len(area)) < 0.04, 0.002, 1)
    given = {"formula": "y ~ x", "area": "area", "census": census} | options
    fit = short_fit(fit_unit, census.groupby("area").head(15), **given)
    messages = list(fit.tables["checks"].query("check == 'scale' and not passed")["message"])
    assert [remedy in message for message in messages] == [True] * bool(remedy)
    assert not (remedy and fit.adequate)


def test_a_gini_may_be_published_only_on_the_scale_that_was_studied():
    for transform, flag in (("log-shift", "publish"), ("box-cox", "caution")):
        assert (
            prepared("unit", Inputs(), None, **POVERTY | {"transform": transform}).layout.quantities[2].best_flag
            == flag
        )


def unlike_spreads(rng):
    area = np.repeat(range(100), 200)
    x = rng.normal(size=len(area))
    level, slope, spread = rng.normal([[3], [0.3], [-1]], [[0.15], [0.1], [0.35]], (3, 100))[:, area]
    census = pd.DataFrame({"area": area, "x": x, "y": rng.lognormal(level + slope * x, np.exp(spread))})
    return census, {"data": census.query("area < 90").groupby("area").head(20)}


def long_tails_in_clusters(rng):
    """A few very low incomes and a few very high ones, which no shift makes normal."""
    village = np.repeat(range(2000), 10)
    area = village // 25
    x = rng.normal(size=len(area))
    error = 0.2 * rng.standard_t(3, len(area)).clip(-10, 10) - (rng.random(len(area)) < 0.05) * rng.exponential(
        size=len(area)
    )
    effects = rng.normal(0, 0.1, 80)[area] + rng.normal(0, 0.1, 2000)[village]
    census = pd.DataFrame({"area": area, "village": village, "x": x, "y": np.exp(3 + 0.2 * x + effects + error)})
    return census, {"data": census[village % 25 < 4].groupby("village").head(6), "cluster": "village"}


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [unlike_spreads, long_tails_in_clusters])
def test_every_indicator_covers_and_beats_the_normal_model(simulate):
    indicators = Indicators(("mean", "headcount", "gap", "gini", "p10"), 13)
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(3):
        census, given = simulate(rng)
        truth = [indicators.of(own["y"].to_numpy()[None], np.ones(len(own)))[0] for _, own in census.groupby("area")]
        given |= {"census": census, "formula": "y ~ x", "area": "area", "transform": "log-shift", "threshold": 13}
        fits = [
            short_fit(fit_unit, **given, indicators=indicators.names, model=name, draws=300)
            for name in (None, "normal")
        ]
        assert sae_stan.compare(*fits)["model"][0] == "flexible"
        tables += [fit.estimates.assign(truth=np.ravel(truth), model=fit.run["model"]) for fit in fits]
    rows = pd.concat(tables)
    for _, own in rows.query("model == 'flexible'").groupby("quantity"):
        assert_covers(own, own["truth"].to_numpy())
    squares = ((rows["mean"] - rows["truth"]) ** 2).groupby([rows["quantity"], rows["model"]]).mean()
    assert squares["headcount", "flexible"] < squares["headcount", "normal"]


@pytest.mark.slow
@pytest.mark.parametrize("has_sizes", [False, True])
def test_plain_means_of_skewed_errors_are_unbiased_and_cover(has_sizes):
    rng = np.random.default_rng(0)
    tables = []
    for _ in range(4):
        area = np.repeat(range(60), 50 if has_sizes else 5000)
        x = rng.normal(size=len(area))
        y = x + rng.normal(0, 0.5, 60)[area] + rng.lognormal(0, 0.3, 60)[area] * error_law(0.6, 1).rvs(len(area), rng)
        people = pd.DataFrame({"area": area, "x": x, "y": y}).groupby("area")
        population = people["x"].agg(x="mean", N="size").reset_index()
        given = {"formula": "y ~ x", "area": "area", "population": population, "size": "N" if has_sizes else None}
        fit = short_fit(fit_unit, people.head(20), **given, model="flexible", draws=300)
        tables.append(fit.estimates.assign(truth=people["y"].mean()))
    rows = pd.concat(tables)
    assert_covers(rows, rows["truth"].to_numpy())
    assert abs((rows["mean"] - rows["truth"]).mean()) < MONTE_CARLO_ERRORS * (rows["mean"] - rows["truth"]).sem()


@pytest.mark.slow
@pytest.mark.parametrize(
    "tie",
    [lambda rows: rows["y"].mask(rows["area"] == 0, 20), lambda rows: rows["y"].round(-1)],
    ids=["one area", "rounded"],
)
def test_tied_incomes_do_not_break_the_sampler(tie):
    assert fit_unit(**POVERTY | {"data": SAMPLE.assign(y=tie)}, **QUIET).converged
