"""The sample as Stan sees it, and the conditions under which its posterior is proper."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError, counted
from sae_stan.families.shared.nested_error import rank_above
from sae_stan.families.shared.regression import Standardised, standardise
from sae_stan.families.shared.weights import kish_weights
from sae_stan.families.unit.survey_data import SurveyData


@dataclass(frozen=True)
class ScaledSample:
    standardised: Standardised
    x: Floats
    y: Floats
    weight: Floats
    sampled: Integers  # positions of the sampled areas among all areas
    area: Integers  # each unit's position in `sampled`
    area_count: Floats  # summed weights
    area_means: Floats  # of (x, y)
    within_cross: Floats
    spare_areas: int  # sampled areas, less the design columns that only differences between areas inform


@dataclass(frozen=True)
class UnitDraws:
    """Draws on the scale of `ScaledSample`. Normal errors are a mixture of two equal components."""

    coefficients: Floats  # (draw, column)
    area_variance: Floats  # (draw, 1), as are the next three
    narrow: Floats
    wide: Floats
    p_narrow: Floats
    effects: Floats  # (draw, sampled area)

    def subset(self, draws: Integers | slice) -> UnitDraws:
        return UnitDraws(**{name: values[draws] for name, values in vars(self).items()})

    def log_density(self, error: Floats, extra_variance: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The joint log density of (draw, unit) errors with the narrow, and with the wide component."""
        narrow = self.narrow + extra_variance
        wide = self.wide + extra_variance
        squares = error * error
        with np.errstate(divide="ignore"):
            log_p = np.log(self.p_narrow)
            log_q = np.log1p(-self.p_narrow)
        return (
            log_p - 0.5 * np.log(2 * np.pi * narrow) - squares * (0.5 / narrow),
            log_q - 0.5 * np.log(2 * np.pi * wide) - squares * (0.5 / wide),
        )


def scale_sample(survey: SurveyData) -> ScaledSample:
    design = survey.design
    source = survey.design.source
    sampled = np.flatnonzero(survey.count)
    area = np.searchsorted(sampled, survey.area)
    weight = kish_weights(survey.survey_weight, area, len(sampled))
    columns = len(design.names)
    if weight.sum() <= columns + 2 + 1e-9:
        raise InputError(
            f"{source}: {weight.sum():.3g} units (the effective number, if weighted) are too few for a proper "
            f"posterior. With {counted(columns, 'design column')}, more than {columns + 2} are needed."
        )
    standardised = standardise(design.matrix, design.names, survey.response)
    x = standardised.covariates(design.matrix)
    y = standardised.response(survey.response, design.matrix)
    both = np.column_stack([x, y])
    area_count = group_sums(weight, area, len(sampled))
    area_means = group_sums(both * weight[:, None], area, len(sampled)) / area_count[:, None]
    both -= area_means[area]
    within_cross = both.T @ (both * weight[:, None])

    noise = 1e-12 * len(y)
    within_rank = rank_above(within_cross[:-1, :-1], noise)
    area_level = columns - within_rank
    if len(sampled) <= area_level + 2:
        raise InputError(
            f"{source}: too few areas for a proper posterior. {counted(len(sampled), 'area')} sampled, and more than "
            f"{area_level + 2} are needed, as {counted(area_level, 'design column')} (the intercept included) "
            "do not vary within areas."
        )
    if rank_above(within_cross, noise) == within_rank:
        raise InputError(
            f"{source}: the response does not vary within areas once the covariates are allowed for, so errors "
            "cannot be told from area effects. Some areas need several units; with one row an area, use `fit area`."
        )
    spare_areas = len(sampled) - area_level
    return ScaledSample(standardised, x, y, weight, sampled, area, area_count, area_means, within_cross, spare_areas)
