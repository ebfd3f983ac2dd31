"""The estimates as Stan sees them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.parts.regression import Standardised, standardise
from sae_stan.survey.published import DirectEstimates

FEWEST_FOR_OWN_SCALES = 8  # estimates from one source


@dataclass(frozen=True)
class ScaledEstimates:
    """An area's estimates lie in layers: its first, its second and so on. Areas with more come first."""

    standardised: Standardised
    sampled: Integers  # positions of the areas with data among all areas
    x: Floats  # (sampled area, column)
    y: Floats  # (row,), as are the rest
    variance: Floats
    area: Integers  # position in `sampled`
    depth: Integers  # its layer
    offset: Integers  # position among the offsets, from 1; 0 for none
    group: Integers  # of sources that share their scales

    @cached_property
    def layer_size(self) -> Integers:
        return np.bincount(self.depth)

    @cached_property
    def in_layers(self) -> Integers:
        """The rows in Stan's order: layer by layer, and within each by area."""
        return np.lexsort((self.area, self.depth))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.layer_size), len(self.sampled)

    def stacked(self, values: Floats, fill: float) -> Floats:
        """Values (draw, row in Stan's order) as (layer, draw, sampled area)."""
        stacked = np.empty((len(self.layer_size), len(values), len(self.sampled)))
        for layer, stop in enumerate(np.cumsum(self.layer_size)):
            size = self.layer_size[layer]
            stacked[layer, :, :size] = values[:, stop - size : stop]
            stacked[layer, :, size:] = fill
        return stacked


def scale_estimates(direct: DirectEstimates, source_group: Integers) -> ScaledEstimates:
    modelled = direct.transform.forward(direct.estimate)
    design = direct.covariates[direct.area]
    standardised = standardise(design, direct.coefficient_names, modelled, scale=float(modelled.std(ddof=1)))
    count = np.bincount(direct.area)
    ranked = np.argsort(-count, kind="stable")
    sampled = ranked[: np.count_nonzero(count)]
    area = np.argsort(ranked)[direct.area]
    order = np.argsort(area, kind="stable")
    depth = np.empty_like(area)
    depth[order] = np.arange(len(area)) - (np.cumsum(count[sampled]) - count[sampled])[area[order]]
    return ScaledEstimates(
        standardised=standardised,
        sampled=sampled,
        x=standardised.covariates(direct.covariates[sampled]),
        y=standardised.response(modelled, design),
        variance=direct.variance * (1 / standardised.scale) ** 2,
        area=area,
        depth=depth,
        offset=direct.source * direct.has_reference,
        group=source_group[direct.source],
    )


def group_sources(direct: DirectEstimates) -> Integers:
    """Number the sources that get scales of their own. Small ones could not fix theirs, and so share."""
    rows = np.bincount(direct.source, minlength=len(direct.sources))
    shares = rows < FEWEST_FOR_OWN_SCALES
    if shares.any() and not shares.all() and rows[shares].sum() < FEWEST_FOR_OWN_SCALES:
        shares[np.where(shares, np.inf, rows).argmin()] = True
    return np.unique(np.where(shares, -1, np.arange(len(rows))), return_inverse=True)[1]
