"""The laws that a unit's error can follow. Every array is (draw, 1)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.random import Generator
from scipy.special import ndtr

from sae_stan.arrays import Floats, Integers

_NODES, _WEIGHTS = hermegauss(31)
_LEAST_SHARE = 1e-5  # of its variance, that a law keeps when some is taken out


@dataclass(frozen=True)
class TwoNormals:
    """Normal errors are a mixture of two equal components."""

    narrow: Floats
    wide: Floats
    p_narrow: Floats

    def subset(self, draws: Integers | slice) -> TwoNormals:
        return TwoNormals(self.narrow[draws], self.wide[draws], self.p_narrow[draws])

    def plus_normal(self, variance: Floats | float) -> TwoNormals:
        narrow, wide = (np.maximum(each + variance, _LEAST_SHARE * each) for each in (self.narrow, self.wide))
        return TwoNormals(narrow, wide, self.p_narrow)

    @property
    def typical_sd(self) -> float:
        return float(np.sqrt(np.median(self.narrow**self.p_narrow * self.wide ** (1 - self.p_narrow))))

    def draw(self, units: int, rng: Generator) -> Floats:
        errors = rng.standard_normal((len(self.narrow), units))
        if (self.p_narrow < 1).any():
            errors *= np.where(rng.random(errors.shape) < self.p_narrow, np.sqrt(self.narrow), np.sqrt(self.wide))
        else:
            errors *= np.sqrt(self.narrow)
        return errors

    def cdf(self, errors: Floats) -> Floats:
        narrow, wide = (ndtr(errors / np.sqrt(variance)) for variance in (self.narrow, self.wide))
        return self.p_narrow * narrow + (1 - self.p_narrow) * wide


@dataclass(frozen=True)
class Johnson:
    """e = (sinh(tail z + skew) - sinh(skew)) / (cosh(skew) sinh(tail)), with z standard normal (Johnson, 1949).

    Its median is 0, and its quantiles at z = -1 and 1 lie 2 apart. It nears the standard normal as `tail` nears 0.
    """

    tail: Floats
    skew: Floats
    added: Floats  # the variance of a normal that is added to it, which only `draw` and `cdf` allow for

    def subset(self, draws: Integers | slice) -> Johnson:
        return Johnson(self.tail[draws], self.skew[draws], self.added[draws])

    def plus_normal(self, variance: Floats | float) -> Johnson:
        return replace(self, added=self.added + variance)

    @property
    def typical_sd(self) -> float:
        return float(np.sqrt(1 + np.median(self.added)))

    @property
    def mean(self) -> Floats:
        return np.expm1(self.tail**2 / 2) * np.sinh(self.skew) / self._stretch

    @property
    def variance(self) -> Floats:
        return np.expm1(self.tail**2) * (np.exp(self.tail**2) * np.cosh(2 * self.skew) + 1) / (2 * self._stretch**2)

    def draw(self, units: int, rng: Generator) -> Floats:
        # In place, as this is much of the work of simulating a census.
        errors = rng.standard_normal((len(self.tail), units))
        errors *= self.tail
        errors += self.skew
        np.sinh(errors, out=errors)
        errors -= np.sinh(self.skew)
        errors /= self._stretch
        if self.added.any():
            errors += np.sqrt(self.added) * rng.standard_normal(errors.shape)
        return errors

    def log_density(self, errors: Floats) -> Floats:
        stretched = np.sinh(self.skew) + self._stretch * errors
        slope = self._stretch / self.tail / np.hypot(1, stretched)
        return np.log(slope) - 0.5 * (self._score(errors) ** 2 + np.log(2 * np.pi))

    def cdf(self, errors: Floats) -> Floats:
        """By Gauss-Hermite quadrature over the added normal. A small negative variance narrows the law instead."""
        narrowed = errors / np.sqrt(np.clip(1 + self.added, _LEAST_SHARE, 1))
        shifted = narrowed - np.sqrt(np.maximum(self.added, 0)) * _NODES[:, None, None]
        return np.tensordot(_WEIGHTS / _WEIGHTS.sum(), ndtr(self._score(shifted)), 1)

    @property
    def _stretch(self) -> Floats:
        return np.cosh(self.skew) * np.sinh(self.tail)

    def _score(self, errors: Floats) -> Floats:
        return (np.arcsinh(np.sinh(self.skew) + self._stretch * errors) - self.skew) / self.tail
