"""The samples as Stan sees them: standardised, with adjusted weights, and summed by area."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.errors import InputError, counted
from sae_stan.parts.nested_error import rank_above
from sae_stan.parts.regression import Standardised, standardise
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Sample, Survey

_FEWEST_DF = 4  # with more, the error variance has a mean and an SD
_MOST_CROSS_CELLS = 50_000_000


@dataclass(frozen=True)
class Units:
    values: Floats  # z = (x, y), where x[0] = 1
    weight: Floats  # adjusted
    area: Integers  # each unit's position among the sampled areas
    areas: int

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.area, minlength=self.areas).astype(float)

    @cached_property
    def totals(self) -> Floats:
        """(area, column): the sum of w z. The first column is the effective sample size."""
        return group_sums(self.values * self.weight[:, None], self.area, self.areas)

    @cached_property
    def cross(self) -> Floats:
        return self.values.T @ (self.values * self.weight[:, None])

    @cached_property
    def area_cross(self) -> Floats:
        """(area, column, column): the sum of w z z'."""
        columns = self.values.shape[1]
        if self.areas * columns**2 > _MOST_CROSS_CELLS:
            raise InputError(
                f"{self.areas:,} areas and {columns - 1} design columns are too many for a discount in each area. "
                "Drop covariates, or use --model shift."
            )
        ordered = (self.values * np.sqrt(self.weight)[:, None])[np.argsort(self.area, kind="stable")]
        return np.array([rows.T @ rows for rows in np.split(ordered, np.cumsum(self.count[:-1]).astype(int))])


@dataclass(frozen=True)
class Scaled:
    standardised: Standardised
    columns: Mask  # the design columns in the model of the response
    sampled: Integers  # positions of the sampled areas among all areas
    survey: Units
    nonprob: Units  # empty where the model leaves it out

    @property
    def baseline(self) -> Floats:
        """The coefficients of the centred fit that was taken out of y."""
        return self.standardised.least_squares / self.standardised.scale

    @cached_property
    def both(self) -> Units:
        """The survey's units, then the others."""
        values, weight, area = (
            np.concatenate([getattr(self.survey, name), getattr(self.nonprob, name)])
            for name in ("values", "weight", "area")
        )
        return Units(values, weight, area, len(self.sampled))

    @cached_property
    def within_cross(self) -> Floats:
        totals = self.survey.totals + self.nonprob.totals
        return self.survey.cross + self.nonprob.cross - totals.T @ (totals / totals[:, :1])

    @property
    def spare_areas(self) -> int:
        """Sampled areas, less the design columns that only differences between areas inform."""
        return len(self.sampled) - int(self.columns.sum()) + self.rank(self.within_cross[:-1, :-1])

    def rank(self, cross: Floats) -> int:
        return rank_above(cross, 1e-11 * (self.survey.cross + self.nonprob.cross).max())


def scale_samples(samples: Survey[Amounts], nonprob: Sample[Amounts] | None, exponents: bool) -> Scaled:
    """With weights as `exponents`, the model holds only the columns whose area means are known."""
    survey = samples.sample
    matrix = samples.matrix
    columns = samples.population.known if exponents else np.ones(len(matrix.names), dtype=bool)
    sampled = np.unique(np.concatenate([each.design.area for each in (survey, nonprob) if each]))
    standardised = standardise(survey.x[:, columns], np.array(matrix.names)[columns].tolist(), survey.response.modelled)

    def as_units(sample: Sample[Amounts] | None) -> Units:
        if sample is None:
            return Units(np.empty((0, columns.sum() + 1)), np.empty(0), np.empty(0, dtype=int), len(sampled))
        x = sample.x[:, columns]
        area = np.searchsorted(sampled, sample.design.area)
        values = np.column_stack([standardised.covariates(x), standardised.response(sample.response.modelled, x)])
        return Units(values, sample.design.effective_weights(), area, len(sampled))

    scaled = Scaled(standardised, columns, sampled, as_units(survey), as_units(nonprob))
    units = scaled.survey.weight.sum() if exponents else len(survey.response.modelled)
    needed = columns.sum() + _FEWEST_DF
    if units <= needed + 1e-9:
        raise InputError(
            f"{matrix.source}: {units:.3g} {'effective ' * exponents}units are too few. With "
            f"{counted(int(columns.sum()), 'design column')}, more than {needed} are needed."
        )
    if scaled.rank(scaled.within_cross) == scaled.rank(scaled.within_cross[:-1, :-1]):
        raise InputError(
            f"{matrix.source}: '{matrix.formula.response}' does not vary within areas once the covariates are allowed "
            "for, so errors cannot be told from area effects. With one row an area, use `fit area`."
        )
    return scaled
