"""Read and check the two samples and the population."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted, some
from sae_stan.families.integrated.spec import IntegratedRequest
from sae_stan.families.shared.response import ResponseScale, response_scale
from sae_stan.tables.areas import Areas, list_areas, with_near_matches
from sae_stan.tables.design import INTERCEPT, Design, build_design, complete_rows, response_values
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs, Source
from sae_stan.tables.population import population_means
from sae_stan.tables.table import Table

WHOLE_POPULATION = "all"  # the code of the one area, where the user names none
_ONE_AREA_COLUMN = "(area)"
_UNLIKE_SPREAD = 2.0
_UNLIKE_LEVEL = 2.0  # a ratio of SDs, and a gap in SDs, that suggest other units


@dataclass(frozen=True)
class Sample:
    table: Table
    matrix: Floats
    response: Floats  # on the modelled scale
    area: Integers  # each unit's position among all areas
    weight: Floats  # as given; ones in a non-probability sample until it is weighted


@dataclass(frozen=True)
class Samples:
    design: Design
    scale: ResponseScale
    areas: Areas
    single_area: bool
    survey: Sample
    nonprob: Sample | None
    means: Floats  # (area, design column) in the population; NaN in the columns that it does not give

    @property
    def known(self) -> Mask:
        return np.asarray(~np.isnan(self.means).any(axis=0))


def read_samples(inputs: Inputs, request: IntegratedRequest) -> Samples:
    area = request.area
    column = _ONE_AREA_COLUMN if area is None else area

    def read(role: str, source: Source) -> Table:
        table = inputs.read(role, source)
        return table if area is not None else replace(table, frame=table.frame.assign(**{column: WHOLE_POPULATION}))

    whole = [read("data", request.data)] + ([] if request.nonprob is None else [read("nonprob", request.nonprob)])
    parsed = parse_formula(request.formula, whole[0])
    table = complete_rows(parsed, whole[0], codes=[column])
    weights = table.weights(request.weight)
    response = response_values(parsed, table)
    design = build_design(parsed, table)
    if design.names[0] != INTERCEPT:
        raise InputError(
            f"The formula '{request.formula}' has no intercept, which these models need. Remove its 0 or -1."
        )
    scale = response_scale(parsed, table, response)

    if request.population is None:
        areas = list_areas(column, *whole)
        means = np.full((len(areas), len(design.names)), np.nan)
    else:
        listed = read("population", request.population)
        if area is None and len(listed) > 1:
            raise InputError(
                f"{listed.name} has {len(listed):,} rows, but without --area it must have one: the means of the "
                "whole population. Pass --area, or keep one row."
            )
        listed, means = population_means(design, table, listed, column)
        areas = list_areas(column, listed)
        _require_whole_terms(design, means, listed)
    means[:, 0] = 1
    survey = Sample(table, design.matrix, response, areas.locate(table, column), weights)
    if request.nonprob is None:
        return Samples(design, scale, areas, area is None, survey, None, means)

    unused = whole[1].origin.unselected
    if unused:
        whole[1].notify(f"--where keeps all its rows, as it has no column {some(map(repr, unused))}.")
    table = design.complete(whole[1].complete(numbers=parsed.response_variables, codes=[column]))
    _require_common_area(survey.table, table, column)
    position = areas.locate(table, column)
    other = Sample(table, design.apply(table), response_values(parsed, table), position, np.ones(len(table)))
    _check_sizes(survey, other, request.weight)
    _compare_responses(survey, other, parsed.response)
    return Samples(design, scale, areas, area is None, survey, other, means)


def _require_whole_terms(design: Design, means: Floats, population: Table) -> None:
    """A term with only some of its means is a slip, which would otherwise drop the term unseen."""
    given = ~np.isnan(means).any(axis=0)
    terms = np.array(design.terms)
    lacking = ~given & np.isin(terms, terms[given])
    if lacking.any():
        names = some((f"'{name}'" for name in np.array(design.names)[lacking]), 12)
        raise InputError(
            f"{population.name} has the area means of only some columns of {some(dict.fromkeys(terms[lacking]))}. "
            f"Add {names}, or remove the others."
        )


def _require_common_area(survey: Table, nonprob: Table, column: str) -> None:
    surveyed, others = (table.codes(column).unique() for table in (survey, nonprob))
    if set(surveyed).isdisjoint(others):
        raise InputError(
            f"{survey.name} and {nonprob.name} have no area in common in column '{column}', so the two samples "
            f"cannot be compared. The first has {some(surveyed)}; the second has "
            f"{with_near_matches(others, surveyed)}. Make the codes agree."
        )


def _check_sizes(survey: Sample, nonprob: Sample, weight: str) -> None:
    total = survey.weight.sum()
    units = len(nonprob.response)
    remedy = "Give weights that add up to the size of the population, not weights scaled to the sample."
    if total <= units:
        raise InputError(
            f"{survey.table.name}: column '{weight}' adds up to a population of {total:,.6g}, which is no larger "
            f"than the {counted(units, 'unit')} of {nonprob.table.name}. {remedy}"
        )
    if survey.weight.mean() < 1.01:
        survey.table.notify(f"column '{weight}' averages {survey.weight.mean():.3g}, as in a census. {remedy}")


def _compare_responses(survey: Sample, nonprob: Sample, name: str) -> None:
    first = survey.response
    second = nonprob.response
    if np.array_equal(first, second) and np.array_equal(survey.area, nonprob.area):
        raise InputError(
            f"{nonprob.table.name} holds the same units as {survey.table.name}, which would count twice. "
            "Give the non-probability sample as --nonprob."
        )
    spreads = sorted([first.std(), second.std()])
    if spreads[1] > _UNLIKE_SPREAD * spreads[0] or abs(first.mean() - second.mean()) > _UNLIKE_LEVEL * spreads[1]:
        nonprob.table.notify(
            f"'{name}' has mean {second.mean():.4g} and SD {second.std():.4g}, against {first.mean():.4g} and "
            f"{first.std():.4g} in {survey.table.name}. Are the units the same?"
        )
