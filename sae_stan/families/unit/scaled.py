"""The sample as Stan sees it, and the conditions under which its posterior is proper."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError, counted
from sae_stan.parts.nested_error import ErrorMixture, rank_above
from sae_stan.parts.regression import Standardised, standardise
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_ROUNDING = 1e-12  # in cross products, for each unit


@dataclass(frozen=True)
class ClusterSums:
    """The sampled clusters, in the order of their areas."""

    of_unit: Integers
    area: Integers  # each cluster's position among the sampled areas
    count: Floats  # summed weights
    means: Floats  # of (x, y)
    within_cross: Floats
    spare: int  # clusters, less the design columns that only differences between clusters inform

    def by_area(self, values: Floats) -> Floats:
        """Sums of (draw, cluster), as (draw, sampled area)."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.area, prepend=-1)), axis=1)


@dataclass(frozen=True)
class ScaledUnits:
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
    clusters: ClusterSums | None = None


@dataclass(frozen=True)
class UnitDraws:
    """Draws on the scale of `ScaledUnits`. Normal errors are a mixture of two equal components."""

    coefficients: Floats  # (draw, column)
    area_variance: Floats  # (draw, 1), as are the next three
    narrow: Floats
    wide: Floats
    p_narrow: Floats
    effects: Floats  # (draw, sampled area)
    cluster_variance: Floats | float = 0.0  # (draw, 1), if there are clusters

    def subset(self, draws: Integers | slice) -> UnitDraws:
        return replace(self, **{name: values[draws] for name, values in vars(self).items() if np.ndim(values)})

    @property
    def errors(self) -> ErrorMixture:
        return ErrorMixture(np.hstack([self.p_narrow, 1 - self.p_narrow]), np.hstack([self.narrow, self.wide]))


def scale_sample(survey: Survey[Amounts]) -> ScaledUnits:
    design = survey.design
    matrix = survey.matrix
    source = survey.sample.source
    sampled = np.flatnonzero(design.count)
    area = np.searchsorted(sampled, design.area)
    weight = design.kish_weights()
    columns = len(matrix.names)
    too_few = columns + (2 if design.cluster is None else 4)  # each flat prior on a variance costs two
    if weight.sum() <= too_few + 1e-9:
        raise InputError(
            f"{source}: {weight.sum():.3g} units (the effective number, if weighted) are too few for a proper "
            f"posterior. With {counted(columns, 'design column')}, more than {too_few} are needed."
        )
    standardised = standardise(matrix.values, matrix.names, survey.response.modelled)
    x = standardised.covariates(matrix.values)
    y = standardised.response(survey.response.modelled, matrix.values)
    area_count, area_means, within_cross = _group_moments(x, y, weight, area)

    area_level, response_varies = _variation_within(within_cross, len(y))
    if len(sampled) <= area_level + 2:
        raise InputError(
            f"{source}: too few areas for a proper posterior. {counted(len(sampled), 'area')} sampled, and more than "
            f"{area_level + 2} are needed, as {counted(area_level, 'design column')} (the intercept included) "
            "do not vary within areas."
        )
    if not response_varies:
        raise InputError(
            f"{source}: the response does not vary within areas once the covariates are allowed for, so errors "
            "cannot be told from area effects. Some areas need several units; with one row an area, use `fit area`."
        )
    spare_areas = len(sampled) - area_level
    sample = ScaledUnits(standardised, x, y, weight, sampled, area, area_count, area_means, within_cross, spare_areas)
    if design.cluster is None:
        return sample
    clusters = _cluster_sums(sample, design.cluster, design.cluster_area, source)
    # Both variances can grow together, so few clusters also fatten the tail of the areas' variance.
    return replace(sample, clusters=clusters, spare_areas=min(spare_areas, clusters.spare - 2))


def _group_moments(x: Floats, y: Floats, weight: Floats, group: Integers) -> tuple[Floats, Floats, Floats]:
    """Each group's summed weights and its means of (x, y), and the cross products about those means."""
    groups = int(group.max()) + 1
    both = np.column_stack([x, y])
    count = group_sums(weight, group, groups)
    means = group_sums(both * weight[:, None], group, groups) / count[:, None]
    both -= means[group]
    return count, means, both.T @ (both * weight[:, None])


def _variation_within(within_cross: Floats, units: int) -> tuple[int, bool]:
    """How many design columns are constant within groups, and whether the response varies there beyond the design."""
    noise = _ROUNDING * units
    design_cross = within_cross[:-1, :-1]
    design_rank = rank_above(design_cross, noise)
    return len(design_cross) - design_rank, rank_above(within_cross, noise) != design_rank


def _cluster_sums(sample: ScaledUnits, of_unit: Integers, cluster_area: Integers, source: str) -> ClusterSums:
    count, means, within_cross = _group_moments(sample.x, sample.y, sample.weight, of_unit)
    cluster_level, response_varies = _variation_within(within_cross, len(sample.y))
    if len(count) <= cluster_level + 4:
        raise InputError(
            f"{source}: too few clusters for a proper posterior. {counted(len(count), 'cluster')} sampled, and more "
            f"than {cluster_level + 4} are needed, as {counted(cluster_level, 'design column')} (the intercept "
            "included) do not vary within clusters."
        )
    if not response_varies:
        raise InputError(
            f"{source}: the response does not vary within clusters once the covariates are allowed for, so errors "
            "cannot be told from cluster effects. Keep one row a cluster, and leave out --cluster."
        )
    area = np.searchsorted(sample.sampled, cluster_area)
    return ClusterSums(of_unit, area, count, means, within_cross, len(count) - cluster_level)
