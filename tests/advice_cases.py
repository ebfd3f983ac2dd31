"""Data on which a fit gives advice, each with the fit that a user who follows it would make."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import sae_stan
from sae_stan.cli import cli
from sae_stan.studies.scenarios.area import STRESS as AREA_STRESS
from tests.support import short_fit

CASES = {}


@dataclass(frozen=True)
class Case:
    family: str
    given: dict
    advice: str  # words of the message
    change: dict | Callable  # other options, or a function that makes the next fit
    truth: np.ndarray | pd.Series | None = None  # of the first quantity
    conservative: bool = False

    def fit(self, **changes):
        return fit(self.family, **self.given | changes)

    def follow(self):
        return self.change() if callable(self.change) else self.fit(**self.change)


def case(function):
    CASES[function.__name__] = function
    return function


def fit(family, **given):
    return short_fit(getattr(sae_stan, f"fit_{family}"), **{"draws": 300, "warmup": 200} | given)


def by_way_of_direct(sample, *added):
    """Run the very command that `direct` prints."""
    weighted = sample if "w" in sample else sample.assign(w=1)
    table = sae_stan.direct(weighted, response="y", area="area", weight="w", quiet=True)
    _, _, family, *words = shlex.split(table.attrs["next_command"])
    context = cli.commands["fit"].commands[family].make_context(family, [*words, *added])
    typed = {
        name: value for name, value in context.params.items() if context.get_parameter_source(name).name != "DEFAULT"
    }
    return fit(family, **typed | {"data": table})


# ---- Survey records


def population(rng, areas=40, size=500):
    area = np.repeat(range(areas), size)
    return pd.DataFrame({"area": area, "x": rng.uniform(0, 3, len(area)), "effect": rng.normal(size=areas)[area]})


def records(people, n=25, **options):
    areas = people.groupby("area")
    given = {"data": areas.head(n), "formula": "y ~ x", "area": "area", "population": areas["x"].mean().reset_index()}
    return given | options, areas["y"].mean()


def amounts(rng):
    """Like the volumes of forest plots: positive, with a spread in proportion to the level."""
    people = population(rng)
    return people.assign(y=np.exp(3 + 0.6 * people["x"] + 0.3 * people["effect"]) * rng.gamma(4, 0.25, len(people)))


def by_way_of_logs(family, given, truth):
    follow = partial(by_way_of_direct, given["data"], "--transform", "log")
    return Case(family, given, "with --transform log added", follow, truth)


@case
def unit_amounts_whose_spread_grows(rng):
    given, truth = records(amounts(rng))
    return by_way_of_logs("unit", given, truth)


@case
def unit_amounts_with_zeros(rng):
    people = amounts(rng)
    given, truth = records(people.assign(y=people["y"] * (rng.random(len(people)) < 0.7)), n=40)
    return by_way_of_logs("unit", given, truth)


@case
def unit_gains_and_losses_whose_spread_grows(rng):
    people = population(rng)
    given, truth = records(people.assign(y=rng.normal(5 * people["x"] + people["effect"], np.exp(people["x"]))))
    return Case("unit", given, "run the fit that it prints.", lambda: by_way_of_direct(given["data"]), truth)


@case
def unit_missing_curve(rng):
    people = population(rng)
    people["y"] = rng.normal(2 * people["x"] ** 2 + people["effect"])
    given, truth = records(people, population=None, census=people, model="normal")
    return Case("unit", given, "I(x ** 2)", {"formula": "y ~ x + I(x ** 2)"}, truth)


@case
def unit_skewed_under_mixture(rng):
    people = population(rng)
    given, truth = records(
        people.assign(y=people["x"] + people["effect"] + 3 * rng.exponential(size=len(people))), model="mixture"
    )
    return Case("unit", given, "Use --model normal", {"model": "normal"}, truth)


def large_areas_are_higher(rng, areas=150):
    """Each area has the same small sample, so the weights follow its size."""
    sizes = pd.DataFrame({"area": range(areas), "N": np.exp(rng.normal(7, 1.2, areas)).round()})
    level = 0.5 * (np.log(sizes["N"]) - 7) + rng.normal(0, 0.2, areas)
    return sizes, level.to_numpy()


@case
def unit_weights_follow_the_size(rng):
    sizes, level = large_areas_are_higher(rng)
    sample = sizes.loc[sizes.index.repeat(4)].assign(y=rng.normal(level.repeat(4), 1.5))
    given = {"data": sample, "formula": "y ~ 1", "area": "area", "weight": "N", "model": "normal"}
    # Little then sets the areas apart, and the flat prior overstates that: in 60 surveys, intervals covered 98.4%.
    return Case("unit", given, "log of each area's population", {"formula": "y ~ log(N)"}, level, conservative=True)


@case
def unit_yes_or_no(rng):
    truth = expit(rng.normal(-2.5, 0.8, 60))
    sample = pd.DataFrame({"area": np.repeat(range(60), 15), "y": rng.binomial(1, truth.repeat(15))})
    given = {"data": sample, "formula": "y ~ 1", "area": "area"}
    return Case("unit", given, "pass 0 or 1. Use `sae-stan fit prevalence`", lambda: fit("prevalence", **given), truth)


def incomes(people, **options):
    given = {
        "data": people.groupby("area").head(40),
        "formula": "y ~ x",
        "area": "area",
        "census": people[["area", "x"]],
    }
    given |= {"indicators": "headcount", "threshold": 30}
    return given | options, (people["y"] < 30).groupby(people["area"]).mean()


@case
def poverty_with_no_transform(rng):
    people = population(rng, size=200)
    given, truth = incomes(people.assign(y=rng.lognormal(2.5 + people["x"] + 0.2 * people["effect"], 0.4)))
    return Case("unit", given, "Pass --transform log-shift", {"transform": "log-shift"}, truth)


@case
def poverty_that_no_transform_suits(rng):
    people = population(rng, size=200).assign(x=lambda table: table["x"].round())
    low = rng.random(len(people)) < expit(-1 - 0.3 * people["x"] + 0.4 * people["effect"])
    given, truth = incomes(people.assign(y=rng.lognormal(np.where(low, 3.2, 4.5), 0.15)), transform="log-shift")
    shared = {name: given[name] for name in ("data", "area", "census")}
    return Case(
        "unit", given, "the response I(y < Z)", lambda: fit("prevalence", **shared, formula="I(y < 30) ~ x"), truth
    )


@case
def integrated_amounts_whose_spread_grows(rng):
    given, truth = records(amounts(rng).assign(w=20), weight="w", model="survey-only")
    return by_way_of_logs("integrated", given, truth)


@case
def integrated_drawn_to_the_panel(rng):
    people = population(rng).assign(w=20)
    people["y"] = rng.normal(people["x"] + 0.5 * people["effect"])
    panel = people.groupby("area").tail(60).assign(y=lambda table: table["y"] + 1)
    given, truth = records(people, weight="w", nonprob=panel, model="no-discount")
    return Case("integrated", given, "Use --model shift", {"model": "shift"}, truth)


# ---- Counts


@case
def prevalence_weights_follow_the_size(rng):
    sizes, level = large_areas_are_higher(rng, areas=400)
    sample = sizes.assign(n=8, y=rng.binomial(8, expit(level)))
    given = {"data": sample, "formula": "y ~ 1", "area": "area", "trials": "n", "weight": "N"}
    return Case("prevalence", given, "log of each area's population", {"formula": "y ~ log(N)"}, expit(level))


@case
def prevalence_rows_are_clusters(rng):
    level = rng.normal(0, 0.4, 40)
    rates = expit(level.repeat(8) + rng.normal(0, 0.9, 320))
    sample = pd.DataFrame(
        {"area": np.repeat(range(40), 8), "village": range(320), "n": 40, "y": rng.binomial(40, rates)}
    )
    truth = expit(level[:, None] + rng.normal(0, 0.9, 5000)).mean(axis=1)
    given = {"data": sample, "formula": "y ~ 1", "area": "area", "trials": "n"}
    return Case("prevalence", given, "name them with --cluster", {"cluster": "village"}, truth)


@case
def prevalence_missing_curve(rng):
    x = rng.uniform(-2, 2, 150)
    truth = expit(x - 0.6 * x**2 + rng.normal(0, 0.2, 150))
    sample = pd.DataFrame({"area": range(150), "x": x, "n": 60, "y": rng.binomial(60, truth)})
    given = {"data": sample, "formula": "y ~ x", "area": "area", "trials": "n"}
    return Case("prevalence", given, "I(x ** 2)", {"formula": "y ~ x + I(x ** 2)"}, truth)


@case
def categorical_pooled_too_far(rng):
    truth = rng.dirichlet([6, 3, 2], 60)
    counts = pd.DataFrame(rng.multinomial(50, truth), columns=[*"abc"]).assign(area=range(60))
    given = {"data": counts, "area": "area", "counts": "a,b,c", "model": "complete"}
    return Case("categorical", given, "Use --model adaptive", {"model": "adaptive"}, truth[:, 0])


@case
def categorical_two_kinds_of_area(rng):
    truth = np.array([[0.7, 0.2, 0.1], [0.3, 0.3, 0.4]])[1 * (np.arange(80) < 12)]
    counts = pd.DataFrame(rng.multinomial(60, truth), columns=[*"abc"]).assign(area=range(80))
    given = {"data": counts, "area": "area", "counts": "a,b,c"}
    return Case("categorical", given, "Use --model dp-adaptive", {"model": "dp-adaptive"})


# ---- Published estimates


def published(y, se, n=1, **options):
    table = pd.DataFrame({"area": range(len(y)), "y": y, "se": se, "n": n})
    return {"data": table, "formula": "y ~ 1", "area": "area", "se": "se"} | options


@case
def area_margins_given_as_errors(rng):
    truth = rng.normal(10, 0.3, 150)
    return Case("area", published(rng.normal(truth, 1), 1.645), "name it with --moe", {"se": None, "moe": "se"})


@case
def area_errors_given_as_variances(rng):
    truth = rng.normal(10, 0.1, 150)
    given = published(rng.normal(truth, 0.2), 0.2)
    return Case("area", given | {"se": None, "variance": "se"}, "name it with --se", {"se": "se", "variance": None})


@case
def area_noisy_variances(rng):
    trial = AREA_STRESS["area: noisy variances"](rng)
    return Case("area", trial.arguments, "Pass --smooth-variances", {"smooth_variances": "n"}, trial.truth["mean"])


@case
def area_smoothed_errors_that_leave_out_clusters(rng):
    truth = rng.normal(10, 0.1, 300)
    area = np.repeat(range(300), np.exp(rng.uniform(1.2, 5, 300)).astype(int))
    clusters = pd.DataFrame({"area": area, "level": rng.normal(truth[area])})
    sample = clusters.loc[clusters.index.repeat(3)].reset_index(names="cluster")
    sample = sample.assign(y=rng.normal(sample["level"], 0.5), w=100)

    def direct(**design):
        return sae_stan.direct(sample, response="y", area="area", weight="w", quiet=True, **design)

    given = {"data": direct(), "formula": "estimate ~ 1", "area": "area", "se": "se", "smooth_variances": "n"}
    return Case("area", given, "leave out the survey's clusters", {"data": direct(cluster="cluster")}, truth)


@case
def area_large_samples_differ(rng):
    n = np.exp(rng.uniform(1, 6, 200)).round()
    truth = 10 + 0.5 * np.log(n) + rng.normal(0, 0.3, 200)
    given = published(rng.normal(truth, 4 / np.sqrt(n)), 4 / np.sqrt(n), n, smooth_variances="n")
    return Case("area", given, "log of each area's size", {"formula": "y ~ log(n)"}, truth)


@case
def area_log_of_rough_estimates(rng):
    truth = rng.normal(10, 1, 300)
    given = published(np.maximum(rng.normal(truth, 3), 0.5), 3.0, transform="log")
    return Case("area", given, "Fit without the transform", {"transform": None}, truth)


@case
def area_logit_of_rough_rates(rng):
    truth = expit(rng.normal(-1.8, 0.4, 300))
    y = np.maximum(rng.binomial(25, truth), 1) / 25
    given = published(y, np.sqrt(y * (1 - y) / 24), 25, transform="logit")
    counts = {"data": given["data"], "formula": "I(y * n) ~ 1", "area": "area", "trials": "n"}
    return Case("area", given, "use `sae-stan fit prevalence`", lambda: fit("prevalence", **counts), truth)


@case
def area_spread_grows_with_the_level(rng):
    x = rng.uniform(0, 1.5, 300)
    truth = np.exp(3 + x + rng.normal(0, 0.2, 300))
    given = published(rng.lognormal(np.log(truth), 0.05), 0.05 * truth, formula="y ~ x")
    given["data"]["x"] = x
    return Case("area", given, "Pass --transform log", {"transform": "log"}, truth)


@case
def area_missing_curve(rng):
    x = rng.uniform(-2, 2, 150)
    truth = rng.normal(2 * x + x**2, 0.5)
    given = published(rng.normal(truth), 1.0, formula="y ~ x")
    given["data"]["x"] = x
    return Case("area", given, "I(x ** 2)", {"formula": "y ~ x + I(x ** 2)"}, truth)


@case
def area_biased_source(rng):
    trial = AREA_STRESS["area: one biased source"](rng)
    given = trial.arguments | {"model": "normal"}
    return Case("area", given, "--reference-source", {"reference_source": "a"}, trial.truth["mean"])


@case
def area_rates_that_pass_zero(rng):
    truth = expit(rng.normal(-2, 1, 150))
    n = rng.integers(60, 120, 150)
    y = rng.binomial(n, truth) / n
    given = published(y, np.sqrt(y * (1 - y) / (n - 1)), n, smooth_variances="n")
    return Case("area", given, "leave that range. Pass --transform arcsine.", {"transform": "arcsine"}, truth)


@case
def area_amounts_that_pass_zero(rng):
    truth = rng.lognormal(3, 1, 100)
    y = rng.lognormal(np.log(truth), 0.1)
    given = published(np.append(y, np.nan), np.append(0.1 * y, np.nan))
    return Case("area", given, "pass 0. Pass --transform log.", {"transform": "log"}, np.append(truth, 20))
