"""The scales on which direct estimates can be modelled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from sae_stan.arrays import Floats, Mask
from sae_stan.errors import InputError
from sae_stan.families.area.spec import TRANSFORMS
from sae_stan.results.layout import Quantity
from sae_stan.tables.table import Table

_ZERO_ADVICE = (
    "--transform {} cannot take a rate of exactly 0{}. Do not empty it, which biases the rest: use --transform "
    "arcsine with --smooth-variances, or `sae-stan fit prevalence`."
)


@dataclass(frozen=True)
class Transform:
    name: str | None
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `forward`: gives delta-method variances
    lower: float | None = None
    upper: float | None = None
    is_bounded: bool = False  # whether `back` keeps to the range, so that every moment exists

    @property
    def quantity(self) -> Quantity:
        return Quantity("mean", lower=self.lower, upper=self.upper)

    def takes(self, values: Floats) -> Mask:
        with np.errstate(all="ignore"):
            return np.isfinite(self.forward(values))

    def require_in_range(self, table: Table, estimates: Floats, column: str, area: str) -> None:
        if self.lower is None:
            return
        if self.upper is None:
            advice = "--transform log needs values above zero."
        elif self.upper == 1:
            advice = f"--transform {self.name} needs rates between 0 and 1; for per cents, pass --percent."
        else:
            advice = "--percent needs rates between 0 and 100."
        outside = (estimates < self.lower) | (estimates > (self.upper or np.inf))
        table.refuse(outside, column, "is out of range", advice, area=area)
        if self.upper is not None:
            advice = _ZERO_ADVICE.format(self.name, f" or {self.upper:g}" if self.is_bounded else "")
        table.refuse(~self.takes(estimates), column, "is out of range", advice, area=area)
        if self.upper == 100 and estimates.max() <= 1:
            table.notify(
                f"--percent was given, but '{column}' never passes 1. If it holds shares, leave --percent out."
            )


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):  # a horseshoe's unsampled area has draws that large
        return np.exp(values)


def _arcsine_slope(rate: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return 0.5 / np.sqrt(rate * (1 - rate))


_TRANSFORMS = {
    None: Transform(None, np.asarray, np.asarray, np.ones_like),
    "log": Transform("log", np.log, _exp, np.reciprocal, 0),
    "logit": Transform("logit", logit, expit, lambda rate: 1 / (rate * (1 - rate)), 0, 1, is_bounded=True),
    "arcsine": Transform(
        "arcsine",
        lambda rate: np.arcsin(np.sqrt(rate)),
        lambda angle: np.sin(np.clip(angle, 0, np.pi / 2)) ** 2,
        _arcsine_slope,
        0,
        1,
        is_bounded=True,
    ),
}


def find_transform(name: str | None, percent: bool = False) -> Transform:
    if name not in _TRANSFORMS:
        raise InputError(f"--transform must be {' or '.join(TRANSFORMS)}, not '{name}'.")
    plain = _TRANSFORMS[name]
    if not percent:
        return plain
    if not plain.is_bounded:
        return replace(plain, lower=0, upper=100)
    return replace(
        plain,
        forward=lambda rate: plain.forward(rate / 100),
        back=lambda modelled: 100 * plain.back(modelled),
        slope=lambda rate: plain.slope(rate / 100) / 100,
        upper=100,
    )
