"""Each program's density, and the draws that are made given its parameters, against dense calculations."""

import numpy as np
import pandas as pd
import pytest
import stanli
from scipy import special, stats

from sae_stan.families.integrated.spec import MODELS
from sae_stan.fitting.programs import render
from sae_stan.parts.regression import standardise
from sae_stan.tables.inputs import Inputs
from tests.oracles import integrated as oracle
from tests.support import MONTE_CARLO_ERRORS, prepared

NAMES = [model.name for model in MODELS]
NORMAL = [name for name in NAMES if name != "three-component"]
AREAS = [f"a{k:03d}" for k in range(5)]
DRAWS = 4000


class Case:
    """A small problem whose parameters can be held at any point. The last area has no survey."""

    def __init__(self, model, single=False, first_lacks_nonprob=False):
        arguments = oracle.simulate(5, 40, 60, line=(-3, 1.2))
        survey, nonprob = arguments["data"].query("area != 'a004'"), arguments["nonprob"].drop(index=[1, 6, 11, 2])
        if first_lacks_nonprob:
            nonprob = nonprob.query("area != 'a000'")
        self.means = np.array([0.3]) if single else np.linspace(-0.5, 0.5, 5)
        self.codes = ["all"] if single else AREAS
        self.areas = [] if single else AREAS
        population = pd.DataFrame({"area": self.codes, "x": self.means})
        if single:
            survey, nonprob = survey.assign(area="all"), nonprob.assign(area="all")
        arguments |= {"data": survey, "nonprob": nonprob, "area": None if single else "area"}
        self.problem = prepared("integrated", Inputs(), model, **arguments, population=population, percentiles=[50, 90])
        program = render(self.problem.model, self.problem.variant)
        self.stan = stanli.Model(stan_code=program, data=self.problem.stan_data)
        self.model, self.survey, self.nonprob = model, survey, nonprob
        self.units = oracle.stack(model, survey, nonprob)

    def held_at(self, points, draws=1):
        """A step too small to move leaves the parameters as they are, while all else is drawn."""
        settings = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-30, "max_depth": 1, "refresh": 0}
        fit = self.stan.sample(chains=len(points), inits=np.array(points), samples=draws, seed=1, **settings)
        posterior = self.problem.predict({name: fit[name] for name in fit.variables}, np.random.default_rng(1))
        values = pd.DataFrame({parameter.name: parameter.draws for parameter in posterior.parameters})
        for k, area in enumerate(self.areas if self.model == "three-component" else []):
            values[f"effect[{area}]"] = posterior.estimates[:, k, 1] - values["Intercept"] - values["x"] * self.means[k]
        return posterior, values

    def points(self, count, radius=1.5):
        return np.random.default_rng(2).uniform(-radius, radius, (count, self.stan.n_unconstrained))


def assert_moments(draws, mean, variance):
    """For independent draws that are close to normal."""
    error = np.sqrt(variance / len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - mean), MONTE_CARLO_ERRORS * error)
    np.testing.assert_allclose(draws.var(axis=0), variance, rtol=MONTE_CARLO_ERRORS * np.sqrt(2.5 / len(draws)))


@pytest.mark.parametrize(("model", "single"), [*((name, False) for name in NAMES), ("discount", True)])
def test_the_density_is_the_dense_one_whatever_the_parametrisation(model, single):
    case, gaps, step = Case(model, single), [], 1e-5
    for point in case.points(4):
        moves = step * np.eye(len(point))
        rows = case.held_at([point, *(point + moves), *(point - moves)])[1].to_dict("records")
        free, density = zip(*(oracle.log_posterior(model, case.units, case.areas, row) for row in rows), strict=True)
        ahead, behind = np.split(np.array(free[1:]), 2)
        jacobian = np.linalg.slogdet((ahead - behind) / (2 * step))[1]
        gaps.append(case.stan.log_prob_grad(point)[0] - density[0] - jacobian)
    assert np.ptp(gaps) < 1e-5


def test_the_parameters_fill_the_papers_bounds_and_keep_within_them():
    case = Case("structural")
    posterior, values = case.held_at(case.points(300, radius=8))
    theta, gamma, details = values["discount_mean"], values["discount_dispersion"], posterior.assess().details
    nearness = np.maximum(gamma / (1 - gamma) / theta, gamma / (1 - gamma) / (1 - theta))
    assert 0.99 < nearness.max() < 1
    for name in ("nonprob_intercept", "nonprob_slope"):
        low, high = details[f"{name}_range"]
        place = (values[name] - low) / (high - low)
        assert 0 < place.min() < 0.05
        assert 0.95 < place.max() < 1


def test_logit_discounts_follow_equation_3():
    case = Case("logit-discount")
    values = case.held_at(case.points(5))[1]
    base, growth = values["discount_base"], values["discount_growth"]
    for area, size in case.nonprob["area"].value_counts().items():
        expected = special.expit(special.logit(base) + growth / (1 - growth) * np.log(size))
        np.testing.assert_allclose(values[f"discount[{area}]"], expected)


@pytest.mark.parametrize(
    ("model", "single"),
    [*((name, False) for name in NORMAL), *((name, True) for name in ("discount", "no-discount", "paper-survey-only"))],
)
def test_estimates_given_the_parameters_are_the_dense_ones(model, single):
    case = Case(model, single, first_lacks_nonprob=True)
    posterior, values = case.held_at(case.points(1), DRAWS)
    held = values.iloc[0].to_dict()
    dense = oracle.dense_model(model, case.units, case.areas, held)
    variance = held["error_variance"] if "discount_mean" in held else dense.marginal()[1] / (dense.df - 2)
    assert values["error_variance"].mean() == pytest.approx(
        variance, rel=MONTE_CARLO_ERRORS * np.sqrt(2 / (dense.df - 4) / DRAWS)
    )

    fixed, columns = dense.fixed.shape[1], np.eye(dense.fixed.shape[1] + dense.random.shape[1])
    rows = columns[0] + np.outer(case.means, columns[1]) + (0 if single else columns[fixed : fixed + 5])
    mean, relative = dense.posterior(rows)
    if model not in ("shift", "survey-only"):
        centre, p90 = posterior.estimates[:, :, 1], posterior.estimates[:, :, 2]
        assert_moments(centre, mean, variance * relative)
        np.testing.assert_allclose((p90 - centre)[:, 0], stats.norm.ppf(0.9) * np.sqrt(values["error_variance"]))
        inverse_size = (1 / case.survey.groupby("area")["weight"].sum()).reindex(case.codes, fill_value=0).to_numpy()
        noise = (posterior.estimates[:, :, 0] - centre)[:, inverse_size > 0]
        assert_moments(noise, 0, variance * inverse_size[inverse_size > 0])
        relative = relative + inverse_size
    assert_moments(posterior.estimates[:, :, 0], mean, variance * relative)
    mean, relative = dense.posterior(columns[:2])
    assert_moments(values[["Intercept", "x"]].to_numpy(), mean, variance * relative)
    if model == "shift":
        mean, relative = dense.posterior(columns[2] + np.vstack([0 * columns[0], columns[-4:]]))
        assert_moments(values.filter(regex=r"overall_shift|shift\[").to_numpy(), mean, variance * relative)


def test_three_component_percentiles_are_the_mixtures():
    case = Case("three-component")
    posterior, values = case.held_at(case.points(3))
    for estimates, row in zip(posterior.estimates, values.to_dict("records"), strict=True):
        shares, variances = oracle.mixture_components(row)
        assert shares @ stats.norm.cdf(estimates[0, 2] - estimates[0, 1], 0, np.sqrt(variances)) == pytest.approx(0.9)


@pytest.mark.parametrize("model", ["shift", "survey-only", "logit-discount", "structural"])
def test_measures_match_refits_without_each_unit(model, monkeypatch):
    monkeypatch.setattr("sae_stan.arrays._BLOCK_CELLS", 10_000)  # so that the running means span several blocks
    case = Case(model)
    posterior, values = case.held_at(case.points(1, radius=0.5), 2000)
    held, assessment = values.iloc[0].to_dict(), posterior.assess()
    dense, units = oracle.dense_model(model, case.units, case.areas, held), len(case.survey)
    rows, y, w = np.hstack([dense.fixed, dense.random])[:units], dense.y[:units], dense.w[:units]
    w = w / w.mean() if model in ("shift", "survey-only") else w
    ordinates, errors = np.empty((2, units))
    for unit in range(units):
        rest = dense.without(unit)
        (mean,), (relative,) = rest.posterior(rows[[unit]])
        df, variance = (np.inf, held["error_variance"]) if model == "structural" else (rest.df, 0)
        spread = np.sqrt((variance or rest.marginal()[1] / df) * (relative + 1 / w[unit]))
        ordinates[unit], errors[unit] = stats.t.logpdf(y[unit], df, mean, spread), y[unit] - mean

    pointwise = assessment.pointwise
    weights = special.softmax(-pointwise.log_contribution, axis=0)
    estimate = (weights * np.exp(pointwise.log_density)).sum(axis=0)
    influence = weights * (np.exp(pointwise.log_density) / estimate - 1)
    gap = np.log(estimate) - ordinates[pointwise.labels["observation"] - 1]
    np.testing.assert_array_less(np.abs(gap), MONTE_CARLO_ERRORS * np.linalg.norm(influence, axis=0))
    assert assessment.measures["LPML"] == pytest.approx(np.log(estimate).sum())
    # Each unit's left-out error is a mean over the draws of something that varies less than its fitted value.
    fitted_sd = np.sqrt(dense.posterior(rows)[1] * values["error_variance"].mean())
    dm_error = np.mean(fitted_sd * np.linalg.norm(weights, axis=0).mean())
    assert assessment.measures["DM"] == pytest.approx(np.abs(errors).mean(), abs=MONTE_CARLO_ERRORS * dm_error)


def test_dic_bpp_and_prmse_follow_appendix_c():
    case = Case("no-discount")
    posterior, values = case.held_at(case.points(20), 100)
    survey, measures, w = case.survey, posterior.assess().measures, oracle.kish(case.survey)
    area = survey["area"].map(AREAS.index).to_numpy()
    fitted = posterior.estimates[:, area, 1] + np.outer(values["x"], survey["x"] - case.means[area])
    variance, y = values[["error_variance"]].to_numpy(), survey["y"].to_numpy()
    deviance = -2 * stats.norm.logpdf(y, fitted, np.sqrt(variance / w)).sum(axis=1)
    at_mean = -2 * stats.norm.logpdf(y, fitted.mean(axis=0), np.sqrt(variance.mean() / w)).sum()
    assert measures["DIC"] == pytest.approx(2 * deviance.mean() - at_mean)

    replicated = np.random.default_rng(0).normal(fitted, np.sqrt(variance / w))
    exceeds = (replicated - fitted) ** 2 @ w > (y - fitted) ** 2 @ w
    assert measures["BPP"] == pytest.approx(exceeds.mean(), abs=MONTE_CARLO_ERRORS * exceeds.std() / np.sqrt(2000))

    target = np.mean([np.average(part["y"], weights=part["weight"]) for _, part in case.units.groupby("other")])
    assert measures["PRMSE"] == pytest.approx(np.sqrt(((posterior.estimates[:, :, 0] - target) ** 2).sum(1).mean()))


def test_mixture_densities_integrate_out_the_effect_given_the_other_units():
    case = Case("three-component")
    (point,), grid = case.points(1), np.linspace(-12, 12, 2001)
    # The first area's effect is moved over a grid, and drawn from its conditional posterior there.
    moved = np.tile(point, (len(grid), 1))
    moved[:, -5] = grid
    chances = special.softmax([case.stan.log_prob_grad(each)[0] for each in moved])
    levels, counts = np.unique(np.random.default_rng(0).choice(len(grid), 100, p=chances), return_counts=True)
    posterior, values = case.held_at(np.repeat(moved[levels], counts, axis=0), 20)
    held, pointwise = values.iloc[0].to_dict(), posterior.assess().pointwise

    shares, variances = oracle.mixture_components(held)
    units = case.units.query("area == 'a000'")
    precision = (units["w"] * np.where(units["other"], held["common_discount"], 1)).to_numpy()
    error = (units["y"] - held["Intercept"] - held["x"] * units["x"]).to_numpy() - grid[:, None]
    density = sum(p * stats.norm.pdf(error, 0, np.sqrt(v / precision)) for p, v in zip(shares, variances, strict=True))
    joint = stats.norm.pdf(grid, 0, np.sqrt(held["area_variance"])) * density.prod(axis=1)
    # Contributions serve only as weights, so they are left in Stan's units.
    design = np.column_stack([np.ones(len(case.survey)), case.survey["x"]])
    scale = standardise(design, ["Intercept", "x"], case.survey["y"].to_numpy()).scale
    for k, row in enumerate(units.index[~units["other"]]):
        (column,) = np.flatnonzero(pointwise.labels["observation"] == row + 1)
        inverse = scale * np.exp(-pointwise.log_contribution[:, column]).reshape(100, 20).mean(axis=1)
        exact = (joint / density[:, k]).sum() / joint.sum()
        assert abs(inverse.mean() - exact) < MONTE_CARLO_ERRORS * inverse.std() / 10
