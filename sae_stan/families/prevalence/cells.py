"""The population in cells, and the respondents who are known to live in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.families.prevalence.rows import Rows, distinct
from sae_stan.families.prevalence.varying import Varying
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.records import Survey

_MOST_PLACES = 10**7  # in one cell: NumPy's hypergeometric draw takes under 1e9 in all


@dataclass(frozen=True)
class Respondents:
    """Those who keep their outcomes. They are counted by stratum: the cells that the sample cannot tell apart.

    A stratum is one cell, unless the subgroups split it and the sample does not say who is in which.
    """

    stratum: Integers  # (cell,)
    people: Integers  # (stratum,)
    cases: Integers
    places: Integers  # (cell,): the whole people who live there
    turns: list[Integers]  # the cells of split strata that have respondents: one of each stratum at a turn

    def in_cells(self, draws: int, rng: Generator) -> tuple[Integers, Integers]:
        """People and cases, each (cell, draw) or (cell, 1). A split stratum deals its respondents at random."""
        people = self.people[self.stratum, None]
        cases = self.cases[self.stratum, None]
        if not self.turns:
            return people, cases
        people = np.repeat(people, draws, axis=1)
        cases = np.repeat(cases, draws, axis=1)
        people_left = np.repeat(self.people[:, None], draws, axis=1)
        cases_left = np.repeat(self.cases[:, None], draws, axis=1)
        places_left = np.bincount(self.stratum, self.places).astype(np.int64)[:, None]
        for cells in self.turns:
            strata = self.stratum[cells]
            places = self.places[cells, None]
            people[cells] = rng.hypergeometric(people_left[strata], places_left[strata] - people_left[strata], places)
            others_left = people_left[strata] - cases_left[strata]
            cases[cells] = rng.hypergeometric(cases_left[strata], others_left, people[cells])
            people_left[strata] -= people[cells]
            cases_left[strata] -= cases[cells]
            places_left[strata] -= places
        return people, cases


@dataclass(frozen=True)
class Cells:
    """One for each area, pattern of covariates and subgroup in which somebody lives."""

    rows: Rows
    size: Floats
    subgroup: Integers
    respondents: Respondents | None  # None for an infinite population


def collapse_population(survey: Survey[Outcomes], x: Floats, varying: Varying, is_finite: bool) -> Cells:
    population = Rows(x, varying.of_population, survey.population.area)
    sample = Rows(survey.sample.x, varying.of_sample, survey.design.area)
    subgroup = np.zeros(len(population), dtype=int) if survey.subgroups is None else survey.subgroups.listed
    personal = np.flatnonzero(population.personal_columns())
    columns = population.columns
    first, cell = distinct(population.area, subgroup, *(columns[k] for k in personal))
    rows = population.take(first)
    size = group_sums(survey.population.size, cell, len(first))
    respondents = _respondents(survey, sample, rows, size, subgroup[first], personal) if is_finite else None
    return Cells(rows, size, subgroup[first], respondents)


def _respondents(
    survey: Survey[Outcomes], sample: Rows, cells: Rows, size: Floats, subgroup: Integers, personal: Integers
) -> Respondents:
    outcomes = survey.response
    pairs = list(zip(cells.columns, sample.columns, strict=True))
    # Single precision, so that a value matches whether or not its file was saved with fewer digits.
    keys = [np.concatenate(pairs[k]).astype(np.float32) for k in personal]
    if survey.subgroups is not None and survey.subgroups.sampled is not None:
        keys.append(np.concatenate([subgroup, survey.subgroups.sampled]))
    first, stratum = distinct(np.concatenate([cells.area, sample.area]), *keys)
    cell_stratum, row_stratum = np.split(stratum, [len(cells)])

    def total(values: np.ndarray) -> Integers:
        return np.round(np.bincount(row_stratum, values, len(first))).astype(np.int64)

    places = np.minimum(np.floor(size + 1e-9), _MOST_PLACES).astype(np.int64)
    kept = (total(~outcomes.whole) == 0) & (total(outcomes.trials) <= np.bincount(cell_stratum, places, len(first)))
    people = kept * total(outcomes.trials)
    split = np.flatnonzero((np.bincount(cell_stratum)[cell_stratum] > 1) & (people[cell_stratum] > 0))
    turns: list[Integers] = []
    while len(split):
        one_of_each = np.unique(cell_stratum[split], return_index=True)[1]
        turns.append(split[one_of_each])
        split = np.delete(split, one_of_each)
    return Respondents(cell_stratum, people, kept * total(outcomes.successes), places, turns)
