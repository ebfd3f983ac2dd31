"""Put a regression with a flat prior on a scale that suits the sampler, and map it back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.tables.matrix import INTERCEPT


@dataclass(frozen=True)
class Standardised:
    """Stan sees orthogonal covariates of unit variance, and least-squares residuals of unit variance.

    A flat prior on the coefficients makes this an exact change of variables.
    """

    centre: Floats  # taken from each column, in proportion to the intercept
    intercept: int
    rotation: Floats
    offset: float  # of the response
    least_squares: Floats  # on the rotated covariates
    scale: float

    def covariates(self, matrix: Floats) -> Floats:
        return (matrix - np.outer(matrix[:, self.intercept], self.centre)) @ self.rotation

    def baseline(self, matrix: Floats) -> Floats:
        """The least-squares fit at these rows of the design."""
        return self.offset * matrix[:, self.intercept] + self.covariates(matrix) @ self.least_squares

    def response(self, values: Floats, matrix: Floats) -> Floats:
        return (values - self.baseline(matrix)) / self.scale

    def coefficients(self, rotated: Floats) -> Floats:
        """Draws of the coefficients on the user's scale."""
        coefficients = (self.least_squares + self.scale * rotated) @ self.rotation.T
        coefficients[:, self.intercept] += self.offset - coefficients @ self.centre
        return coefficients


def standardise(matrix: Floats, names: Sequence[str], response: Floats, scale: float | None = None) -> Standardised:
    """`scale` replaces the residual SD, for models that know a better unit."""
    centre = np.zeros(matrix.shape[1])
    offset = 0.0
    intercept = 0
    if INTERCEPT in names:
        intercept = list(names).index(INTERCEPT)
        centre = matrix.mean(axis=0)
        offset = float(response.mean())
        centre[intercept] = 0
    centred = matrix - centre
    lengths = np.linalg.norm(centred, axis=0)
    root = np.linalg.qr(centred / lengths, mode="r")
    rotation = np.linalg.inv(root * np.sign(np.diag(root))[:, None]) / lengths[:, None] * np.sqrt(len(matrix))
    rotated = centred @ rotation
    least_squares = rotated.T @ (response - offset) / len(matrix)
    if scale is None:
        scale = float(np.sqrt(np.mean((response - offset - rotated @ least_squares) ** 2)))
        if scale <= 1e-9 * response.std():
            raise InputError("The covariates reproduce the response exactly. Is one of them the response itself?")
    return Standardised(centre, intercept, rotation, offset, least_squares, scale)


def coefficient_units(matrix: Floats, response: Floats) -> Floats:
    """Roughly how far each coefficient must move to matter. A plain program samples them in these units."""
    return response.std() / np.sqrt(np.nanmean(matrix**2, axis=0))
