"""The model given its variance parameters, where all that is left is Gaussian.

An area's estimates over the periods are

    y_i = Z_i e + s u_i + own_i + error_i,

with e the common effects (coefficients, and the steps of the walk), u the field and s its SD, and own_i the area's
independent level plus its path. The terms are integrated out in three stages:

1. own_i + error_i has a small covariance A_i, factored for all areas at once.
2. The field adds a banded precision over the areas.
3. The common effects leave a small dense system.
"""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from sae_stan.arrays import Floats
from sae_stan.families.area.space_time.panel import Panel

_LEAST_PRECISION_LEFT = 1e-8  # an estimate that alone fixes a coefficient has no prediction from the others


class Conditional:
    """`values` follow `panel.parameters`, with each tau in units of `panel.scale`."""

    def __init__(self, panel: Panel, values: Floats) -> None:
        given = dict(zip(panel.parameters, values.tolist(), strict=True))
        self._panel = panel
        self._own_covariance = _own_covariance(panel, given)
        self._field_sd = given["tau_area"] * np.sqrt(given.get("spatial_share", 0))

        covariance = self._own_covariance[..., None] * panel.both_seen + panel.error_covariance
        self._root, whitened = _factor_and_whiten(covariance, panel.columns)
        self._ones = self._field_sd * whitened[:, 0]
        self._columns = whitened[:, 1:]
        log_determinant = 2 * np.log(np.einsum("tta->ta", self._root)).sum()
        products = (self._columns @ self._columns.transpose(0, 2, 1)).sum(axis=0)  # [Z y]' A^-1 [Z y]

        self._field = None
        if panel.field is not None:
            self._field = panel.field.given((self._ones**2).sum(axis=0))
            self._information = np.einsum("ta,tka->ak", self._ones, self._columns)  # s 1' A^-1 [Z y]
            log_determinant += self._field.log_determinant
            products -= self._field.quadratic_form(self._information)

        # Each step is tau_time times a standard normal. The 1 added for y keeps a perfect fit from failing.
        self._effect_scale = np.where(panel.is_step, given.get("tau_time", 0), 1)
        scales = np.append(self._effect_scale, 1)
        root = np.linalg.cholesky(products * scales[:, None] * scales + np.diag(np.append(panel.is_step, 1.0)))
        self._effect_root = root[:-1, :-1]
        self._whitened_effects = root[-1, :-1]
        log_determinant += 2 * np.log(self._effect_root.diagonal()).sum()
        self.log_likelihood = float(-0.5 * (log_determinant + root[-1, -1] ** 2))  # up to a constant

    def draw(self, rng: Generator) -> tuple[Floats, Floats]:
        """Every cell's true value, as (period, area), and the coefficients: both on the modelled scale."""
        panel = self._panel
        effects = self._effects(self._whitened_effects + rng.standard_normal(len(self._effect_root)))
        cells = effects @ panel.design
        if self._field is not None:
            cells += self._field_sd * self._field.draw(self._information @ np.append(-effects, 1), rng)

        # Matheron's rule: draw the own terms and the errors from their priors, and then regress on what is left of y.
        variances, axes = np.linalg.eigh(self._own_covariance)
        cells += (axes * np.sqrt(np.maximum(variances, 0))) @ rng.standard_normal(cells.shape)
        errors = panel.se * (panel.correlation_root @ rng.standard_normal(cells.shape))
        unexplained = np.where(panel.seen, panel.response - cells - errors, 0)
        cells += self._own_covariance @ _backward(self._root, _forward(self._root, unexplained))

        coefficients = panel.least_squares + panel.scale * panel.rotation @ effects[~panel.is_step]
        return panel.baseline + panel.scale * cells, coefficients

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """For each estimate, as (period, area): its error as predicted from all the others, and that error's variance.

        With P the precision of all estimates once every effect is integrated out, these are (P y) / diag(P) and
        1 / diag(P).
        """
        panel = self._panel
        periods, areas = panel.seen.shape
        inverse_root = _forward(self._root, np.broadcast_to(np.eye(periods)[..., None], (periods, periods, areas)))
        own_precision = (inverse_root**2).sum(axis=0)
        precision = own_precision.copy()
        columns = _backward(self._root, self._columns)  # A^-1 [Z y], and then with the field integrated out
        if self._field is not None:
            ones = _backward(self._root, self._ones)
            precision -= ones**2 * self._field.variances()
            columns -= ones[:, None] * self._field.solve(self._information).T
        effect_spread = lapack.dtrtri(self._effect_root, lower=1)[0] * self._effect_scale
        precision -= ((effect_spread @ columns[:, :-1]) ** 2).sum(axis=1)
        precision = np.maximum(precision, _LEAST_PRECISION_LEFT * own_precision)
        error = np.append(-self._effects(self._whitened_effects), 1) @ columns / precision
        return panel.scale * error, panel.scale**2 / precision

    def _effects(self, whitened: Floats) -> Floats:
        return self._effect_scale * lapack.dtrtrs(self._effect_root, whitened, lower=1, trans=1)[0]


def _own_covariance(panel: Panel, given: dict[str, float]) -> Floats:
    """Between periods. The centred path's covariance comes from its semivariance, which stays finite as rho nears 1."""
    level = given["tau_area"] ** 2 * (1 - given.get("spatial_share", 0))
    if "rho" not in given:
        return np.full((1, 1), level)
    log_rho = np.log(min(max(given["rho"], 1e-12), 1 - 1e-12))
    semivariance = given["tau_change"] ** 2 / 2 * np.expm1(panel.lags * log_rho) / np.expm1(log_rho)
    return level - panel.centring @ semivariance @ panel.centring.T


def _factor_and_whiten(covariance: Floats, columns: Floats) -> tuple[Floats, Floats]:
    """For each area (the last axis): U with A = U'U, and U'^-1 columns. Only U's upper triangle has a meaning."""
    periods = len(covariance)
    rows = np.concatenate([covariance, columns], axis=1)
    for t in range(periods):
        if t:
            rows[t, t:] -= np.einsum("sa,ska->ka", rows[:t, t], rows[:t, t:])
        rows[t, t:] /= np.sqrt(rows[t, t])
    return rows[:, :periods], rows[:, periods:]


def _forward(root: Floats, values: Floats) -> Floats:
    """U'^-1 values, for values of (period, ..., area)."""
    solved = values.copy()
    solved[0] /= root[0, 0]
    for t in range(1, len(root)):
        solved[t] = (solved[t] - np.einsum("sa,s...a->...a", root[:t, t], solved[:t])) / root[t, t]
    return solved


def _backward(root: Floats, values: Floats) -> Floats:
    """U^-1 values."""
    solved = values.copy()
    solved[-1] /= root[-1, -1]
    for t in reversed(range(len(root) - 1)):
        solved[t] = (solved[t] - np.einsum("sa,s...a->...a", root[t, t + 1 :], solved[t + 1 :])) / root[t, t]
    return solved
