"""Read a population's covariates against the sample's.

A covariate is personal if it varies within the sample's areas. Any other describes areas, and may be in either table.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Mask, group_sums
from sae_stan.errors import some
from sae_stan.options.survey import RecordOptions
from sae_stan.survey.holding import Holding, Pair, one_value_an_area
from sae_stan.survey.joins import by_area, column_of
from sae_stan.survey.population import Headcount, Population, count_heads, inhabited_rows
from sae_stan.tables.areas import list_areas
from sae_stan.tables.matrix import MatrixRows, ModelMatrix, require_levels, with_values
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class Covariates:
    """The sample's."""

    whole: Table  # every row of the data, since one with no response still describes its area
    sample: Table  # the complete rows
    area: str
    matrix: ModelMatrix
    varying: list[str]  # more factors, beside the formula's
    options: RecordOptions

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.matrix.formula.covariates, *self.varying]))

    @cached_property
    def factors(self) -> list[str]:
        return [name for name in self.names if name in self.matrix.levels or name not in self.matrix.formula.covariates]

    @cached_property
    def personal(self) -> list[str]:
        return [name for name in self.names if by_area(name, self.sample, self.sample, self.area, self.factors) is None]

    @property
    def has_population(self) -> bool:
        return self.options.population is not None or self.options.census is not None

    def population(self, listed: Table) -> tuple[Population, Table]:
        """And the table of its rows. Where no population was given, `listed` has the areas' codes alone."""
        table, heads, present, named = self._usable_rows(listed)
        is_described = self._is_described(table, heads)
        table, lacking = self._with_the_samples_own(table, [name for name in self.names if name not in present])
        rows = self.matrix.rows_of(table, [name for name in self.matrix.formula.covariates if name not in lacking])
        factors = {name: table.labels(name).to_numpy() for name in self.varying if name not in lacking}

        holding = Holding(self.sample.name, heads.areas.locate(self.sample, self.area), table, heads, self.area)
        averaged = self._objections(holding, {name: self._pair(name, rows, factors, table.name) for name in present})
        weight = self._census_weight(table)
        means = _area_means(rows, heads, weight)
        for k, needs in enumerate(self.matrix.variables):
            if k in named:
                means[:, k] = table.numbers(named[k])
                if not needs.isdisjoint([*self.personal, *lacking]):
                    holding.hold_range(named[k], self.matrix.values[:, k], means[:, k], are_means=True)
            elif needs & averaged.keys() and not self.matrix.is_linear(k, {*self.personal, *averaged}):
                means[:, k] = np.nan

        reasons = lacking | averaged
        population = Population(
            **vars(heads),
            weight=weight,
            factors=factors,
            known_means=means,
            is_described=is_described,
            _rows=rows,
            _against_means=self._why_no_means(np.flatnonzero(np.isnan(means).any(axis=0)), heads, reasons),
            _against_cells=next(iter(reasons.values()), None),
        )
        return population, table

    def _usable_rows(self, listed: Table) -> tuple[Table, Headcount, list[str], dict[int, str]]:
        """With the covariates that they have, and the design columns whose means they have under those names."""
        options = self.options
        areas = list_areas(self.area, listed)
        present = [name for name in self.names if listed.find(name)]
        named = {}
        codes = []
        if len(listed) == len(areas):
            named = self.matrix.named_in(listed)
            derived = [
                k for k in range(len(self.matrix.names)) if k not in named and self.matrix.is_linear(k, self.personal)
            ]
            needed = {name for k in derived for name in self.matrix.variables[k]}
            needed.update(self.varying)
            needed.update(
                name
                for name in present
                if name not in self.personal and not pd.isna(column_of(listed, name, self.factors)).any()
            )
            present = [
                name for name in present if name in needed and not (name in self.personal and name in self.factors)
            ]
            if self.personal:
                listed.notice_unselected("population")
        elif options.cluster and listed.find(options.cluster):
            codes = [options.cluster]

        inhabited = inhabited_rows(listed, options.size)
        table = with_values(inhabited, present, self.factors)
        table = table.complete(numbers=named.values(), labels=filter(None, [options.subgroups]), codes=codes)
        lost = set(inhabited.codes(self.area)) - set(table.codes(self.area)) if len(table) < len(inhabited) else set()
        if lost:
            table.notify(f"these areas have no complete row, and get no estimate: {some(sorted(lost))}.")
            areas = replace(areas, codes=tuple(code for code in areas.codes if code not in lost))
        return table, count_heads(table, self.area, options.size, areas), present, named

    @property
    def _may_lack_values(self) -> bool:
        return self.whole.drop_missing and not self.has_population

    def _is_described(self, table: Table, heads: Headcount) -> Mask:
        described = np.ones(len(heads.areas), dtype=bool)
        for name in self.names if self._may_lack_values else ():
            values = by_area(name, self.whole, table, self.area, self.factors)
            described &= values is None or ~pd.isna(values)
        if not described.all():
            self.sample.notify(f"with no covariates, these areas get no estimate: {heads.areas.named(~described)}.")
        return described

    def _with_the_samples_own(self, table: Table, names: list[str]) -> tuple[Table, dict[str, str]]:
        """The population with each of these covariates that the sample gives for every area; and why any is lacking."""
        lacking = {}
        sample = self.sample.name
        for name in names:
            values = None if name in self.personal else by_area(name, self.whole, table, self.area, self.factors)
            if values is not None and self._may_lack_values:  # a stand-in, for an area that gets no estimate
                values[pd.isna(values)] = values[~pd.isna(values)][0]
            if values is not None and not pd.isna(values).any():
                table = table.with_column(name, values)
            elif values is not None:
                areas = some(table.codes(self.area)[pd.isna(values)].unique())
                lacking[name] = f"{sample} has no value of '{name}' for the areas {areas}. Give it in the population."
            elif table.find(name):
                lacking[name] = one_value_an_area(name, sample, table.name)
            elif self.has_population:
                lacking[name] = f"{table.name} has no column '{name}', which varies within areas in {sample}. Add it."
            else:
                lacking[name] = (
                    f"{sample}: '{name}' must be constant within areas, unless the population's make-up is given "
                    "too. Add --population with --size, or --census."
                )
        return table, lacking

    def _pair(self, name: str, rows: MatrixRows, factors: Mapping[str, np.ndarray], source: str) -> Pair:
        if name in self.matrix.formula.covariates:
            return self.matrix.covariate(name), rows.covariate(name)
        sampled = self.sample.labels(name)
        listed, levels = pd.factorize(factors[name])
        require_levels(name, sampled.unique(), self.sample.name, levels, source)
        return pd.Index(levels).get_indexer(sampled), listed

    def _objections(self, holding: Holding, pairs: Mapping[str, Pair]) -> dict[str, str]:
        objections = {}
        for name, pair in pairs.items():
            if name in self.personal:
                objections[name] = holding.objection_for_people(name, *pair, is_factor=name in self.factors)
            else:
                objections[name] = holding.objection_for_areas(name, *pair, is_factor=name in self.factors)
        in_cells = {name: pair for name, pair in pairs.items() if name in self.personal and not objections[name]}
        holding.notice_empty_cells(in_cells, self.factors)
        return {name: text for name, text in objections.items() if text}

    def _census_weight(self, table: Table) -> Floats:
        column = self.options.census_weight
        if column is None:
            return np.broadcast_to(1.0, len(table))
        table.weights(column)  # refuses any that is not positive
        return table.shared_numbers(column)

    def _why_no_means(self, unknown: np.ndarray, heads: Headcount, reasons: Mapping[str, str]) -> str | None:
        if not len(unknown):
            return None
        cause = next(name for name in reasons if name in self.matrix.variables[unknown[0]])
        if cause not in self.personal or not heads.is_by_area:
            return reasons[cause]
        names = some((f"'{self.matrix.names[k]}'" for k in unknown), 12)
        if not self.has_population:
            return (
                f"{self.sample.name}: the area means of {names} cannot be had from the sample. "
                "Give them in --population, one row an area, under those names."
            )
        return (
            f"{heads.source} lacks the area means of {names}. Add a column for each, under that name: "
            "the mean of the transformed values, or the share of units at a factor's level."
        )


def _area_means(rows: MatrixRows, heads: Headcount, weight: Floats) -> Floats:
    if heads.is_by_area:
        return rows.at(slice(None))
    sums = np.zeros((len(heads.areas), len(rows.known)))
    totals = np.zeros(len(sums))
    for block in rows.blocks():
        units = heads.size[block] * weight[block]
        sums += group_sums(rows.at(block) * units[:, None], heads.area[block], len(sums))
        totals += group_sums(units, heads.area[block], len(sums))
    return sums / totals[:, None]
