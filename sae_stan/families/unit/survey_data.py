"""Read and check the sample and the population."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError
from sae_stan.tables.areas import Areas, list_areas
from sae_stan.tables.design import Design, build_design, complete_rows, response_values
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs, Source
from sae_stan.tables.population import fill_from_sample, population_means
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class SurveyData:
    design: Design
    response: Floats  # on the modelled scale
    survey_weight: Floats
    rows: Integers
    area: Integers  # each unit's position in `areas`
    areas: Areas
    count: Integers  # units sampled in each area
    means: Floats  # (area, design column), in the population
    size: Floats | None


def read_survey(
    inputs: Inputs,
    data: Source,
    formula: str,
    area: str,
    population: Source | None = None,
    size: str | None = None,
    census: Source | None = None,
    weight: str | None = None,
) -> SurveyData:
    if population is not None and census is not None:
        raise InputError("Give --population or --census, not both.")
    if size is not None and population is None:
        raise InputError("--size names a column of --population, so it needs that table. A census counts its own rows.")
    whole = inputs.read("data", data)
    parsed = parse_formula(formula, whole)
    sample = complete_rows(parsed, whole, codes=[area])
    response = response_values(parsed, sample)
    design = build_design(parsed, sample)
    if not parsed.log_response and parsed.response not in parsed.response_variables:
        sample.notify(f"the estimates are means of {parsed.response}, and are not mapped back.")
    weights = np.ones(len(sample)) if weight is None else sample.weights(weight)

    listed = None
    sizes = None
    if census is not None:
        areas, means, sizes = _average_census(design, inputs.read("census", census), area)
    elif population is not None:
        listed, means = population_means(
            design, sample, inputs.read("population", population), area, [size] if size else []
        )
        areas = list_areas(area, listed)
        sizes = listed.counts(size) if size else None
    else:
        areas = list_areas(area, whole)
        means = np.full((len(areas), len(design.names)), np.nan)
    position = areas.locate(sample, area)
    count = np.bincount(position, minlength=len(areas))
    if sizes is not None and (too_small := sizes < np.maximum(count, 1)).any():
        raise InputError(
            f"{areas.source}: the population{f' in column {size!r}' if size else ''} is empty, or smaller than "
            f"its sample, in areas {areas.named(too_small)}. It must count the sampled units too."
        )
    means = fill_from_sample(design, position, means, listed)
    return SurveyData(design, response, weights, sample.rows, position, areas, count, means, sizes)


def _average_census(design: Design, census: Table, area: str) -> tuple[Areas, Floats, Floats]:
    census = design.complete(census.complete(codes=[area]))
    areas = list_areas(area, census)
    position = areas.locate(census, area)
    sizes = np.bincount(position).astype(float)
    return areas, group_sums(design.apply(census), position, len(areas)) / sizes[:, None], sizes
