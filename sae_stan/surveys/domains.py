"""The rows that enter the estimates, and each area's weighted mean of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sae_stan.arrays import Floats, Integers, group_sums


@dataclass(frozen=True)
class Domains:
    """A domain is an area, or an area in one period. The arrays have an entry for each row in a domain."""

    count: int
    row: Integers  # position in the whole sample
    domain: Integers
    response: Floats
    weight: Floats

    def sums(self, values: Floats) -> Floats:
        return group_sums(values, self.domain, self.count)

    @cached_property
    def n(self) -> Integers:
        return np.bincount(self.domain, minlength=self.count)

    @cached_property
    def total_weight(self) -> Floats:
        """NaN for a domain with no rows, and so is everything that is divided by it."""
        return np.where(self.n > 0, self.sums(self.weight), np.nan)

    @cached_property
    def estimate(self) -> Floats:
        """The Hajek mean, sum(w y) / sum(w). It is measured from one of the values, so a constant comes out exact."""
        origin = np.zeros(self.count)
        origin[self.domain] = self.response
        return origin + self.sums(self.weight * (self.response - origin[self.domain])) / self.total_weight

    @cached_property
    def residual(self) -> Floats:
        return self.response - self.estimate[self.domain]

    @cached_property
    def unit_variance(self) -> Floats:
        """s^2: the weighted variance of the response, times n / (n - 1). It is 0 for a single row."""
        return self.sums(self.weight * self.residual**2) / self.total_weight * self.n / np.maximum(self.n - 1, 1)
