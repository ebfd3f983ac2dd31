"""The integrated models written out unit by unit, with dense matrices and none of the package's code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

T_DF = np.array([1, 4, 8, 13, 20, 30, 40, 50])
T_SHARES = np.array([0.125, 0.125, 0.25, 0.125, 0.125, 0.125, 0.08, 0.045])


def simulate(areas, surveyed, others, *, seed=0, discount=0.5, line=(0, 1), errors=None, unequal=0.5, effect_sd=1):
    """Arguments for `fit_integrated`, with y = 20 + 2 x + effect + error. The errors follow the paper's model."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, effect_sd, areas)

    def sample(count, precision, intercept, slope, spread):
        area, x = np.arange(count) % areas, rng.normal(size=count)
        frame = pd.DataFrame({"area": [f"a{k:03d}" for k in area], "x": x})
        frame["weight"] = rng.uniform(1 - spread, 1 + spread, count) * 10 * others / surveyed
        noise = errors(rng, count) if errors else rng.normal(size=count)
        noise /= np.sqrt(np.broadcast_to(precision, areas)[area] * kish(frame))
        return frame.assign(y=intercept + slope * (20 + 2 * x + effects[area]) + noise)

    survey, nonprob = sample(surveyed, 1, 0, 1, unequal), sample(others, discount, *line, 0).drop(columns="weight")
    return {"data": survey, "nonprob": nonprob, "formula": "y ~ x", "area": "area", "weight": "weight"}


def kish(frame):
    return frame.groupby("area")["weight"].transform(lambda w: w * w.sum() / (w**2).sum()).to_numpy()


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame["x"]])


def logit_coefficients(survey, nonprob):
    """The root of the estimating equation of Chen, Li and Wu (2020)."""

    def score(g):
        return design(nonprob).sum(axis=0) - (survey["weight"] * special.expit(design(survey) @ g)) @ design(survey)

    return optimize.fsolve(score, [-2.0, 0.0], xtol=1e-12)


def t_mixture_coefficients(survey, nonprob):
    """The highest point of equation 4 that a simplex search finds from a spread of starts."""

    def loss(g):
        inside, outside, df = design(nonprob) @ g, design(survey) @ g, T_DF[:, None]
        each = (stats.t.logcdf(inside, df) - stats.t.logsf(inside, df)).sum(axis=1)
        return -special.logsumexp(each + stats.t.logsf(outside, df) @ survey["weight"].to_numpy(), b=T_SHARES)

    options = {"xatol": 1e-7, "fatol": 1e-11}
    found = [optimize.minimize(loss, [start, 0.3], method="Nelder-Mead", options=options) for start in (-1, -1.6, -4)]
    return min(found, key=lambda result: result.fun).x


def stack(model, survey, nonprob):
    """One row a unit that the model uses, with its adjusted weight `w`."""
    if model.endswith("survey-only"):
        return survey.assign(w=kish(survey), other=False)
    weight = 1 / special.expit(design(nonprob) @ logit_coefficients(survey, nonprob))
    nonprob = nonprob.assign(weight=1.0 if model in ("unweighted-discount", "structural") else weight)
    parts = [survey.assign(w=kish(survey), other=False), nonprob.assign(w=kish(nonprob), other=True)]
    return pd.concat(parts, ignore_index=True)


@dataclass
class Dense:
    """y ~ N(fixed b + random u, sigma^2 / precision), u ~ N(0, sigma^2 ratios), p(b, sigma^2) = 1 / sigma^2."""

    y: np.ndarray
    fixed: np.ndarray
    random: np.ndarray
    ratios: np.ndarray
    w: np.ndarray
    discount: np.ndarray
    power: np.ndarray  # how many observations each unit counts as

    def without(self, unit):
        return Dense(**{k: v if k == "ratios" else np.delete(v, unit, axis=0) for k, v in vars(self).items()})

    @property
    def df(self):
        return self.power.sum() - self.fixed.shape[1]

    def marginal(self):
        """The log determinants of the marginal likelihood, and its residual sum of squares."""
        covariance = np.diag(1 / (self.w * self.discount)) + (self.random * self.ratios) @ self.random.T
        inverse = np.linalg.inv(covariance)
        information = self.fixed.T @ inverse @ self.fixed
        residual = self.y - self.fixed @ np.linalg.solve(information, self.fixed.T @ inverse @ self.y)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return 0.5 * ((self.power - 1) @ np.log(self.discount) - determinants), residual @ inverse @ residual

    def log_likelihood(self, variance=None):
        constant, squares = self.marginal()
        if variance is None:
            return constant - 0.5 * self.df * np.log(squares)
        return constant - (0.5 * self.df + 1) * np.log(variance) - 0.5 * squares / variance

    def posterior(self, rows):
        """The mean of rows @ (b, u), and its variance over sigma^2."""
        both, precision = np.hstack([self.fixed, self.random]), self.w * self.discount
        prior = np.diag(np.append(np.zeros(self.fixed.shape[1]), 1 / self.ratios))
        covariance = np.linalg.inv(both.T @ (both * precision[:, None]) + prior)
        return rows @ covariance @ both.T @ (precision * self.y), np.diag(rows @ covariance @ rows.T)


def dense_model(model, units, areas, p):
    """The normal models, given the values `p` of their other parameters, under the names of parameters.csv."""
    other, y, fixed = units["other"].to_numpy(), units["y"].to_numpy(), design(units)
    random = (units["area"].to_numpy()[:, None] == np.array(areas)).astype(float)
    ratios = np.zeros(0)
    if areas:
        ratios = np.full(len(areas), p["intraclass_correlation"] / (1 - p["intraclass_correlation"]))
    discount = np.where(other, [p.get(f"discount[{area}]", p.get("nonprob_precision", 1)) for area in units["area"]], 1)
    if model == "shift":
        fixed, random = np.column_stack([fixed, other]), np.hstack([random, random * other[:, None]])
        ratios = np.append(ratios, np.full(len(areas), p["shift_sd"] ** 2 / p["error_variance"]))
    if model == "structural":
        slope = np.where(other, p["nonprob_slope"], 1)[:, None]
        y, fixed, random = y - other * p["nonprob_intercept"], fixed * slope, random * slope
    w = units["w"].to_numpy()
    return Dense(y, fixed, random, ratios, w, discount, w if model in ("shift", "survey-only") else np.ones(len(y)))


def log_posterior(model, units, areas, p):
    """The free parameters of a model as its page states it, and their log posterior up to a constant."""
    if model == "three-component":
        return _three_components(units, areas, p)
    dense = dense_model(model, units, areas, p)
    if not areas:
        return [p["discount[all]"]], dense.log_likelihood()
    free = [p["intraclass_correlation"]]
    if model == "shift":
        tau, a = p["shift_sd"] / np.sqrt(p["error_variance"]), p["nonprob_precision"]
        return [*free, tau, a], dense.log_likelihood() + stats.t.logpdf(tau, 3, 0, 0.25) + stats.lognorm.logpdf(a, 1)
    if model == "logit-discount":
        return [*free, p["discount_base"], p["discount_growth"]], dense.log_likelihood()
    if "discount_mean" not in p:
        return free, dense.log_likelihood()
    theta, gamma, discounts = p["discount_mean"], p["discount_dispersion"], [p[f"discount[{a}]"] for a in areas]
    free += [theta, gamma, *discounts, p["error_variance"], *(p[name] for name in p if name.startswith("nonprob_"))]
    prior = stats.beta.logpdf(discounts, theta * (1 - gamma) / gamma, (1 - theta) * (1 - gamma) / gamma).sum()
    return free, prior + dense.log_likelihood(p["error_variance"])


def mixture_components(p):
    shares = np.array([1 - p["mild_share"] - p["severe_share"], p["mild_share"], p["severe_share"]])
    relative = np.array([p["ordinary_to_mild"] * p["mild_to_severe"], p["mild_to_severe"], 1])
    return shares, relative * p["error_variance"] / (shares @ relative)


def _three_components(units, areas, p):
    shares, variances = mixture_components(p)
    effects = np.array([p[f"effect[{area}]"] for area in areas])
    error = (
        units["y"] - p["Intercept"] - p["x"] * units["x"] - units["area"].map(dict(zip(areas, effects, strict=True)))
    )
    precision = (units["w"] * np.where(units["other"], p["common_discount"], 1)).to_numpy()
    density = shares @ stats.norm.pdf(error, 0, np.sqrt(variances[:, None] / precision))
    prior = stats.norm.logpdf(effects, 0, np.sqrt(p["area_variance"])).sum() - np.log(variances[2])
    names = ["Intercept", "x", "mild_share", "severe_share", "ordinary_to_mild", "mild_to_severe", "common_discount"]
    correlation = p["area_variance"] / (p["area_variance"] + variances[2])
    return [*(p[name] for name in names), *effects, variances[2], correlation], prior + np.log(density).sum()


def bootstrap_offsets(values, weight, levels, draws, rng):
    """The Bayesian bootstrap, with a mass for every value."""
    order = np.argsort(values)
    mass = rng.dirichlet(weight[order], draws)
    quantiles = [values[order][(np.cumsum(mass, axis=1) >= level).argmax(axis=1)] for level in levels]
    return np.column_stack(quantiles) - (mass @ values[order])[:, None]
