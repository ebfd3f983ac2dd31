"""The direct estimates as a grid of periods by areas, centred and scaled for the algebra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.parts.field import Field
from sae_stan.survey.periods import error_correlations
from sae_stan.survey.published import DirectEstimates


class Panel:
    """All that does not depend on the parameters.

    `estimate` and `variance` are (period, area) on the modelled scale, with NaN for no estimate, and `covariates` is
    (period, area, column). `steps` is each period's time. The spatial model has one period; the temporal one has no
    field.
    """

    def __init__(
        self,
        estimate: Floats,
        variance: Floats,
        covariates: Floats,
        steps: Floats,
        field: Field | None,
        error_correlation: Sequence[float] = (),
    ) -> None:
        periods, areas = estimate.shape
        self.field = field
        self.seen = ~np.isnan(estimate)
        self.parameters = ["tau_area"]
        self.parameters += ["spatial_share"] if field else []
        self.parameters += ["tau_change", "rho", "tau_time"] if periods > 1 else []
        self.is_tau = np.array([name.startswith("tau") for name in self.parameters])
        self.scale = float(estimate[self.seen].std(ddof=1))

        has_data = self.seen.sum(axis=1) > 0
        self.lags = np.abs(steps[:, None] - steps)
        self.centring = np.eye(periods) - has_data / has_data.sum()  # takes a path's mean over those periods off

        # A cell with no estimate becomes an independent standard normal that was seen to be 0, which changes nothing.
        self.correlation = error_correlations(steps, has_data, error_correlation)
        self.correlation_root = np.linalg.cholesky(self.correlation)
        self.se = np.sqrt(np.where(self.seen, variance, 0)) / self.scale
        self.both_seen = (self.seen[:, None] & self.seen).astype(float)
        self.error_covariance = self.correlation[..., None] * self.se[:, None] * self.se
        self.error_covariance += np.eye(periods)[..., None] * ~self.seen

        # The common effects are the coefficients, as rotated departures from least squares, and then the walk's steps.
        orthogonal, triangular = np.linalg.qr(covariates[self.seen])
        self.rotation = np.linalg.inv(triangular)
        self.least_squares = self.rotation @ (orthogonal.T @ estimate[self.seen])
        self.baseline = covariates @ self.least_squares
        walk = np.tri(periods, periods - 1, -1) * np.sqrt(np.diff(steps))
        rotated = (covariates @ self.rotation).transpose(0, 2, 1)
        self.design = np.concatenate([rotated, np.repeat(walk[..., None], areas, axis=2)], axis=1)
        self.is_step = np.arange(self.design.shape[1]) >= covariates.shape[2]

        # (period, column, area): ones, which carry the field; the common effects' design; and the response.
        self.response = np.where(self.seen, estimate - self.baseline, 0) / self.scale
        columns = [np.ones((periods, 1, areas)), self.design, self.response[:, None]]
        self.columns = np.where(self.seen[:, None], np.concatenate(columns, axis=1), 0)


def as_panel(direct: DirectEstimates, field: Field | None) -> Panel:
    keys = direct.layout.keys
    modelled, variance = np.full((2, len(keys)), np.nan)
    modelled[direct.cell] = direct.transform.forward(direct.estimate)
    variance[direct.cell] = direct.variance
    by_period = (keys.by_period(values).swapaxes(0, 1).copy() for values in (modelled, variance, direct.covariates))
    modelled, variance, covariates = by_period
    return Panel(modelled, variance, covariates, direct.steps, field, direct.error_correlation)
