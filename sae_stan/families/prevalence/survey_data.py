"""Read the sample and the population, and put them on one set of columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError, counted, some
from sae_stan.families.prevalence import joins
from sae_stan.families.prevalence.outcomes import Outcomes, answered_rows, read_outcomes
from sae_stan.families.prevalence.population import (
    Subgroups,
    inhabited_rows,
    is_finite,
    read_population,
    read_sizes,
    read_subgroups,
    sample_as_population,
)
from sae_stan.families.prevalence.rows import Rows, distinct
from sae_stan.families.prevalence.spec import PrevalenceRequest
from sae_stan.families.prevalence.varying import (
    Term,
    Varying,
    number_levels,
    parse_terms,
    require_listed_levels,
    require_new_effects,
)
from sae_stan.tables.areas import Areas, list_areas
from sae_stan.tables.design import INTERCEPT, Design, build_design, complete_rows
from sae_stan.tables.formula import Formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

_FEWEST_AREAS = 3


@dataclass(frozen=True)
class SurveyData:
    areas: Areas
    column_names: tuple[str, ...]  # of the design
    varying: Varying
    sample: Rows
    row_numbers: Integers
    outcomes: Outcomes
    survey_weight: Floats  # of one person in the row
    cluster: Integers | None  # numbered from 0 over all areas
    population: Rows
    sizes: Floats
    finite: bool  # whether the estimate is the share among those very people
    subgroups: Subgroups | None


def read_survey(inputs: Inputs, request: PrevalenceRequest) -> SurveyData:
    area = request.area
    whole = inputs.read("data", request.data)
    listed = read_population(inputs, request)
    areas = list_areas(area, whole if listed is None else listed)
    population = None if listed is None else inhabited_rows(listed, request.size)
    formula = joins.parse_with_population(request.formula, whole, population)
    terms = parse_terms(request.varying, whole, population)
    factors = list(dict.fromkeys(name for term in terms for name in term))

    sample = answered_rows(formula, whole, request.trials, request.yes)
    codes = [area] if request.cluster is None else [area, request.cluster]
    sample = sample.complete(labels=[name for name in factors if sample.find(name)], codes=codes)
    areas.locate(sample, area)  # an unknown area is named as such, before anything is joined to it
    if population is not None:
        sample = joins.join_covariates(formula, sample, population, area)
    sample = complete_rows(formula, sample, response=False)
    outcomes = read_outcomes(formula, sample, request.trials, request.yes)
    position = areas.locate(sample, area)
    design = _design(formula, sample, position)
    require_new_effects(terms, design, whole.column(area), request.cluster and whole.column(request.cluster))

    if population is None:
        population = sample_as_population(whole, design, factors, area)
        listed_area = areas.locate(population, area)
        sizes: Floats = np.ones(len(population))
    else:
        labelled = factors if request.subgroups is None else [*factors, request.subgroups]
        population = design.complete(population).complete(labels=labelled)
        listed_area = areas.locate(population, area)
        sizes = read_sizes(population, request, areas, listed_area, group_sums(outcomes.trials, position, len(areas)))
    listed_x = design.apply(population)
    varying, sample_levels, listed_levels = _varying(terms, factors, sample, population, area)
    for name in dict.fromkeys([*formula.covariates, *factors]):
        as_labels = name in design.levels or name not in formula.covariates
        if whole.find(name):
            joins.require_same_meaning(name, as_labels, sample, population, area)
    subgroups = None if request.subgroups is None else read_subgroups(request.subgroups, population, sample)
    if subgroups and subgroups.column not in map(population.column, [*formula.covariates, *factors]):
        population.notify(
            f"'{subgroups.column}' is not in the model, so its subgroups differ only in their mix of the covariates. "
            "To estimate a gap between them, add it to the formula or to --varying."
        )

    return SurveyData(
        areas=areas,
        column_names=design.names,
        varying=varying,
        sample=Rows(design.matrix, sample_levels, position),
        row_numbers=sample.rows,
        outcomes=outcomes,
        survey_weight=np.ones(len(sample)) if request.weight is None else sample.weights(request.weight),
        cluster=None if request.cluster is None else _clusters(sample, request.cluster, position, outcomes),
        population=Rows(listed_x, listed_levels, listed_area),
        sizes=sizes,
        finite=is_finite(request),
        subgroups=subgroups,
    )


def _design(formula: Formula, sample: Table, area: Integers) -> Design:
    sampled_areas = len(np.unique(area))
    if sampled_areas < _FEWEST_AREAS:
        raise InputError(
            f"{sample.name} has a sample in {counted(sampled_areas, 'area')}, and at least {_FEWEST_AREAS} are needed "
            "to learn how areas differ. Check --area and any --where."
        )
    design = build_design(formula, sample)
    if design.names[0] != INTERCEPT:
        raise InputError(f"The formula '{formula.text}' needs an intercept. Leave out its '0 +' or '- 1'.")
    return design


def _varying(
    terms: list[Term], factors: list[str], sample: Table, population: Table, area: str
) -> tuple[Varying, Integers, Integers]:
    listed = {name: population.labels(name).to_numpy() for name in factors}
    sampled = {
        name: sample.labels(name).to_numpy()
        if sample.find(name)
        else joins.from_population(name, True, sample, population, area)
        for name in factors
    }
    require_listed_levels(sampled, listed, sample.name, population.name)
    varying, sample_levels, listed_levels = number_levels(terms, sampled, listed, len(sample), len(population))
    unsampled = [f"{varying.names[k]}={label}" for k, label in zip(varying.factor, varying.labels, strict=True)]
    unsampled = unsampled[varying.sampled :]
    if unsampled:
        population.notify(f"nobody was sampled at {some(unsampled)}, so those effects are predicted from the others.")
    return varying, sample_levels, listed_levels


def _clusters(sample: Table, column: str, area: Integers, outcomes: Outcomes) -> Integers:
    first, cluster = distinct(area, sample.codes(column).to_numpy())
    if len(first) == len(np.unique(area)):
        raise InputError(
            f"{sample.name}: '{column}' has one cluster in every area, so clusters cannot be told from areas. "
            "Leave out --cluster."
        )
    if np.bincount(cluster, outcomes.trials).max() <= 1:
        raise InputError(f"{sample.name}: every cluster of '{column}' has one person. Leave out --cluster.")
    return cluster
