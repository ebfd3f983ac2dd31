"""The log likelihood as Stan sees it: a polynomial through exact values, within the box."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit

from sae_stan.arrays import Floats
from sae_stan.families.area.space_time.box import Box
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel
from sae_stan.families.area.space_time.polynomial import interpolate, nodes

TOLERANCE = 0.02  # in log likelihood
_BEYOND = 0.05


class LikelihoodTable:
    """The polynomial's variables are log((v - left) / (right - v)), scaled to [-1, 1], for each variance or share v.

    `left` and `right` lie a little beyond v's range. That is a log scale where the likelihood needs one, and a plain
    scale near zero, where the likelihood levels off.
    """

    def __init__(self, panel: Panel, box: Box, tolerance: float = TOLERANCE) -> None:
        self._box = box
        self._power = np.where(panel.is_tau, 2, 1)
        self._left = -_BEYOND * box.mode**self._power
        self._right = np.where(panel.is_tau, 100 * box.upper**2, 1 + _BEYOND * (1 - box.mode))
        self._centre = (self._warp(box.upper) + self._warp(box.lower)) / 2
        self._radius = (self._warp(box.upper) - self._warp(box.lower)) / 2
        self._at_mode = Conditional(panel, box.mode).log_likelihood

        def exact(position: Floats) -> float:
            return Conditional(panel, self._values_at(position)).log_likelihood - self._at_mode

        self.polynomial = interpolate(exact, len(box.mode), tolerance)

    def __call__(self, values: Floats) -> Floats:
        """The tabulated log likelihood for each row of parameters."""
        return self._at_mode + self.polynomial((self._warp(values) - self._centre) / self._radius)

    def stan_data(self) -> dict[str, Any]:
        degrees = self.polynomial.degrees
        return {
            "box_lower": self._box.lower,
            "box_upper": self._box.upper,
            "left": self._left,
            "right": self._right,
            "centre": self._centre,
            "radius": self._radius,
            "terms": len(degrees),
            "most_degree": int(degrees.max()),
            "node": nodes()[: degrees.max()],
            "basis_row": degrees.T + 1,
            "coefficient": self.polynomial.coefficients,
        }

    def _warp(self, values: Floats) -> Floats:
        return np.log((values**self._power - self._left) / (self._right - values**self._power))

    def _values_at(self, position: Floats) -> Floats:
        powers = self._left + (self._right - self._left) * expit(self._centre + self._radius * position)
        return (powers.clip(0) ** (1 / self._power)).clip(self._box.lower, self._box.upper)
