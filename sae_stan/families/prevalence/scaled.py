"""The sample as Stan sees it: scaled columns, and weighted counts in cells."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError
from sae_stan.families.prevalence.rows import Predictor, Rows, distinct, split_columns
from sae_stan.families.prevalence.varying import Varying
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.records import Survey

FIXED_SD = np.array([5.0, 2.5])  # the priors of the intercept and of the slopes
_MOST_PATTERN_CELLS = 100_000_000


@dataclass(frozen=True)
class Scaling:
    """A slope's prior is for the range of a two-valued column, and for two SDs of any other."""

    centre: Floats
    scale: Floats

    def apply(self, rows: Rows) -> Rows:
        return replace(rows, x=(rows.x - self.centre) / self.scale)

    def coefficients(self, scaled: Floats) -> Floats:
        """Draws of beta on the user's scale."""
        coefficients = scaled[:, : len(self.scale)] / self.scale
        coefficients[:, 0] -= coefficients @ self.centre
        return coefficients


@dataclass(frozen=True)
class ScaledOutcomes:
    """A group is a cluster or, where there are none, an area. A cell is one pattern of covariates in one group."""

    scaling: Scaling
    varying: Varying
    sampled: Integers  # the areas that have a sample. The arrays below number those alone.
    rows: Predictor
    weight: Floats  # (row,): the power of its likelihood
    group: Integers  # (row,)
    cell: Integers  # (row,)
    cells: Predictor
    cell_group: Integers
    successes: Floats  # (cell,), weighted
    trials: Floats
    group_area: Integers
    clustered: bool
    column_sd: Integers  # each column's prior SD, as a position in (FIXED_SD, areas' SD, each factor's SD)
    sd_count: int

    @property
    def stan_data(self) -> dict[str, Any]:
        cells = self.cells
        data = {
            "Q": len(self.column_sd),
            "S": self.sd_count,
            "M": len(self.sampled),
            "R": cells.pattern_x.shape[0],
            "N": len(self.trials),
            "pattern_x": cells.pattern_x.toarray(),
            "area_x": cells.area_x.toarray(),
            "pattern": cells.pattern + 1,
            "group": self.cell_group + 1,
            "trials": self.trials,
            "pattern_successes": np.bincount(cells.pattern, self.successes),
            "group_successes": np.bincount(self.cell_group, self.successes),
            "fixed_sd": FIXED_SD,
            "column_sd": self.column_sd + 1,
        }
        return data | ({"G": len(self.group_area), "cluster_area": self.group_area + 1} if self.clustered else {})


def scale_sample(survey: Survey[Outcomes], varying: Varying) -> ScaledOutcomes:
    outcomes = survey.response
    scaling = _scaling(survey.sample.x, outcomes.trials)
    sampled, area = np.unique(survey.design.area, return_inverse=True)
    rows = split_columns(scaling.apply(Rows(survey.sample.x, varying.of_sample, area)), len(sampled), varying.sampled)
    patterns, columns = rows.pattern_x.shape
    if patterns * columns > _MOST_PATTERN_CELLS:
        raise InputError(
            f"The sample has {patterns:,} patterns of covariates and {columns:,} columns and levels, and the limit of "
            f"their product is {_MOST_PATTERN_CELLS:,}. Round the continuous covariates, or put them in bands."
        )
    weight = survey.design.kish_weights()
    group = area if survey.design.cluster is None else survey.design.cluster
    first, cell = distinct(group, rows.pattern)
    slopes = np.ones(len(scaling.scale) - 1, dtype=int)
    return ScaledOutcomes(
        scaling=scaling,
        varying=varying,
        sampled=sampled,
        rows=rows,
        weight=weight,
        group=group,
        cell=cell,
        cells=rows.take(first),
        cell_group=group[first],
        successes=group_sums(weight * outcomes.successes, cell, len(first)),
        trials=group_sums(weight * outcomes.trials, cell, len(first)),
        group_area=area[distinct(group)[0]],
        clustered=survey.design.cluster is not None,
        column_sd=np.concatenate([[0], slopes, len(FIXED_SD) + 1 + varying.factor[: varying.sampled]]),
        sd_count=1 + len(varying.names) + (survey.design.cluster is not None),
    )


def _scaling(x: Floats, trials: Floats) -> Scaling:
    centre = np.average(x, axis=0, weights=trials)
    sd = np.sqrt(np.average((x - centre) ** 2, axis=0, weights=trials))
    two_valued = ((x == x.min(axis=0)) | (x == x.max(axis=0))).all(axis=0)
    scale = np.where(two_valued, np.ptp(x, axis=0), 2 * sd)
    centre[0] = 0  # the intercept stays as it is
    scale[0] = 1
    return Scaling(centre, scale)
