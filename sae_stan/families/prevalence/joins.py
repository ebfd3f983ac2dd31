"""Columns that describe whole areas: take them from the population, and hold the two tables to each other."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_stan.errors import InputError, some
from sae_stan.tables.formula import Formula, parse_formula
from sae_stan.tables.table import Table


def parse_with_population(text: str, sample: Table, population: Table | None) -> Formula:
    """Covariates may be columns of either table. The response must be the sample's."""
    if population is None:
        return parse_formula(text, sample)
    others = [name for name in population.names if not sample.find(name)]
    headings = replace(sample, frame=sample.frame.iloc[:0].reindex(columns=[*sample.columns, *others]))
    formula = parse_formula(text, headings)
    for name in formula.response_variables:
        sample.column(name)
    return formula


def join_covariates(formula: Formula, sample: Table, population: Table, area: str) -> Table:
    """The sample, with each covariate that it lacks. Values are read as the population's file writes them."""
    joined = {}
    for name in formula.covariates:
        if not sample.find(name):
            as_labels = formula.forces_factor(name) or population.is_factor(name)
            joined[name] = from_population(name, as_labels, sample, population, area)
    return replace(sample, frame=sample.frame.assign(**joined)) if joined else sample


def from_population(name: str, as_labels: bool, sample: Table, population: Table, area: str) -> np.ndarray:
    """The value of each sampled row's area."""
    population = population.complete(labels=[name]) if as_labels else population.complete(numbers=[name])
    values = by_area(population, name, as_labels, area)
    if varies_within_areas(values):
        raise InputError(
            f"{sample.name} has no column '{name}', and it varies within areas in {population.name}, so it cannot be "
            "joined from there. Add it to the sample, or leave it out."
        )
    joined = values.groupby(level=0).first().reindex(sample.codes(area))
    if joined.isna().any():
        lacking = some(joined.index[joined.isna()].unique())
        raise InputError(f"{population.name} has no value of '{name}' for the sampled areas {lacking}. Fill it in.")
    return joined.to_numpy()


def by_area(table: Table, name: str, as_labels: bool, area: str) -> pd.Series:
    values = table.labels(name).to_numpy() if as_labels else table.numbers(name)
    return pd.Series(values, index=table.codes(area).to_numpy())


def varies_within_areas(values: pd.Series) -> bool:
    return bool((values.groupby(level=0, sort=False).nunique() > 1).any())


def require_same_meaning(name: str, as_labels: bool, sample: Table, population: Table, area: str) -> None:
    """Refuse a column that the two tables use differently, such as a person's age in one and a mean in the other."""
    sampled = by_area(sample, name, as_labels, area)
    listed = by_area(population, name, as_labels, area)
    personal = varies_within_areas(sampled)
    if not varies_within_areas(listed):
        if personal:
            raise InputError(
                f"'{name}' varies within areas in {sample.name}, but has one value an area in {population.name}. The "
                "rate at a mean is not the mean of the rates, so give the population one row for each of its values "
                "in each area. To use it as a covariate of the area, give it a name that the sample lacks."
            )
        expected = sampled.groupby(level=0).first().reindex(listed.index)
        agree = listed == expected if as_labels else np.isclose(listed, expected, rtol=1e-3, atol=0)
        differs = np.asarray(expected.notna() & ~agree) & ~listed.index.duplicated()
        population.refuse(differs, name, f"differs from {sample.name}", "Make the two agree.", area=area)
    elif not personal:
        population.notify(
            f"'{name}' varies within areas, but has one value an area in {sample.name}. Its effect on areas is "
            "then applied to people, which can be far wrong. If it describes areas, give their values here too."
        )
    elif not as_labels:
        codes = np.sort(sampled.unique())
        if len(codes) == 2 and not np.isclose(listed.unique()[:, None], codes).any(axis=1).all():
            raise InputError(
                f"'{name}' is {codes[0]:g} or {codes[1]:g} in {sample.name}, but {population.name} has "
                f"{some(f'{value:g}' for value in np.sort(listed.unique()))}. Code the two alike, with no shares."
            )
        if listed.min() > codes[-1] or listed.max() < codes[0]:
            population.notify(f"'{name}' lies wholly outside its range in {sample.name}. Are the units the same?")
