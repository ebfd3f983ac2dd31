"""Read and check the table of the people whom the estimates describe."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError, some
from sae_stan.families.prevalence.joins import by_area, varies_within_areas
from sae_stan.families.prevalence.spec import PrevalenceRequest
from sae_stan.tables.areas import Areas, require_one_row_each
from sae_stan.tables.design import Design, in_natural_order
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

_SUM_OF_SHARES = 1.01


@dataclass(frozen=True)
class Subgroups:
    column: str
    labels: list[str]
    listed: Integers  # of each row of the population
    sampled: Integers | None  # of each row of the sample, if it tells


def read_population(inputs: Inputs, request: PrevalenceRequest) -> Table | None:
    """The rows of --population or --census that have an area and a size."""
    if request.population is not None and request.census is not None:
        raise InputError("Give --population or --census, not both.")
    if request.size is not None and request.population is None:
        raise InputError("--size names a column of --population, so it needs that table. A census counts its own rows.")
    if request.subgroups is not None and request.size is None and request.census is None:
        raise InputError("--subgroups splits the population, so it needs --population with --size, or --census.")
    if request.census is not None:
        return inputs.read("census", request.census, using=request.mentions()).complete(codes=[request.area])
    if request.population is None:
        return None
    population = inputs.read("population", request.population).complete(codes=[request.area])
    if request.size is None:
        require_one_row_each(population, [request.area], "For a table of cells, name their sizes with --size.")
        return population
    population = population.complete(numbers=[request.size])
    population.refuse(population.numbers(request.size) < 0, request.size, "is negative", "A size counts people.")
    population.notice_unselected("table of population cells")
    return population


def inhabited_rows(population: Table, size: str | None) -> Table:
    return population if size is None else population.subset(population.numbers(size) > 0)


def read_sizes(population: Table, request: PrevalenceRequest, areas: Areas, area: Integers, sampled: Floats) -> Floats:
    """The people in each row. `sampled` counts each area's respondents."""
    sizes = np.ones(len(population)) if request.size is None else population.numbers(request.size)
    totals = np.bincount(area, sizes, len(areas))
    if not totals.all():
        raise InputError(
            f"{population.name}: the size is zero in areas {areas.named(totals == 0)}, or none of their rows is "
            "complete. Give each area some people, or leave it out of every table."
        )
    if not is_finite(request):
        return sizes
    remedy = "Give numbers of people, or pass --infinite-population."
    if request.size is not None and totals.max() < _SUM_OF_SHARES:
        raise InputError(
            f"{population.name}: no area's '{request.size}' adds up to more than 1, as shares do. {remedy}"
        )
    if (totals < sampled).any():
        population.notify(
            f"areas {areas.named(totals < sampled)} have fewer people than their samples, which makes their "
            f"intervals too wide. Are the sizes in thousands, or per cent? {remedy}"
        )
    return sizes


def is_finite(request: PrevalenceRequest) -> bool:
    return not request.infinite_population and (request.size is not None or request.census is not None)


def sample_as_population(whole: Table, design: Design, varying: list[str], area: str) -> Table:
    """With no population, each area's covariates are the sample's, even from a row that has no response."""
    table = replace(whole, drop_missing=True, notices=[])
    table = design.complete(table.complete(labels=varying, codes=[area]))
    as_labels = {name: name in design.levels for name in design.formula.covariates} | dict.fromkeys(varying, True)
    personal = [name for name in as_labels if varies_within_areas(by_area(table, name, as_labels[name], area))]
    if personal:
        raise InputError(
            f"{whole.name}: {some(map(repr, personal))} must be constant within areas, unless the population's "
            "make-up is given too. Add --population with --size, or --census."
        )
    return table.subset(~table.codes(area).duplicated().to_numpy())


def read_subgroups(name: str, population: Table, sample: Table) -> Subgroups:
    listed = population.labels(name)
    labels = in_natural_order(listed.unique())
    if len(labels) > limits.CATEGORIES:
        raise InputError(
            f"{population.name}: --subgroups '{name}' has {len(labels):,} levels, and the limit is "
            f"{limits.CATEGORIES}. Merge them into bands."
        )
    sampled = pd.Index(labels).get_indexer(sample.labels(name)) if sample.find(name) else None
    if sampled is not None and (sampled < 0).any():
        sample.notify(
            f"'{name}' has gaps, or levels that {population.name} lacks, so the subgroups get no direct estimates."
        )
        sampled = None
    return Subgroups(population.column(name), labels, pd.Index(labels).get_indexer(listed), sampled)
