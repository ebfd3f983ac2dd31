"""For each family, fits that turn on as many options at once as it allows, with the truth that they should find."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

AREAS = 160
REGION = np.arange(AREAS) // 8
YEARS = 3
LINE = 2500
ROLES = ("population", "census")
_DESIGN = {"weight": "w", "strata": "stratum", "cluster": "cluster"}
_CLUSTERS = 8  # in each area; the survey takes the first three


@dataclass(frozen=True)
class Case:
    family: str
    given: dict
    quantity: str
    truth: np.ndarray  # of each area, or of each area in each year


def _levels(rng, sd):
    """The areas of a region are alike, which no model is told."""
    return rng.normal(0, 0.8 * sd, REGION[-1] + 1)[REGION] + rng.normal(0, 0.6 * sd, AREAS)


def _errors_as(form, rate, se):
    """The columns and the options that give these standard errors in one of their forms."""
    z = 1.2815516
    columns = {"se": se, "variance": se**2, "moe": z * se, "lo": rate - z * se, "hi": rate + z * se}
    options = {form: "lo,hi" if form == "interval" else form}
    return columns, options | ({"confidence": 0.8} if form in ("moe", "interval") else {})


def _published(form, over_time, rng):
    x = rng.normal(size=AREAS)
    logits = (-0.5 + 0.3 * x + _levels(rng, 0.25))[:, None]
    n = rng.integers(60, 200, (AREAS, 1))
    if over_time:
        truth = expit(logits + rng.normal(0, 0.15, (AREAS, YEARS)).cumsum(axis=1))
        halves = rng.normal(size=(AREAS, YEARS + 1))  # half of each sample stays for another year
        rate = truth + (halves[:, 1:] + halves[:, :-1]) * np.sqrt(truth * (1 - truth) / n / 2)
        keys = {"year": np.tile(range(YEARS), AREAS)}
        neighbours = pd.DataFrame({"area": range(AREAS - 1), "neighbour": range(1, AREAS)})
        options = {"time": "year", "error_correlation": 0.5, "neighbours": neighbours}
    else:
        truth = expit(logits)
        rate = rng.binomial(n, expit(logits + np.array([0, 0.3]))) / n
        keys = {"source": np.tile(["a", "b"], AREAS)}
        options = {"source": "source", "reference_source": "a", "model": "normal"}
    n = np.broadcast_to(n, rate.shape).ravel()
    columns, errors = _errors_as(form, 100 * rate.ravel(), 100 * np.sqrt(rate * (1 - rate)).ravel() / np.sqrt(n))
    data = pd.DataFrame(
        {"area": np.arange(AREAS).repeat(rate.shape[1]), "y": 100 * rate.ravel(), "n": n} | keys | columns
    )
    given = {"data": data, "formula": "y ~ x", "population": pd.DataFrame({"area": range(AREAS), "x": x})}
    given |= {"transform": "logit" if form in ("se", "moe") else "arcsine", "percent": True}
    given |= {"smooth_variances": "n", "prior_scale": 1.0}
    return Case("area", given | options | errors, "mean", 100 * truth.ravel())


def _people(rng, cluster_sd):
    """Everyone, with the log odds or the log income that their area and cluster give them."""
    cluster = np.arange(AREAS * _CLUSTERS).repeat(50)
    area = cluster // _CLUSTERS
    people = pd.DataFrame({"area": area, "cluster": cluster % _CLUSTERS, "x": rng.integers(2, size=len(area))})
    effects = _levels(rng, 0.35)[area] + rng.normal(0, cluster_sd, AREAS * _CLUSTERS)[cluster]
    people["stratum"] = area // 4
    return people.assign(band=rng.integers(4, size=len(area)), level=0.5 * people["x"] + effects)


def _sample(people, rng):
    """About six people from each of three clusters an area."""
    chance = 0.08 * (1 + people["x"])
    return people.assign(w=_CLUSTERS / 3 / chance)[(people["cluster"] < 3) & (rng.random(len(people)) < chance)]


def _cells(people, *columns):
    return people.groupby(["area", *columns]).size().rename("N").reset_index()


def _unit(for_poverty, role, rng):
    people = _people(rng, 0.1)
    people["y"] = rng.normal(16 + people["level"])
    given = _DESIGN | {"formula": "y ~ x", "size": "N", "trust_population": True}
    if not for_poverty:
        given[role] = people.groupby("area")["x"].agg(x="mean", N="size").reset_index()
        return Case(
            "unit", given | {"data": _sample(people, rng)}, "mean", people.groupby("area")["y"].mean().to_numpy()
        )
    people = people.assign(y=np.exp(0.5 * people["y"]) - 200, members=1 + people["band"])
    given |= {"data": _sample(people, rng), role: _cells(people, "stratum", "cluster", "x", "members")}
    given |= {"indicators": "headcount,mean", "threshold": LINE, "transform": "log-shift", "census_weight": "members"}
    poor = (people["members"] * (people["y"] < LINE)).groupby(people["area"]).sum()
    return Case("unit", given, "headcount", (poor / people.groupby("area")["members"].sum()).to_numpy())


def _integrated(role, rng):
    people = _people(rng, 0.3)
    people["y"] = rng.normal(16 + people["level"])
    panel = people[rng.random(len(people)) < 0.02 * (1 + people["x"])]
    given = {"data": _sample(people, rng), "nonprob": panel.assign(y=panel["y"] + 0.3), "formula": "y ~ x"}
    given |= _DESIGN | {role: _cells(people, "x"), "size": "N", "trust_population": True}
    given |= {"percentiles": [85], "propensity": "t-mixture"}
    return Case("integrated", given, "mean", people.groupby("area")["y"].mean().to_numpy())


def _prevalence(from_counts, from_census, rng):
    people = _people(rng, 0.3)
    people["y"] = rng.binomial(1, expit(people["level"] + 0.2 * people["band"] - 1))
    sample = _sample(people, rng)
    given = _DESIGN | {"formula": "y ~ x", "varying": "band", "subgroups": "x"}
    given |= {"infinite_population": True, "trust_population": True}
    if from_counts:
        counts = (
            sample.groupby(["area", "stratum", "cluster", "x", "band", "w"])["y"].agg(y="sum", n="size").reset_index()
        )
        given |= {"data": counts, "trials": "n"}
    else:
        given |= {"data": sample.assign(y=np.where(sample["y"], "ja", "nee")), "yes": "ja"}
    if from_census:
        given |= {"census": _cells(people, "cluster", "x", "band"), "size": "N"}
    else:
        given |= {"population": _cells(people, "x", "band"), "size": "N"}
    return Case("prevalence", given, "prevalence", people.groupby("area")["y"].mean().to_numpy())


def _categorical(is_wide, role, rng):
    shares = np.array([rng.dirichlet(40 * mean) for mean in rng.dirichlet([24, 12, 8], REGION[-1] + 1)[REGION]])
    counts = rng.multinomial(30, shares)
    truth = (counts + rng.multinomial(170, shares))[:, 0] / 200
    wide = pd.DataFrame(counts, columns=[*"abc"]).assign(area=range(AREAS))
    given = {role: pd.DataFrame({"area": range(AREAS), "N": 200}), "size": "N", "reference_category": "b"}
    given |= {"model": "dp-adaptive", "truncation": 3, "trust_population": True}
    if is_wide:
        return Case("categorical", given | {"data": wide, "counts": "a,b,c"}, "a", truth)
    long = {"data": wide.melt("area"), "category": "variable", "count": "value"}
    return Case("categorical", given | long, "a", truth)


def _categories_of_people(role, rng):
    people = _people(rng, 0.3)
    people["answer"] = np.array([*"abc"])[np.digitize(rng.normal(people["level"]), [0, 1])]
    given = _DESIGN | {"data": _sample(people, rng), "category": "answer", role: _cells(people), "size": "N"}
    given |= {"reference_category": "b", "model": "dp-adaptive", "truncation": 3, "trust_population": True}
    return Case("categorical", given, "a", (people["answer"] == "a").groupby(people["area"]).mean().to_numpy())


CASES = {
    **{
        f"area, {form}, {'space and time' if over_time else 'sources'}": partial(_published, form, over_time)
        for form in ("se", "variance", "moe", "interval")
        for over_time in (False, True)
    },
    "unit, means": partial(_unit, False, "population"),
    **{f"unit, poverty, {role}": partial(_unit, True, role) for role in ROLES},
    **{f"integrated, {role}": partial(_integrated, role) for role in ROLES},
    "prevalence, people, cells": partial(_prevalence, False, False),
    "prevalence, people, census": partial(_prevalence, False, True),
    "prevalence, counts, cells": partial(_prevalence, True, False),
    "prevalence, counts, census": partial(_prevalence, True, True),
    **{f"categorical, wide, {role}": partial(_categorical, True, role) for role in ROLES},
    **{f"categorical, long, {role}": partial(_categorical, False, role) for role in ROLES},
    **{f"categorical, people, {role}": partial(_categories_of_people, role) for role in ROLES},
}
