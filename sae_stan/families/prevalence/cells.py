"""The population in cells, and the respondents who are known to live in each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.families.prevalence.rows import Rows, distinct
from sae_stan.families.prevalence.varying import Varying
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.population import ListedClusters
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
    case_weight: Floats  # (stratum,): the people that one respondent with a yes stands for, on average
    other_weight: Floats
    places: Integers  # (cell,): the whole people who live there
    turns: list[Integers]  # the cells of split strata that have respondents: one of each stratum at a turn

    def in_cells(self, draws: int, rng: Generator) -> tuple[Floats, Floats]:
        """The people and the cases that they stand for, each (cell, draw) or (cell, 1). See `Design.seen_weights`."""
        people, cases = self._dealt(draws, rng)
        seen_cases = cases * self.case_weight[self.stratum, None]
        return seen_cases + (people - cases) * self.other_weight[self.stratum, None], seen_cases

    @property
    def is_weighted(self) -> Mask:
        """(cell,)"""
        return ((self.case_weight != 1) | (self.other_weight != 1))[self.stratum]

    def _dealt(self, draws: int, rng: Generator) -> tuple[Integers, Integers]:
        """A split stratum deals its respondents to its cells at random."""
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
    """One for each area, pattern of covariates, subgroup and named cluster in which somebody lives."""

    rows: Rows
    size: Floats
    subgroup: Integers
    cluster: Integers | None  # where the population names them; the sampled ones have the sample's numbers
    respondents: Respondents | None  # None for an infinite population


def seen_weights(survey: Survey[Outcomes]) -> Floats:
    """Each subgroup is a finite population of its own, whose respondents must not stand for more than it holds."""
    design = survey.design
    population = survey.population
    subgroups = survey.subgroups
    if subgroups is not None and subgroups.sampled is not None:
        split, listed = subgroups.split(design, population.area)
        return split.seen_weights(group_sums(population.size, listed, split.areas))
    weights = design.seen_weights(group_sums(population.size, population.area, design.areas))
    # A respondent who may be in any subgroup, however small, can stand for one person at most.
    return weights if subgroups is None else weights / np.maximum(design.largest(weights), 1)[design.area]


def collapse_population(
    survey: Survey[Outcomes], x: Floats, varying: Varying, clusters: ListedClusters | None, seen: Floats | None
) -> Cells:
    """`seen` holds the `seen_weights`, or is None for an infinite population."""
    population = Rows(x, varying.of_population, survey.population.area)
    sample = Rows(survey.sample.x, varying.of_sample, survey.design.area)
    subgroup = np.zeros(len(population), dtype=int) if survey.subgroups is None else survey.subgroups.listed
    cluster = [clusters.sampled_first] if clusters else []
    personal = np.flatnonzero(population.personal_columns())
    columns = population.columns
    first, cell = distinct(population.area, subgroup, *cluster, *(columns[k] for k in personal))
    size = group_sums(survey.population.size, cell, len(first))
    cells = Cells(population.take(first), size, subgroup[first], cluster[0][first] if cluster else None, None)
    return cells if seen is None else replace(cells, respondents=_respondents(survey, sample, cells, personal, seen))


def _respondents(survey: Survey[Outcomes], sample: Rows, cells: Cells, personal: Integers, seen: Floats) -> Respondents:
    outcomes = survey.response
    design = survey.design
    pairs = list(zip(cells.rows.columns, sample.columns, strict=True))
    # Single precision, so that a value matches whether or not its file was saved with fewer digits.
    keys = [np.concatenate(pairs[k]).astype(np.float32) for k in personal]
    if survey.subgroups is not None and survey.subgroups.sampled is not None:
        keys.append(np.concatenate([cells.subgroup, survey.subgroups.sampled]))
    if cells.cluster is not None and design.cluster is not None:
        keys.append(np.concatenate([cells.cluster, design.cluster]))
    first, stratum = distinct(np.concatenate([cells.rows.area, sample.area]), *keys)
    cell_stratum, row_stratum = np.split(stratum, [len(cells.size)])

    def mean_weight(people: Floats) -> Floats:
        count, weight = (np.bincount(row_stratum, each, len(first)) for each in (people, people * seen))
        return np.divide(weight, count, out=np.ones(len(first)), where=count > 0)

    def total(values: np.ndarray) -> Integers:
        return np.round(np.bincount(row_stratum, values, len(first))).astype(np.int64)

    places = np.minimum(np.floor(cells.size + 1e-9), _MOST_PLACES).astype(np.int64)
    kept = (total(~outcomes.whole) == 0) & (total(outcomes.trials) <= np.bincount(cell_stratum, places, len(first)))
    people = kept * total(outcomes.trials)
    split = np.flatnonzero((np.bincount(cell_stratum)[cell_stratum] > 1) & (people[cell_stratum] > 0))
    turns: list[Integers] = []
    while len(split):
        one_of_each = np.unique(cell_stratum[split], return_index=True)[1]
        turns.append(split[one_of_each])
        split = np.delete(split, one_of_each)
    weights = mean_weight(outcomes.successes), mean_weight(outcomes.trials - outcomes.successes)
    return Respondents(cell_stratum, people, kept * total(outcomes.successes), *weights, places, turns)
