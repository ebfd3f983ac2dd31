"""Poverty indicators over repeated surveys of a fixed population, for sampled and for unsampled counties."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sae_stan.families import unit
from sae_stan.families.unit.poverty.indicators import ADDITIVE, Indicators
from sae_stan.fitting.pipeline import prepare_problem
from sae_stan.studies.examples import households
from sae_stan.studies.study import LEVELS, Replicate, Score, Study, Trial, score

_INDICATORS = Indicators(("mean", "headcount", "gap", "severity", "gini", "p10", "p50"), line=18_000)
_METHODS = {  # the response, its transform and the model
    "log": ("log(income)", None, "normal"),
    "log-shift": ("income", "log-shift", "normal"),
    "log-shift, mixture": ("income", "log-shift", "mixture"),
    "box-cox": ("income", "box-cox", "normal"),
    "log-shift, flexible": ("income", "log-shift", "flexible"),
}


def _true_values(population: pd.DataFrame) -> pd.DataFrame:
    rows = {
        code: _INDICATORS.of(county["income"].to_numpy(float)[None], county["people"].to_numpy(float))[0]
        for code, county in population.groupby("fips")
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(_INDICATORS.names))


def _replicate(unlike_spreads: float, methods: Sequence[str], replicate: Replicate) -> list[Score]:
    population = households.simulate_households(unlike_spreads)
    truth = _true_values(population)
    unsampled = households.unsampled_counties(population)
    shared: dict[str, Any] = {
        "data": households.draw_survey(population, replicate.rng),
        "census": population,
        "area": "fips",
        "indicators": _INDICATORS.names,
        "threshold": _INDICATORS.line,
        "census_weight": "people",
    }
    scores = list(_direct(shared | {"formula": "income ~ 1"}, truth.drop(index=unsampled)))
    for method in methods:
        response, transform, model = _METHODS[method]
        arguments = shared | {"formula": f"{response} ~ {households.FORMULA}", "transform": transform}
        fitted = replicate.fit(unit.FAMILY, Trial(arguments, truth, model), method)
        scores += [_within(each, ~truth.index.isin(unsampled), "") for each in fitted]
        scores += [_within(each, truth.index.isin(unsampled), ", unsampled") for each in fitted]
    return scores


def _direct(arguments: dict[str, Any], truth: pd.DataFrame) -> Iterator[Score]:
    layout = prepare_problem(unit.FAMILY, *unit.FAMILY.split(arguments)).problem.layout
    rows = pd.Index(layout.keys.areas).get_indexer(truth.index)
    for name, estimate, se in zip(layout.names, layout.direct[rows].T, layout.direct_se[rows].T, strict=True):
        intervals = [estimate + np.outer([-1, 1], ndtri((1 + level) / 2) * se) for level in LEVELS]
        scored = score("direct", truth[name], estimate, se**2, intervals)
        if name not in ADDITIVE:  # there is no standard error, and so no interval
            scored["measures"] |= dict.fromkeys(("coverage", "coverage_90"), se)
        yield scored


def _within(whole: Score, areas: np.ndarray, suffix: str) -> Score:
    """The score of some of its areas."""
    some = whole | {"method": whole["method"] + suffix}
    if "measures" in whole:
        some["areas"] = np.array(whole["areas"])[areas].tolist()
        some["measures"] = {name: values[areas] for name, values in whole["measures"].items()}
    return some


def design(full: bool) -> Study:
    scenarios = {
        "Michigan's households": partial(_replicate, 0.1, list(_METHODS)),
        "counties that differ in spread": partial(_replicate, 0.35, ["log-shift", "log-shift, flexible"]),
    }
    return Study(scenarios, 10, 100)
