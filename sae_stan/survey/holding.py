"""Hold a population's columns to the sample's: their coding, their range and their cells."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.errors import InputError, counted, some
from sae_stan.survey.joins import agree, one_value_each
from sae_stan.survey.population import Headcount
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.table import Table

_FEW_VALUES = 10  # a number with no more makes cells, as a factor does
_COARSE_ROUNDING = 0.05
_FEW_AREAS = 4
_SLIGHT = 0.1  # of an SD, or of a variance
_BEYOND_CHANCE = 5  # respondents that a part of the population would have had, if it were real

Pair = tuple[np.ndarray, np.ndarray]  # a column in the sample and in the population, with levels numbered alike


def one_value_an_area(name: str, sample: str, population: str) -> str:
    return (
        f"'{name}' varies within areas in {sample}, but has one value an area in {population}. The model's value at a "
        "mean is not the mean of its values, so give the population one row for each of its values in each area. To "
        "use it as a covariate of the area, give it a name that the sample lacks."
    )


def hold_means(table: Table, name: str, sampled: Floats, sample: str, area: str) -> None:
    """The means of a column with two values lie between them."""
    codes = np.unique(sampled)
    if len(codes) == 2:
        outside = np.abs(table.numbers(name) - codes.mean()) > (0.5 + 1e-6) * np.ptp(codes)
        advice = f"It is a mean of those two values in {sample}: code them alike, and give a share, not a per cent."
        table.refuse(outside, name, f"is outside {codes[0]:g} to {codes[1]:g}", advice, area=area)


def _spread_within(values: np.ndarray, area: Integers) -> float:
    means = np.bincount(area, values) / np.maximum(np.bincount(area), 1)
    return float(np.mean((values - means[area]) ** 2))


@dataclass(frozen=True)
class Holding:
    """An objection says why a column's values can at best be means. If they cannot be even that, it is an error."""

    sample: str
    sampled_area: Integers
    table: Table
    heads: Headcount
    area_column: str

    def objection_for_areas(self, name: str, sampled: np.ndarray, listed: np.ndarray, is_factor: bool) -> str | None:
        """For a covariate that has one value an area in the sample."""
        areas = self.heads.areas
        own, varies = one_value_each(listed, self.heads.area, len(areas))
        if varies.any():
            if not is_factor:
                self.hold_range(name, sampled, listed, are_means=False)
            self.table.notify(
                f"'{name}' varies within areas, but has one value an area in {self.sample}. Its effect on areas is "
                "then applied to people, which can be far wrong. If it describes areas, give their values here too."
            )
            return None
        in_sample = one_value_each(sampled, self.sampled_area, len(areas))[0]
        differs = ~agree(own, in_sample)
        if not differs.any():
            return None
        if not is_factor:
            self._refuse_other_units(name, in_sample[~np.isnan(in_sample)], own[~np.isnan(in_sample)])
            self.hold_range(name, sampled, listed, are_means=True)
        where = f"{counted(int(differs.sum()), 'area')} ({areas.named(differs)})"
        fault = f"column '{name}' differs from {self.sample} in {where}"
        if agree(own, in_sample, _COARSE_ROUNDING).all():
            self.table.notify(f"{fault}, as if it was rounded. Its own values are used for the estimates.")
            return None
        self.table.notify(f"{fault}, so it is taken as their mean. If it describes areas, make the two agree.")
        return f"{self.table.name}: {fault}. Make the two agree."

    def _refuse_other_units(self, name: str, sampled: Floats, listed: Floats) -> None:
        """Means of people would not follow the sample's values along an exact line."""
        slope, intercept = np.linalg.lstsq(np.vander(sampled, 2), listed, rcond=None)[0]
        is_on_the_line = np.ptp(listed) > 0 and agree(listed, intercept + slope * sampled).all()
        if is_on_the_line and len(sampled) > _FEW_AREAS and np.abs(listed - sampled).mean() > _SLIGHT * sampled.std():
            raise InputError(
                f"{self.table.name}: column '{name}' differs from {self.sample} in its coding or its units: it is "
                f"{slope:.4g} times the value there, plus {intercept.round(9) + 0:.4g}. Code the two alike."
            )

    def objection_for_people(self, name: str, sampled: np.ndarray, listed: np.ndarray, is_factor: bool) -> str | None:
        """For a covariate that varies within the sample's areas."""
        are_means = not one_value_each(listed, self.heads.area, len(self.heads.areas))[1].any()
        if not self.heads.is_by_area and (are_means or self.table.origin.role == "population"):
            if np.isin(pd.unique(listed), sampled).all():  # these are people's values, even if all are of one kind
                are_means = False
            elif _spread_within(listed, self.heads.area) < _SLIGHT * _spread_within(sampled, self.sampled_area):
                self._refuse_repeated_means(name)
        if not is_factor:
            self.hold_range(name, sampled, listed, are_means)
        if are_means:
            return one_value_an_area(name, self.sample, self.table.name)
        codes = np.unique(sampled)
        if len(codes) == 2 and ((codes[0] < listed) & (listed < codes[1])).any():
            return f"{self._coded_otherwise(name, codes, listed)} Code the two alike, with no shares."
        return None

    def _refuse_repeated_means(self, name: str) -> None:
        if self.table.origin.role == "population":
            advice = (
                f"They are no cells, as '{name}' hardly varies within an area: they look like its means. Keep one, or "
                "choose a year with --where. For cells, give a row for each of its values."
            )
            require_one_row_each(self.table, [self.area_column], advice)

    def hold_range(self, name: str, sampled: Floats, listed: Floats, are_means: bool) -> None:
        codes = np.unique(sampled)
        slack = 1e-6 * np.ptp(codes)
        outside = (listed < codes[0] - slack) | (listed > codes[-1] + slack)
        share = self.heads.size[outside].sum() / self.heads.size.sum()
        if len(codes) == 2 and are_means:
            hold_means(self.table, name, sampled, self.sample, self.area_column)
        elif len(codes) == 2 and share > 0:
            if share * len(sampled) > _BEYOND_CHANCE or not all((listed == code).any() for code in codes):
                raise InputError(f"{self._coded_otherwise(name, codes, listed)} Code the two alike.")
            self.table.notify(f"{self._coded_otherwise(name, codes, listed)} Are they coded alike?")
        elif share > 0.5:
            extent = "wholly" if outside.all() else "mostly"
            self.table.notify(f"'{name}' lies {extent} outside its range in {self.sample}. Are the units the same?")

    def _coded_otherwise(self, name: str, codes: Floats, listed: Floats) -> str:
        found = some(f"{value:g}" for value in np.sort(pd.unique(listed)))
        return f"'{name}' is {codes[0]:g} or {codes[1]:g} in {self.sample}, but {self.table.name} has {found}."

    def notice_empty_cells(self, pairs: Mapping[str, Pair], factors: Collection[str]) -> None:
        """Respondents of a kind that the population lacks in their area, whose estimate then leaves that kind out."""
        levels = {name: pd.Index(pd.unique(sampled)) for name, (sampled, _) in pairs.items()}
        levels = {name: each for name, each in levels.items() if name in factors or len(each) <= _FEW_VALUES}
        if not levels:
            return

        def cells(area: Integers, side: int, rows: slice) -> Integers:
            cell = area[rows].astype(np.int64)
            for name, each in levels.items():
                cell = cell * (len(each) + 1) + each.get_indexer(pairs[name][side][rows])
            return cell

        sampled = cells(self.sampled_area, 0, slice(None))
        empty = pd.Index(sampled).unique()
        for rows in blocks(len(self.heads.area), 1):
            empty = empty[~empty.isin(cells(self.heads.area, 1, rows))]
        if len(empty):
            homeless = np.isin(sampled, empty)
            areas = self.heads.areas.named(np.unique(self.sampled_area[homeless]))
            self.table.notify(
                f"nobody lives in {counted(len(empty), 'cell')} of {some(levels)} from which {self.sample} has "
                f"{counted(int(homeless.sum()), 'row')}, in areas {areas}. The estimates there leave such people out. "
                "Check that no row of the population is missing."
            )
