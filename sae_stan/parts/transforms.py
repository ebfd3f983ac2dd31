"""The scales on which a response can be modelled, and the way back to the user's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from sae_stan.arrays import Floats, Mask


@dataclass(frozen=True)
class Transform:
    """g(y) = y. The others change `forward`, `back` and `slope`."""

    name: str | None = None
    lower: float | None = None  # the range of y
    upper: float | None = None
    is_bounded: bool = False  # whether `back` keeps to the range, so that every moment exists

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper

    def forward(self, values: Floats) -> Floats:
        return values

    def back(self, modelled: Floats) -> Floats:
        return np.clip(modelled, self.lower, self.upper) if self.is_bounded else modelled

    def slope(self, values: Floats) -> Floats:
        """g'(y), which takes an error to the modelled scale. Dividing by it takes one back."""
        return np.ones_like(values)

    def takes(self, values: Floats) -> Mask:
        with np.errstate(all="ignore"):
            return np.isfinite(self.forward(values))


@dataclass(frozen=True)
class BoxCox(Transform):
    """g(y) = ((y + shift)^power - 1) / power, which is the log at 0."""

    power: float = 0.0
    shift: float = 0.0

    def forward(self, values: Floats) -> Floats:
        return special.boxcox(values + self.shift, self.power) if self.power else np.log(values + self.shift)

    def back(self, modelled: Floats) -> Floats:
        ends = self.forward(np.array(self.bounds)) if self.is_bounded else (-np.inf, np.inf)
        # In place, as this is most of the work of simulating a census.
        values = np.asarray(np.clip(modelled, *ends))
        if self.power:
            values *= self.power
            np.log1p(values, out=values)
            values /= self.power
        with np.errstate(over="ignore"):  # a horseshoe's unsampled area has draws that large
            np.exp(values, out=values)
        values -= self.shift
        return np.clip(values, self.lower, self.upper, out=values) if self.is_bounded else values

    def slope(self, values: Floats) -> Floats:
        return (values + self.shift) ** (self.power - 1)


@dataclass(frozen=True)
class Logit(Transform):
    upper: float = 1  # 100 for per cents

    def forward(self, values: Floats) -> Floats:
        return special.logit(values / self.upper)

    def back(self, modelled: Floats) -> Floats:
        return self.upper * special.expit(modelled)

    def slope(self, values: Floats) -> Floats:
        return self.upper / (values * (self.upper - values))


@dataclass(frozen=True)
class Arcsine(Transform):
    """g(y) = asin(sqrt(rate))."""

    upper: float = 1

    def forward(self, values: Floats) -> Floats:
        return np.arcsin(np.sqrt(values / self.upper))

    def back(self, modelled: Floats) -> Floats:
        return self.upper * np.sin(np.clip(modelled, 0, np.pi / 2)) ** 2

    def slope(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return 0.5 / np.sqrt(values * (self.upper - values))


def find_transform(name: str | None, percent: bool = False) -> Transform:
    """For direct estimates."""
    if name in ("logit", "arcsine"):
        return (Logit if name == "logit" else Arcsine)(name, 0, 100 if percent else 1, is_bounded=True)
    upper = 100 if percent else None
    return BoxCox(name, 0, upper) if name == "log" else Transform(None, 0 if percent else None, upper)
