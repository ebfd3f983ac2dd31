"""The scales on which direct estimates can be modelled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class Transform:
    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `forward`: gives delta-method variances
    lower: float | None = None
    upper: float | None = None
    advice: str = ""

    def require_in_range(self, table: Table, estimates: Floats, column: str, area: str) -> None:
        if self.lower is not None:
            outside = (estimates <= self.lower) | (estimates >= (self.upper or np.inf))
            table.refuse(outside, column, "is out of range", self.advice, area=area)


def _exp(values: Floats) -> Floats:
    with np.errstate(over="ignore"):  # a horseshoe's unsampled area has draws that large
        return np.exp(values)


_TRANSFORMS = {
    None: Transform(np.asarray, np.asarray, np.ones_like),
    "log": Transform(np.log, _exp, np.reciprocal, 0, None, "--transform log needs values above zero."),
    "logit": Transform(
        logit,
        expit,
        lambda rate: 1 / (rate * (1 - rate)),
        0,
        1,
        "--transform logit needs rates strictly between 0 and 1; divide per cents, and their errors, by 100.",
    ),
}


def find_transform(name: str | None) -> Transform:
    if name not in _TRANSFORMS:
        raise InputError(f"--transform must be logit or log, not '{name}'.")
    return _TRANSFORMS[name]
