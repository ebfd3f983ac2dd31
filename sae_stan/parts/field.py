"""The spatial effects: an intrinsic conditional autoregression (ICAR) over the graph of neighbours.

In each connected component the field sums to zero, and is scaled so that the geometric mean of its variances is 1. On
an island it is standard normal (Freni-Sterrantino, Ventrucci and Rue, 2018).

The field's precision Q is singular, and banded once the areas are put in a good order. Adding 1 at one "pinned" area of
each component makes it positive definite, so that a banded Cholesky factor exists. A 2 x 2 system for each component
then both takes the pin off and imposes the zero sum. With K the pinned precision, and B a component's columns of ones
and of its pin, the covariance is

    S = K^-1 - K^-1 B (B' K^-1 B - diag(0, 1))^-1 B' K^-1.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack
from scipy.sparse import csgraph

from sae_stan.arrays import Floats
from sae_stan.geography.neighbours import Neighbours

_SMALLEST_BLOCK = 32


class Field:
    """The prior. Its arrays are in `order`, which keeps each component together and neighbours close."""

    def __init__(self, neighbours: Neighbours) -> None:
        banded_order = csgraph.reverse_cuthill_mckee(neighbours.adjacency, symmetric_mode=True)
        self.order = banded_order[np.argsort(neighbours.component[banded_order], kind="stable")]
        self.place = np.argsort(self.order)
        self.component = neighbours.component[self.order]
        self.is_island = neighbours.is_island[self.order]
        sizes = np.bincount(self.component)
        self.starts = np.cumsum(sizes) - sizes
        self.pin = np.zeros(neighbours.areas)
        self.pin[self.starts] = 1  # on an island the pin stays, as its prior
        self.first, self.second = np.sort(self.place[neighbours.pairs], axis=1).T

        # LAPACK's storage: row d holds the d-th diagonal below the main one.
        self.band = np.zeros(((self.second - self.first).max() + 1, neighbours.areas), order="F")
        self.band[0] = np.diff(neighbours.adjacency.indptr)[self.order]
        self.band[self.second - self.first, self.first] = -1
        unscaled_variances = self.given(np.zeros(neighbours.areas)).variances()[self.order]
        self.scaling = np.exp(self.totals(np.log(unscaled_variances)) / sizes)[self.component]
        self.band *= self.scaling
        self.pair_weight = self.scaling[self.first]

    def plain_data(self) -> dict[str, object]:
        """The graph as a plain Stan program takes it, with the areas in their own order."""
        component = self.component[self.place]
        members = component == np.arange(len(self.starts))[:, None]
        return {
            "E": len(self.first),
            "pair": self.order[[self.first, self.second]] + 1,
            "C": len(members),
            "component": component + 1,
            "averaging_areas": members / members.sum(axis=1, keepdims=True),
            "has_neighbours": 1.0 - self.is_island[self.place],
            "field_scale": np.sqrt(self.scaling[self.place]),
        }

    def totals(self, values: Floats) -> Floats:
        """Sums of rows within each component."""
        return np.add.reduceat(values, self.starts)

    def given(self, data_precision: Floats) -> FieldGivenData:
        return FieldGivenData(self, data_precision[self.order])


class FieldGivenData:
    """The field once the data add their precision to each area's. Methods take and give areas in their own order."""

    def __init__(self, field: Field, data_precision: Floats) -> None:
        self._field = field
        self._data_precision = data_precision
        band = field.band.copy(order="F")
        band[0] += field.pin + data_precision
        self._root, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)  # L, with K = L L'
        if failed:
            raise np.linalg.LinAlgError("the field's precision is not positive definite")
        self._border = self._forward(np.column_stack([np.ones(len(field.pin)), field.pin]))  # L^-1 B
        self._border[field.is_island] = 0
        corner = field.totals(self._border[:, :, None] * self._border[:, None, :]) - np.diag([0, 1])
        corner[field.is_island[field.starts]] = np.diag([1, -1])
        self._corner_inverse = np.linalg.inv(corner)
        self.log_determinant = 2 * np.log(self._root[0]).sum() + np.log(-np.linalg.det(corner)).sum()  # of S^-1

    def quadratic_form(self, columns: Floats) -> Floats:
        """columns' S columns."""
        half = self._forward(columns[self._field.order])
        return half.T @ self._constrain(half)

    def solve(self, columns: Floats) -> Floats:
        """S columns."""
        return self._backward(self._constrain(self._forward(columns[self._field.order])))[self._field.place]

    def draw(self, information: Floats, rng: Generator) -> Floats:
        """From N(S information, S). Noise whose covariance is the precision, times S, has the covariance S."""
        field = self._field
        areas = len(information)
        of_pairs = np.sqrt(field.pair_weight) * rng.standard_normal(len(field.first))
        noise = np.bincount(field.first, of_pairs, areas) - np.bincount(field.second, of_pairs, areas)
        of_areas = np.sqrt(self._data_precision + field.is_island) * rng.standard_normal(areas)
        return self.solve((information + (noise + of_areas)[field.place])[:, None])[:, 0]

    def variances(self) -> Floats:
        """The diagonal of S."""
        border = self._backward(self._border)
        removed = np.einsum("ai,aij,aj->a", border, self._corner_inverse[self._field.component], border)
        return (_inverse_diagonal(self._root) - removed)[self._field.place]

    def _forward(self, columns: Floats) -> Floats:
        return lapack.dtbtrs(self._root, columns, "L")[0]

    def _backward(self, columns: Floats) -> Floats:
        return lapack.dtbtrs(self._root, columns, "L", "T")[0]

    def _constrain(self, half: Floats) -> Floats:
        """The step between the two triangular solves that turns K^-1 into S."""
        shifts = self._corner_inverse @ self._field.totals(self._border[:, :, None] * half[:, None, :])
        return half - np.einsum("ai,aik->ak", self._border, shifts[self._field.component])


def _inverse_diagonal(root: Floats) -> Floats:
    """The diagonal of (L L')^-1 for a banded L, by Takahashi's recursion over blocks as wide as the band.

    With D a block on L's diagonal, C the block below it, and V the next block of the inverse, this one is
    D^-T (I + C' V C) D^-1.
    """
    width, areas = root.shape
    size = max(width - 1, _SMALLEST_BLOCK)
    diagonal = np.empty(areas)
    later = np.zeros((0, 0))
    for start in reversed(range(0, areas, size)):
        count = min(size, areas - start)
        columns = np.zeros((2 * size, count))
        columns[np.arange(width)[:, None] + np.arange(count), np.arange(count)] = root[:, start : start + count]
        inverse = lapack.dtrtri(columns[:count], lower=1)[0]
        below = columns[count : count + len(later)] @ inverse
        later = inverse.T @ inverse + below.T @ later @ below
        diagonal[start : start + count] = later.diagonal()
    return diagonal
