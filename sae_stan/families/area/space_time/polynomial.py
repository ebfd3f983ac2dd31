"""Sparse polynomial interpolation on [-1, 1]^d (Chkifa, Cohen and Schwab, 2014).

A term is a product of one Newton polynomial for each variable. Its node lies where all later terms are zero, so each
new term costs one evaluation of the function and changes no earlier coefficient.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from sae_stan.arrays import Floats, Integers, blocks

_MOST_TERMS = 12_000
_MOST_DEGREE = 40
_ALWAYS_UP_TO = 3  # the total degree that is reached even where lower terms vanish


@cache
def nodes() -> Floats:
    """Leja's sequence: each node is as far as it can be from those before, by the product of the distances."""
    candidates = np.cos(np.linspace(0, np.pi, 2001))
    chosen = [0.0]
    while len(chosen) <= _MOST_DEGREE:
        chosen.append(candidates[np.abs(candidates[:, None] - chosen).prod(axis=1).argmax()])
    return np.array(chosen)


def newton_basis(position: Floats, most: int) -> Floats:
    """(..., degree) for degrees 0 to `most`: the product of 2 (position - node) over the first `degree` nodes."""
    factors = 2 * (position[..., None] - nodes()[:most])
    return np.concatenate([np.ones((*position.shape, 1)), factors.cumprod(axis=-1)], axis=-1)


@dataclass(frozen=True)
class Polynomial:
    degrees: Integers  # (term, variable)
    coefficients: Floats

    def __call__(self, positions: Floats) -> Floats:
        values = np.empty(len(positions))
        for block in blocks(len(positions), len(self.degrees)):
            basis = newton_basis(positions[block], self.degrees.max(initial=0))
            terms = np.ones((len(basis), len(self.degrees)))
            for variable, degree in enumerate(self.degrees.T):
                terms *= basis[:, variable, degree]
            values[block] = terms @ self.coefficients
        return values


def interpolate(function: Callable[[Floats], float], variables: int, tolerance: float) -> Polynomial:
    """Raise the total degree by one at a time, growing from each term that mended an error above `tolerance`."""
    at_own_node = newton_basis(nodes(), _MOST_DEGREE).diagonal()
    polynomial = Polynomial(np.zeros((0, variables), dtype=int), np.zeros(0))
    newest = np.zeros((1, variables), dtype=int)
    while len(newest) and len(polynomial.degrees) < _MOST_TERMS:
        positions = nodes()[newest]
        errors = np.array([function(position) for position in positions]) - polynomial(positions)
        coefficients = errors / at_own_node[newest].prod(axis=1)
        polynomial = Polynomial(np.vstack([polynomial.degrees, newest]), np.r_[polynomial.coefficients, coefficients])
        newest = _next_terms(newest, (np.abs(errors) > tolerance) | (newest.sum(axis=1) < _ALWAYS_UP_TO))
    return polynomial


def _next_terms(newest: Integers, growing: np.ndarray) -> Integers:
    """The terms one degree above a growing one. A term needs every term that is one degree below it."""
    variables = newest.shape[1]
    raises = np.eye(variables, dtype=int)
    present = set(map(tuple, newest.tolist()))
    candidates = np.unique((newest[growing][:, None] + raises).reshape(-1, variables), axis=0)
    admissible = [
        term.max() <= _MOST_DEGREE and present.issuperset(map(tuple, (term - raises[term > 0]).tolist()))
        for term in candidates
    ]
    return candidates[np.array(admissible, dtype=bool)]
