"""Draws of every area's law of the modelled response, in the one form that all the unit models fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.families.unit.errors import Johnson, TwoNormals


@dataclass(frozen=True)
class AreaLaws:
    """g(y) = effect_i + slope_i x'beta + spread_i (u_ik + e), where u_ik is normal."""

    coefficients: Floats  # (draw, column)
    effects: Floats  # (draw, area), for every area of the population
    errors: TwoNormals | Johnson
    cluster_variance: Floats  # (draw, 1)
    # Gives u as (draw, cluster), for some draws and some of the sample's clusters. A cluster of -1 gets a fresh one.
    cluster_effects: Callable[[Integers | slice, Integers, Generator], Floats] | None = None
    slope: Floats | None = None  # (draw, area); None where it is 1 in every area, and likewise the spread
    spread: Floats | None = None

    def __len__(self) -> int:
        return len(self.effects)

    def errors_among(self, named_clusters: bool) -> TwoNormals | Johnson:
        """Where the clusters are not named, each unit is taken to have one to itself."""
        return self.errors if named_clusters else self.errors.plus_normal(self.cluster_variance)

    def respond(self, draws: Integers | slice, x: Floats, area: Integers, errors: Floats | None = None) -> Floats:
        """(draw, row), where `errors` holds u + e and is overwritten. `area` has one entry, or one a row."""

        def of_areas(values: Floats) -> Floats:
            return values[draws][:, area]

        values = self.coefficients[draws] @ x.T
        if self.slope is not None:
            values *= of_areas(self.slope)
        values += of_areas(self.effects)
        if errors is not None:
            if self.spread is not None:
                errors *= of_areas(self.spread)
            values += errors
        return values

    def typical_steps(self) -> Floats:
        """For each area, the change in x'beta that usually moves g(y) by one spread."""
        if self.slope is None or self.spread is None:
            return np.ones(self.effects.shape[1])
        return np.median(self.spread, axis=0) / np.median(np.abs(self.slope), axis=0)
