"""The data of the plain prevalence program."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.contract import PlainInput
from sae_stan.families.prevalence.cells import collapse_population
from sae_stan.families.prevalence.scaled import ScaledOutcomes
from sae_stan.limits import STAN_INTEGER
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.population import ListedClusters
from sae_stan.survey.records import Survey


def plain_input(
    survey: Survey[Outcomes],
    sample: ScaledOutcomes,
    clusters: ListedClusters | None,
    weights: Floats | None,
) -> PlainInput:
    """`weights` are the `seen_weights`, or None for an infinite population."""
    design = survey.design
    varying = sample.varying
    listed_x = survey.population.cells().at(slice(None))
    cells = collapse_population(replace(survey, subgroups=None), listed_x, varying, clusters, weights)
    seen: Floats = np.zeros(len(cells.size))
    seen_cases: Floats = np.zeros(len(cells.size))
    if cells.respondents is not None:
        seen, seen_cases = (each[:, 0] for each in cells.respondents.in_cells(1, np.random.default_rng(0)))
    unseen = cells.size - seen
    sizes = group_sums(cells.size, cells.rows.area, design.areas)
    data: dict[str, Any] = {
        "N": len(design.area),
        "M": design.areas,
        "P": len(survey.matrix.names),
        "area": design.area + 1,
        "x": survey.sample.x,
        "trials": survey.response.trials,
        "successes": survey.response.successes,
        "weight": sample.weight,
        "x_mean": np.append(1, sample.scaling.centre[1:]),
        "x_scale": sample.scaling.scale,
        "C": len(cells.size),
        "cell_area": cells.rows.area + 1,
        "cell_x": cells.rows.x,
        "unseen": unseen,
        "drawn": np.clip(np.ceil(unseen - 1e-9) * (weights is not None), 0, STAN_INTEGER).astype(int),
        "seen_cases": group_sums(seen_cases, cells.rows.area, design.areas),
        "population_size": np.where(survey.population.is_described, sizes, np.nan),
    }
    if design.cluster is not None:
        data |= {"K": len(design.cluster_area), "cluster": design.cluster + 1}
    extras = []
    if cells.cluster is not None:
        data |= {"K_all": cells.cluster.max() + 1, "cell_cluster": cells.cluster + 1}
        extras.append("named clusters")
    names = {"beta": survey.matrix.names}
    if not varying.names:
        return PlainInput(data, names, extras)
    indicator = np.eye(len(varying.labels), dtype=int)
    data |= {"F": len(varying.names), "L": len(varying.labels), "factor": varying.factor + 1}
    data["has_level"] = indicator[varying.of_sample].sum(axis=1)
    data["cell_has_level"] = indicator[cells.rows.levels].sum(axis=1)
    return PlainInput(data, names | {"factor_sd": varying.names, "level_effect": varying.labels}, [*extras, "varying"])
