"""One row of covariates for each area, from the table of estimates or from the population."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Mask
from sae_stan.errors import InputError, some
from sae_stan.tables.areas import Areas, list_areas, require_one_row_each
from sae_stan.tables.design import INTERCEPT, Design, build_design, complete_rows
from sae_stan.tables.formula import Formula, parse_formula
from sae_stan.tables.population import constant_within_areas, fill_from_sample, population_means
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class Covariates:
    areas: Areas
    names: tuple[str, ...]
    matrix: Floats  # NaN in the rows of areas whose covariates were dropped as missing

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.matrix).any(axis=1))


def parse_area_formula(text: str, data: Table, population: Table | None) -> Formula:
    """Covariates may stand in either table."""
    both = data
    if population is not None:
        columns = data.columns + [name for name in population.columns if not data.find(name)]
        both = replace(data, name=f"{data.name} (with {population.name})", frame=pd.DataFrame(columns=columns))
    formula = parse_formula(text, both)
    if formula.response_variables != [formula.response]:
        raise InputError(
            f"The response must be a plain column, in the units of its standard errors, not '{formula.response}'. "
            "For logs or logits use --transform."
        )
    return formula


def read_covariates(formula: Formula, whole: Table, rows: Table, population: Table | None, area: str) -> Covariates:
    elsewhere = [name for name in formula.covariates if not whole.find(name)]
    if population is not None and elsewhere:
        lacking = [name for name in formula.covariates if not population.find(name)]
        if lacking:
            raise InputError(
                f"{some(elsewhere)} is only in {population.name}, and {some(lacking)} only in {whole.name}. "
                "Put all the covariates in one of the two."
            )
        population = population.complete(codes=[area])
        require_one_row_each(population, [area])
        described = complete_rows(formula, population, response=False)
        return _from_rows(build_design(formula, described), population, described, None, area)
    described = complete_rows(formula, rows, response=False)
    return _from_rows(build_design(formula, described), whole, described, population, area)


def _from_rows(design: Design, whole: Table, rows: Table, population: Table | None, area: str) -> Covariates:
    listed = None
    if population is not None:
        population, listed = population_means(design, rows, population, area)
    areas = list_areas(area, whole if population is None else population)
    position = areas.locate(rows, area)
    constant, matrix = constant_within_areas(design.matrix, position, len(areas))
    if not constant.all():
        differs = np.unique(position[(design.matrix != matrix[position]).any(axis=1)])
        raise InputError(
            f"{rows.name}: {some(np.array(design.names)[~constant])} differs between the rows of one area, in "
            f"{areas.named(differs)}. A covariate describes the area, so it must be the same for every source."
        )
    matrix[:, [name == INTERCEPT for name in design.names]] = 1
    if listed is not None:
        clash = ~np.isclose(listed, matrix, rtol=1e-3, atol=0) & ~np.isnan(listed + matrix)
        if clash.any():
            raise InputError(
                f"{some(np.array(design.names)[clash.any(axis=0)])} differs between {rows.name} and {areas.source} "
                f"in {areas.named(np.unique(clash.nonzero()[0]))}. Make the two agree."
            )
        matrix = fill_from_sample(design, position, np.where(np.isnan(matrix), listed, matrix), population)
    unknown = np.flatnonzero(np.isnan(matrix).any(axis=1))
    if len(unknown):
        rows.notify(f"with no covariates, these areas get no model estimate: {areas.named(unknown)}.")
    return Covariates(areas, design.names, matrix)
