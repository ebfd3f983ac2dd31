"""Read and check the sample and the population."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError
from sae_stan.families.shared.census import Census, check_census
from sae_stan.families.shared.response import ResponseScale, response_scale
from sae_stan.families.unit.clusters import Clusters, read_clusters
from sae_stan.families.unit.spec import UnitRequest
from sae_stan.tables.areas import Areas, list_areas
from sae_stan.tables.design import Design, build_design, complete_rows, response_values
from sae_stan.tables.formula import Formula, parse_formula
from sae_stan.tables.inputs import Inputs, Source
from sae_stan.tables.population import fill_from_sample, population_means
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class SurveyData:
    design: Design
    response: Floats  # on the modelled scale
    scale: ResponseScale
    survey_weight: Floats
    rows: Integers
    area: Integers  # each unit's position in `areas`
    areas: Areas
    count: Integers  # units sampled in each area
    means: Floats  # (area, design column), in the population
    size: Floats | None
    table: Table  # the sample's complete rows
    census: Census | None
    clusters: Clusters | None

    @property
    def cluster(self) -> Integers | None:
        return None if self.clusters is None else self.clusters.of_unit


def read_survey(
    inputs: Inputs, request: UnitRequest, check_response: Callable[[Formula, Table], None] | None = None
) -> SurveyData:
    area = request.area
    population = request.population
    size = request.size
    if population is not None and request.census is not None:
        raise InputError("Give --population or --census, not both.")
    if size is not None and population is None and request.census is None:
        raise InputError("--size names a column of --population or of --census, so it needs one of those tables.")
    whole = inputs.read("data", request.data)
    parsed = parse_formula(request.formula, whole)
    sample = complete_rows(parsed, whole, codes=[area, *filter(None, [request.cluster])])
    if check_response is not None:
        check_response(parsed, sample)
    response = response_values(parsed, sample)
    design = build_design(parsed, sample)
    scale = response_scale(parsed, sample, response)
    weights = np.ones(len(sample)) if request.weight is None else sample.weights(request.weight)

    listed = None
    sizes = None
    census = None
    if request.census is not None:
        census = _read_census(inputs, request, request.census, design)
        areas = census.areas
        means = census.means()
        sizes = census.sizes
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
    clusters = read_clusters(sample, request.cluster, position, areas, census) if request.cluster else None
    return SurveyData(
        design, response, scale, weights, sample.rows, position, areas, count, means, sizes, sample, census, clusters
    )


def _read_census(inputs: Inputs, request: UnitRequest, source: Source, design: Design) -> Census:
    table = inputs.read("census", source, using=request.mentions())
    clusters = [request.cluster] if request.cluster and table.find(request.cluster) else []
    return check_census(design, table, request.area, request.size, codes=clusters)
