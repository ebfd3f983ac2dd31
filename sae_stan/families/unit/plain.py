"""The data of the plain unit-level program."""

from __future__ import annotations

from typing import Any

import numpy as np

from sae_stan.families.contract import PlainInput
from sae_stan.families.unit.estimates import AreaMeans
from sae_stan.families.unit.poverty.target import PovertyMap
from sae_stan.parts.regression import coefficient_units
from sae_stan.parts.transforms import BoxCox


def plain_input(target: AreaMeans | PovertyMap, variance_floor: float | None = None) -> PlainInput:
    """The floor is on Stan's scale, and only a mixture has one."""
    survey = target.survey
    design = survey.design
    data: dict[str, Any] = {
        "N": len(design.area),
        "M": design.areas,
        "P": len(survey.matrix.names),
        "beta_unit": coefficient_units(survey.sample.x, survey.response.modelled),
        "area": design.area + 1,
        "x": survey.sample.x,
        "y": survey.response.modelled,
        "weight": target.sample.weight,
    }
    data["beta_guess"] = target.sample.standardised.coefficients(np.zeros((1, data["P"])))[0]
    if variance_floor is not None:
        data["variance_floor"] = variance_floor * target.sample.standardised.scale**2
    if design.cluster is not None:
        data |= {"K": len(design.cluster_area), "cluster": design.cluster + 1}
    extras = []
    transform = survey.response.transform
    if isinstance(transform, BoxCox):
        data |= {"power": transform.power} if transform.power else {"shift": transform.shift}
        extras.append("box-cox" if transform.power else "log")
    if isinstance(target, PovertyMap):
        data |= _census(target)
        extras += ["incomes", *["headcount"] * ("poverty_line" in data), *["named clusters"] * ("L" in data)]
    else:
        data |= _population(target)
    return PlainInput(data, {"beta": survey.matrix.names}, extras)


def _population(target: AreaMeans) -> dict[str, Any]:
    design = target.survey.design
    sizes = target.survey.population.whole_sizes
    data: dict[str, Any] = {
        "population_x": target.population_x,
        "seen": target.seen,
        "population_size": np.zeros(design.areas) if sizes is None else sizes,
    }
    if target.sample.clusters is None:
        return data
    unseen, squared_sizes = target.unseen_clusters()
    return data | {"cluster_area": design.cluster_area + 1, "cluster_unseen": unseen, "squared_sizes": squared_sizes}


def _census(target: PovertyMap) -> dict[str, Any]:
    households = target.households
    transform = target.survey.response.transform
    data: dict[str, Any] = {
        "population_x": target.survey.population.known_means,
        "H": len(households.area),
        "census_area": households.area + 1,
        "census_x": households.design(np.arange(len(households.area))),
        "households": households.units.round().astype(int),
        "share": households.weight / households.total_weights()[households.area],
        "y_range": transform.forward(np.array(transform.bounds)),
    }
    if target.indicators.line is not None:
        data["poverty_line"] = target.indicators.line
    named = households.clusters
    if named:
        data |= {"L": len(named.size), "census_cluster": named.sampled_first + 1}
    return data
