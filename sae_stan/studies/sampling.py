"""Repeated sampling from one finite population: a survey and a self-selected sample each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import expit, ndtri

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError
from sae_stan.families import integrated
from sae_stan.options.declaring import Source, number_list, require_whole
from sae_stan.studies.examples import bmi
from sae_stan.studies.study import LEVELS, Replicate, Score, Study, Trial, score
from sae_stan.survey.amounts import Amounts, read_amounts
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_means, area_quantiles
from sae_stan.tables.areas import list_areas
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import build_matrix, find_factors, with_values

_PERCENTILE = 85
_SELECTION_ON_COVARIATES = 0.5  # log odds for one SD of the regression's fit, unless the user gives log odds
_WEIGHT = "survey weight"


@dataclass(frozen=True)
class KnownPopulation:
    units: pd.DataFrame  # the columns that the fits read
    formula: str
    area_column: str
    area: Integers
    response: Floats
    inclusion: Floats  # each unit's chance of being in the survey
    means: pd.DataFrame  # of the design columns, by area
    truth: pd.DataFrame  # on the user's scale: a mean, or a geometric one, and a percentile
    scale: Amounts


def inclusion_probabilities(measure: Floats, sample_size: int) -> Floats:
    """In proportion to the size measure, with units that would pass 1 taken for certain."""
    chance = np.zeros(len(measure))
    while (open_units := chance < 1).any():
        chance[open_units] = measure[open_units] / measure[open_units].sum() * (sample_size - (~open_units).sum())
        if chance.max() <= 1:
            break
        chance = np.minimum(chance, 1)
    return chance


def systematic_sample(chance: Floats, area: Integers, rng: Generator) -> Integers:
    """Within each area, in random order, from a random start."""
    order = np.lexsort((rng.random(len(area)), area))
    # Each area's chances add up to a whole number, so one running total serves them all.
    end = np.cumsum(chance[order]) + rng.random(area.max() + 1)[area[order]]
    return np.sort(order[np.floor(end) > np.floor(end - chance[order])])


def _direct(population: KnownPopulation, chosen: Integers) -> list[Score]:
    """Hajek means with normal intervals, and weighted percentiles with Woodruff's."""
    y = population.response[chosen]
    design = Design(population.area[chosen], len(population.truth), np.ones(len(y)), 1 / population.inclusion[chosen])
    share = _PERCENTILE / 100
    sides = [ndtri((1 + level) / 2) * np.array([[-1], [1]]) for level in LEVELS]
    mean, se = area_means(design, y)
    percentile = area_quantiles(design, y, np.array([share]))[:, 0]
    _, share_se = area_means(design, (y <= percentile[design.area]).astype(float))
    woodruff = [area_quantiles(design, y, (share + side * share_se).T).T for side in sides]
    percentile_se = (woodruff[0][1] - woodruff[0][0]) / np.ptp(sides[0])
    estimates = ((mean, se, [mean + side * se for side in sides]), (percentile, percentile_se, woodruff))
    scores = []
    for (_, truth), (value, error, limits) in zip(population.truth.items(), estimates, strict=True):
        value, error = population.scale.back(value, error)
        scores.append(score("direct", truth, value, error**2, [*map(population.scale.transform.back, limits)]))
    return scores


def _replicate(population: KnownPopulation, participation: Floats, replicate: Replicate) -> list[Score]:
    chosen = systematic_sample(population.inclusion, population.area, replicate.rng)
    given = {
        "data": population.units.iloc[chosen].assign(**{_WEIGHT: 1 / population.inclusion[chosen]}),
        "nonprob": population.units[replicate.rng.random(len(participation)) < participation],
        "formula": population.formula,
        "area": population.area_column,
        "weight": _WEIGHT,
        "percentiles": [_PERCENTILE],
    }
    scores = _direct(population, chosen)
    for model in ("survey-only", "discount", "shift"):
        scores += replicate.fit(integrated.FAMILY, Trial(given, population.truth, model))
    known = {"population": population.means} | given
    return scores + replicate.fit(integrated.FAMILY, Trial(known, population.truth, "shift"), "shift, means known")


def design(
    full: bool,
    population: Source | None = None,
    formula: str | None = None,
    area: str | None = None,
    largest: int | None = None,
    pps: str | None = None,
    log_odds: str | None = None,
    survey_size: str | Sequence[float] = (20, 40),
    nonprob_size: int = 1000,
    selection_on_y: float = 0.3,
) -> Study:
    inputs = Inputs()
    if population is None:
        population = bmi.simulate_population()
        formula = formula or bmi.FORMULA
        area = area or "county"
        inputs.notices.append("The population is simulated. --population takes a real one.")
    elif formula is None or area is None:
        raise InputError("--population needs --formula and --area.")
    sizes = number_list(survey_size, "--survey-size")
    if len(sizes) not in (1, 2) or not 2 <= sizes[0] <= sizes[-1]:
        raise InputError("--survey-size takes one size, or the smallest and largest, such as 20,40; at least 2.")
    require_whole("--largest", largest, 1, 10**9)
    table = inputs.read("population", population)
    parsed = parse_formula(formula, table)
    factors = find_factors(parsed, table)
    table = with_values(table.complete(codes=[area]), [*parsed.variables, *filter(None, [log_odds])], factors)
    table = table.subset(table.codes(area).isin(table.codes(area).value_counts().index[:largest]).to_numpy())
    require_whole("--nonprob-size", nonprob_size, 1, len(table) - 1)
    areas = list_areas(area, table)
    scale = read_amounts(parsed, table)
    response = scale.modelled
    matrix = build_matrix(parsed, table, factors)
    position = areas.locate(table, area)
    counts = np.bincount(position)
    measure = table.weights(pps) if pps else np.ones(len(table))
    if counts.min() < 2:
        raise InputError(f"{table.name}: {areas.named(counts < 2)} has one unit only. Drop it, or use --largest.")

    # The survey's size in an area rises with the log of the area's.
    sampled = np.interp(np.log(counts), np.log([counts.min(), counts.max()]), [sizes[0], sizes[-1]]).round()
    inclusion = np.empty(len(table))
    for k, size in enumerate(np.minimum(sampled, counts)):
        inclusion[position == k] = inclusion_probabilities(measure[position == k], int(size))
    columns = {
        name: table.labels(name).astype("category") if name in matrix.levels else table.numbers(name)
        for name in parsed.variables
    }
    by_area = pd.Series(response).groupby(position)
    modelled = {scale.mean.name: by_area.mean(), f"p{_PERCENTILE}": by_area.quantile(_PERCENTILE / 100)}
    truth = pd.DataFrame({name: scale.transform.back(values.to_numpy()) for name, values in modelled.items()})
    means = pd.DataFrame(group_sums(matrix.values, position, len(areas)) / counts[:, None], columns=matrix.names)
    units = pd.DataFrame(columns | {area: table.codes(area).astype("category")})
    whole = KnownPopulation(
        units,
        formula,
        area,
        position,
        response,
        inclusion,
        means.assign(**{area: areas.codes}),
        truth.set_axis(areas.codes),
        scale,
    )

    fitted = matrix.values @ np.linalg.lstsq(matrix.values, response, rcond=None)[0]
    ignorable = table.numbers(log_odds) if log_odds else _SELECTION_ON_COVARIATES * _standard(fitted, response)
    odds = {"ignorable": ignorable, "selection on y": ignorable + selection_on_y * _standard(response, response)}
    scenarios = {
        name: partial(_replicate, whole, _participation(values, nonprob_size)) for name, values in odds.items()
    }
    plan: dict[str, object] = {
        "population": table.sha256,
        "formula": formula,
        "area": area,
        "largest": largest,
        "pps": pps,
    }
    plan |= {"log_odds": log_odds, "survey_size": sizes, "nonprob_size": nonprob_size, "selection_on_y": selection_on_y}
    return Study(scenarios, 20, 200, keeps_areas=True, plan=plan, notices=inputs.notices)


def _standard(values: Floats, response: Floats) -> Floats:
    return (values - values.mean()) / max(values.std(), 1e-6 * response.std())


def _participation(log_odds: Floats, expected: int) -> Floats:
    """Add the constant that gives the non-probability sample its expected size."""
    reach = np.abs(log_odds).max() + 40
    return expit(log_odds + brentq(lambda shift: expit(log_odds + shift).sum() - expected, -reach, reach))
