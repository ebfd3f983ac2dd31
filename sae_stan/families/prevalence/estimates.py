"""Poststratification, which adds up the cells' cases into each area's prevalence; and the sample's own shares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sae_stan.arrays import Floats, Integers, Mask, blocks, group_sums, is_whole
from sae_stan.families.prevalence.cells import Cells, Respondents
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.rows import split_columns
from sae_stan.families.prevalence.scaled import ScaledOutcomes
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.results.layout import Keys, Layout, Quantity
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_shares
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.records import Survey

_MOST_IN_DOUBLE_PRECISION = 20_000_000
_TINY = 1e-12


@dataclass(frozen=True)
class _Domains:
    """A domain is one subgroup of one area."""

    summing: sparse.csr_array  # (domain, cell)
    size: Floats  # (cell, 1)
    fractional: Mask  # (cell,): its unseen people need not be a whole number

    def finite_cases(self, rates: Floats, respondents: Respondents, rng: Generator) -> Floats:
        """Respondents keep their outcomes, and everyone else is a binomial draw."""
        seen, seen_cases = respondents.in_cells(rates.shape[1], rng)
        unseen = self.size - seen  # below 0 where a cell's respondents stand for more people than it has
        fractional = self.fractional[:, None]
        cases = self.summing @ (seen_cases + rng.binomial(np.rint(unseen * ~fractional).astype(np.int64), rates))
        if self.fractional.any():
            people = unseen * fractional
            mean = people * rates
            variance = mean * (1 - rates)
            cases = cases + _matched_beta(self.summing @ people, self.summing @ mean, self.summing @ variance, rng)
        return cases


def prevalence_layout(survey: Survey[Outcomes], is_finite: bool) -> Layout:
    design = survey.design
    population = survey.population

    def direct(design: Design, listed: Integers) -> Floats:
        """Three rows: the sample sizes, the shares and their errors."""
        sizes = group_sums(population.size, listed, design.areas) if is_finite else None
        return np.array([design.count, *area_shares(design, survey.response.successes, sizes)])

    quantities = [Quantity(PREVALENCE, "prevalence", 0, 1)]
    columns = direct(design, population.area)[:, :, None]
    subgroups = survey.subgroups
    if subgroups is not None:
        count = len(subgroups.labels)
        # A region's figure would need the subgroup's own sizes, and a table of regions has the areas'.
        quantities += [
            Quantity(f"{PREVALENCE}[{subgroups.column}={label}]", "subgroup rate", 0, 1, combines="never")
            for label in subgroups.labels
        ]
        each: Floats = np.full((3, design.areas * count), np.nan)
        if subgroups.sampled is not None:
            each = direct(*subgroups.split(design, population.area))
        columns = np.concatenate([columns, each.reshape(3, design.areas, count)], axis=2)
    n, shares, errors = columns
    return Layout(Keys(survey.areas.codes), quantities, n, shares, errors)


def poststratify(
    survey: Survey[Outcomes], sample: ScaledOutcomes, cells: Cells, draws: PrevalenceDraws, rng: Generator
) -> Floats:
    """Draws (draw, area, quantity): the whole area, then each subgroup. NaN where nobody lives."""
    areas = len(survey.areas)
    subgroups = 1 if survey.subgroups is None else len(survey.subgroups.labels)
    predictor = split_columns(sample.scaling.apply(cells.rows), areas, len(sample.varying.labels))
    count = len(cells.size)
    membership = (cells.rows.area * subgroups + cells.subgroup, np.arange(count))
    summing = sparse.csr_array((np.ones(count), membership), shape=(areas * subgroups, count))
    fractional = ~is_whole(cells.size)
    if cells.respondents is not None:  # weights can leave a cell short, but never a whole subgroup
        fractional |= np.isin(cells.rows.area, cells.rows.area[cells.respondents.is_weighted])
    domains = _Domains(summing, cells.size[:, None], fractional)

    def by_quantity(totals: Floats) -> Floats:
        each = totals.T.reshape(-1, areas, subgroups)
        return each if survey.subgroups is None else np.concatenate([each.sum(axis=2, keepdims=True), each], axis=2)

    people = by_quantity(summing @ domains.size)
    people[people == 0] = np.nan
    people[:, ~survey.population.is_described] = np.nan
    is_large = len(draws) * people.size > _MOST_IN_DOUBLE_PRECISION
    estimates = np.empty((len(draws), *people.shape[1:]), dtype=np.float32 if is_large else float)
    for block in blocks(len(draws), max(count, people.size)):
        few = draws.subset(block)
        logits = predictor.logits(*_with_unsampled(sample, areas, few, rng))
        rates = few.rates(logits) if cells.cluster is None else few.rates_in(cells.cluster, logits, rng)
        if cells.respondents is None:
            cases = summing @ (domains.size * rates)
        else:
            cases = domains.finite_cases(rates, cells.respondents, rng)
        estimates[block] = np.clip(by_quantity(cases) / people, 0, 1)
    return estimates


def _with_unsampled(
    sample: ScaledOutcomes, areas: int, draws: PrevalenceDraws, rng: Generator
) -> tuple[Floats, Floats]:
    """The coefficients and the area effects. A level or area with no sample gets one fresh effect a draw."""
    varying = sample.varying
    level_sd = draws.sds[:, 1 + varying.factor[varying.sampled :]]
    area_effect = draws.sds[:, :1] * rng.standard_normal((len(draws), areas))
    area_effect[:, sample.sampled] = draws.area_effect
    return np.hstack([draws.coefficients, level_sd * rng.standard_normal(level_sd.shape)]), area_effect


def _matched_beta(people: Floats, mean: Floats, variance: Floats, rng: Generator) -> Floats:
    """Cases among a fractional number of people, within 0 to that number and with the binomial mean and variance.

    Less than one person cannot vary that much, and is all or nothing.
    """
    share = np.clip(mean / np.maximum(people, _TINY), _TINY, 1 - _TINY)
    concentration = np.maximum(people**2 * share * (1 - share) / np.maximum(variance, _TINY) - 1, 1e-3)
    return people * rng.beta(concentration * share, concentration * (1 - share))
