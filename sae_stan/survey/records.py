"""Survey records and their population, read and checked. This is all that a family gets of the tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.options.declaring import name_list
from sae_stan.options.survey import RecordOptions, Request
from sae_stan.survey.amounts import Amounts, read_amounts
from sae_stan.survey.covariates import Covariates
from sae_stan.survey.design import Design, first_stage_only, read_design
from sae_stan.survey.joins import join_to_sample
from sae_stan.survey.outcomes import Outcomes, answered_rows, read_outcomes
from sae_stan.survey.population import (
    ListedClusters,
    Population,
    Subgroups,
    areas_alone,
    list_clusters,
    read_population,
    read_subgroups,
)
from sae_stan.survey.poverty_line import indicator_weights, poverty_line
from sae_stan.tables.areas import Areas, with_near_matches
from sae_stan.tables.formula import Formula, parse_formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import ModelMatrix, build_matrix, find_factors, with_values
from sae_stan.tables.table import Table

_WHOLE_POPULATION = "all"  # the code of the one area, where the user names none
_ONE_AREA_COLUMN = "(area)"

Response = TypeVar("Response", Amounts, Outcomes)
Term = tuple[str, ...]  # of --varying: one column, or those that are crossed


@dataclass(frozen=True)
class Sample(Generic[Response]):
    """Each array has an entry for each complete row."""

    source: str
    rows: Integers  # their numbers in the table
    design: Design
    x: Floats  # (row, design column)
    response: Response
    factors: Mapping[str, np.ndarray]  # the labels of each factor, of the formula or of --varying
    notify: Callable[[str], None]
    refuse: Callable[[Mask, str, str], None]  # some rows' responses, with the fault and the remedy


@dataclass(frozen=True)
class Survey(Generic[Response]):
    matrix: ModelMatrix  # the formula, and its design columns
    sample: Sample[Response]
    population: Population
    notices: list[str]
    # The population's clusters, if it names them. Only a model that uses them asks, as they must match the sample's.
    listed_clusters: Callable[[], ListedClusters | None]
    varying: Sequence[Term]
    subgroups: Subgroups | None
    nonprob: Sample[Amounts] | None  # with weights of 1
    poverty_line: float | None
    indicator_weight: Floats | None  # the survey's weight times the census's; None if the sample lacks that
    why_unlike: str | None  # the sample may differ from its population

    @property
    def areas(self) -> Areas:
        return self.population.areas

    @property
    def design(self) -> Design:
        return self.sample.design

    @property
    def response(self) -> Response:
        return self.sample.response

    @property
    def has_no_areas(self) -> bool:
        """The user named none, so the whole population is one area."""
        return self.areas.codes == (_WHOLE_POPULATION,)

    def require_cluster_effects(self, column: str | None) -> None:
        """For a model that gives each cluster an effect."""
        cluster = self.design.cluster
        if cluster is not None and np.bincount(cluster, self.design.people).max() <= 1:
            raise InputError(
                f"{self.sample.source}: every cluster in column '{column}' has just one unit, so the effects of "
                "clusters cannot be told from errors. Leave out --cluster."
            )

    def with_design(self, design: Design) -> Survey[Response]:
        return replace(self, sample=replace(self.sample, design=design))

    def with_response(self, response: Response) -> Survey[Response]:
        return replace(self, sample=replace(self.sample, response=response))

    @property
    def area_codes(self) -> np.ndarray:
        """Of each row of the sample."""
        return np.array(self.areas.codes, dtype=object)[self.design.area]


def read_records(inputs: Inputs, request: Request) -> Survey:
    """The response is yes or no in a family that has --trials, and otherwise an amount."""
    options = RecordOptions.of(request)
    area = options.area or _ONE_AREA_COLUMN
    whole, others, given = _read_tables(inputs, options)
    options = first_stage_only(whole, options, can_join="nonprob" not in options.offered)
    listed = given or areas_alone(area, whole, *filter(None, [others]))
    formula = parse_formula(options.formula, whole, given)
    terms = _parse_terms(options.varying, whole, listed)
    varying = list(dict.fromkeys(name for term in terms for name in term))
    names = [*formula.covariates, *varying]

    is_yes_or_no = "trials" in options.offered
    rows = answered_rows(formula, whole, options.trials, options.yes) if is_yes_or_no else whole
    numbers = [] if is_yes_or_no else formula.response_variables
    rows = rows.complete(numbers=numbers, codes=[area, *options.cluster_columns])
    factors = find_factors(formula, rows, *filter(None, [given]))
    labelled = [*factors, *(name for name in varying if name not in formula.covariates)]

    def with_covariates(table: Table) -> Table:
        return with_values(join_to_sample(table, listed, names, area, labelled), names, labelled)

    rows = with_covariates(rows)
    response: Amounts | Outcomes
    if is_yes_or_no:
        response = read_outcomes(formula, rows, options.trials, options.yes)
    else:
        response = read_amounts(formula, rows, can_shift=options.census is not None)
    matrix = build_matrix(formula, rows, factors)
    _require_new_effects(terms, matrix, whole.column(area), options.cluster and whole.column(options.cluster))

    population, listed_rows = Covariates(whole, rows, area, matrix, varying, options).population(listed)
    areas = population.areas
    people = response.trials if isinstance(response, Outcomes) else np.ones(len(rows))
    design = read_design(rows, areas.locate(rows, area), len(areas), people, options, inputs.before_where["data"])
    nonprob = None
    if others is not None:
        others = with_covariates(others.complete(numbers=formula.response_variables, codes=[area]))
        nonprob = _read_nonprob(others, rows, area, areas, matrix)
    return Survey(
        matrix,
        _sample(rows, formula, design, matrix.values, response, [*factors, *varying]),
        population,
        inputs.notices,
        lambda: list_clusters(population, listed_rows, rows, design, options),
        terms,
        read_subgroups(options.subgroups, listed_rows, rows, names) if options.subgroups else None,
        nonprob,
        poverty_line(rows, formula, options, inputs),
        indicator_weights(rows, options),
        _why_unlike(rows, options),
    )


def _why_unlike(sample: Table, options: RecordOptions) -> str | None:
    if options.trust_population:
        return "As --trust-population was given, the estimates follow the population."
    if options.weight is None:
        return "A sample without weights can differ for good reason, and the estimates follow the population."
    if options.census_weight and not sample.find(options.census_weight):
        return f"The sample lacks '{options.census_weight}', which can explain the gap."
    return None


def _read_tables(inputs: Inputs, options: RecordOptions) -> tuple[Table, Table | None, Table | None]:
    """The data, any non-probability sample, and any population."""
    if options.size is not None and options.population is None and options.census is None:
        raise InputError("--size names a column of --population or of --census, so it needs one of those tables.")
    if options.subgroups is not None and options.size is None and options.census is None:
        raise InputError("--subgroups splits the population, so it needs --population with --size, or --census.")
    whole = inputs.read("data", options.data)
    others = None if options.nonprob is None else inputs.read("nonprob", options.nonprob)
    listed = read_population(inputs, options)
    if options.area is not None:
        return whole, others, listed
    if listed is not None and len(listed) > 1 and options.size is None and options.census is None:
        raise InputError(
            f"{listed.name} has {len(listed):,} rows, but without --area it must have one: the means of the "
            "whole population. Pass --area, or --size if its rows are cells."
        )
    code = (_ONE_AREA_COLUMN, _WHOLE_POPULATION)
    return whole.with_column(*code), others and others.with_column(*code), listed and listed.with_column(*code)


def _sample(
    table: Table, formula: Formula, design: Design, x: Floats, response: Response, factors: Sequence[str]
) -> Sample[Response]:
    def refuse(wrong: Mask, fault: str, remedy: str) -> None:
        table.refuse(wrong, formula.response_variables[0], fault, remedy)

    labels = {name: table.labels(name).to_numpy() for name in factors}
    return Sample(table.name, table.rows, design, x, response, labels, table.notify, refuse)


def _read_nonprob(table: Table, survey: Table, area: str, areas: Areas, matrix: ModelMatrix) -> Sample[Amounts]:
    if table.origin.unselected:
        table.notify(f"--where keeps all its rows, as it has no column {some(map(repr, table.origin.unselected))}.")
    surveyed, others = (each.codes(area).unique() for each in (survey, table))
    if set(surveyed).isdisjoint(others):
        raise InputError(
            f"{survey.name} and {table.name} have no area in common in column '{area}', so the two samples "
            f"cannot be compared. The first has {some(surveyed)}; the second has "
            f"{with_near_matches(others, surveyed)}. Make the codes agree."
        )
    ones = np.ones(len(table))
    design = Design(areas.locate(table, area), len(areas), ones, ones)
    response = read_amounts(matrix.formula, replace(table, notices=[]))  # the survey's notices serve both
    return _sample(table, matrix.formula, design, matrix.rows_of(table).at(slice(None)), response, list(matrix.levels))


def _parse_terms(given: str | Sequence[str] | None, sample: Table, population: Table) -> list[Term]:
    def column(name: str) -> str:
        return sample.find(name) or population.find(name) or sample.column(name)

    terms = []
    for text in name_list(given or []):
        names = [text] if sample.find(text) else text.split(":")
        terms.append(tuple(dict.fromkeys(column(name.strip()) for name in names)))
    if len(set(map(frozenset, terms))) < len(terms):
        raise InputError(f"--varying names the same factor twice: {some(map(':'.join, terms))}. Keep one.")
    return terms


def _require_new_effects(terms: Sequence[Term], matrix: ModelMatrix, area: str, cluster: str | None) -> None:
    """Refuse a factor whose levels have effects already."""
    for term in terms:
        name = ":".join(term)
        if set(term) <= matrix.levels.keys() and frozenset(term) in matrix.variables:
            raise InputError(f"'{name}' is both fixed, in the formula, and in --varying. Keep it in one of them.")
        if set(term) == set(area.split(",")):
            raise InputError(f"Each area has a pooled effect already, so leave '{name}' out of --varying.")
        if name == cluster:
            raise InputError(f"--cluster gives each cluster a pooled effect, so leave '{name}' out of --varying.")
