"""Assemble a problem over space or time: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from sae_stan.errors import InputError, some
from sae_stan.families.area.advice import area_advice
from sae_stan.families.area.assess import comparison_basis
from sae_stan.families.area.plain import plain_space_time
from sae_stan.families.area.space_time.assess import pointwise, total
from sae_stan.families.area.space_time.draws import JointDraws, draw_everything
from sae_stan.families.area.space_time.panel import Panel, as_panel
from sae_stan.families.area.space_time.regional_changes import STRONG, neighbours_change_alike
from sae_stan.families.area.space_time.surrogate import TOLERANCE, Box, Surrogate, find_box
from sae_stan.families.area.spec import AreaRequest
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.geography.neighbours import Neighbours
from sae_stan.parts.field import Field
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import Assessment, Basis, Parameter, Posterior
from sae_stan.survey.published import DirectEstimates

LEAST_EFFICIENCY = 0.8
# Stan's steps are cheap beside the exact draws that follow, so it takes small ones, and thins.
_TUNING = Tuning(thin=3, target_acceptance=0.95, dense_metric=True, start_radius=1.0)


def prepare_space_time(estimates: DirectEstimates, model: Model, request: AreaRequest) -> Problem:
    _require_intercept(estimates, model)
    keys = estimates.layout.keys
    details: dict[str, Any] = {}
    if model.choices["space"]:
        neighbours = estimates.neighbours()
        panel = as_panel(estimates, Field(neighbours))
        details |= _describe_graph(neighbours, keys.areas, estimates.notices)
        _notice_regional_changes(panel, neighbours, keys.periods or (), estimates.notices)
    else:
        panel = as_panel(estimates, None)
    if keys.periods is not None:
        details["steps"] = estimates.steps
    prior_mean = 1.0 if request.prior_scale is None else request.prior_scale / panel.scale
    advice = area_advice(request, estimates.estimate)
    return _PanelFit(model, estimates, panel, prior_mean, find_box(panel, prior_mean), details, advice).problem(
        TOLERANCE
    )


@dataclass(frozen=True)
class _PanelFit:
    model: Model
    estimates: DirectEstimates
    panel: Panel
    prior_mean: float  # of each tau, in units of the panel's scale
    box: Box
    details: Mapping[str, Any]
    advice: Advice

    def problem(self, tolerance: float) -> Problem:
        surrogate = Surrogate(self.panel, self.box, tolerance)
        return Problem(
            self.model,
            self.estimates.name,
            surrogate.stan_data() | {"prior_mean": self.prior_mean},
            self.estimates.layout,
            partial(self._predict, surrogate),
            self.advice,
            tuning=_TUNING,
            more_exact=partial(self.problem, tolerance / 5),
            plain=partial(plain_space_time, self.estimates, self.panel.field, self.prior_mean * self.panel.scale),
        )

    def _predict(self, surrogate: Surrogate, stan: StanDraws, rng: Generator) -> Posterior:
        estimates = self.estimates
        values = np.column_stack([stan[name] for name in self.panel.parameters])
        draws = draw_everything(self.panel, values, surrogate(values), estimates.transform.back, rng)
        cells = draws.cells.reshape(len(values), -1)
        cells[:, estimates.cell[estimates.controlled]] = estimates.estimate[estimates.controlled]

        def assessment() -> Assessment:
            left_out = pointwise(estimates, self.panel, draws.values, rng)
            basis = comparison_basis(estimates.transform, estimates.is_smoothed, estimates.variance)
            basis["error correlations"] = Basis(",".join(f"{value:g}" for value in estimates.error_correlation))
            return Assessment(
                left_out,
                [total(estimates, cells.mean(axis=0, dtype=float))],
                details={
                    **self.details,
                    "table_terms": len(surrogate.polynomial.degrees),
                    "table_efficiency": draws.efficiency,
                },
                basis=basis,
            )

        failures = []
        if not draws.efficiency >= LEAST_EFFICIENCY:
            failures.append(
                f"The table of the likelihood is too rough: the weights that correct it have an efficiency of "
                f"{draws.efficiency:.2f}, and {LEAST_EFFICIENCY} is needed."
            )
        return Posterior(cells[..., None], self._parameters(draws), assessment, failures)

    def _parameters(self, draws: JointDraws) -> list[Parameter]:
        coefficients = zip(self.estimates.coefficient_names, draws.coefficients.T, strict=True)
        on_modelled_scale = draws.values * np.where(self.panel.is_tau, self.panel.scale, 1)
        scales = zip(self.panel.parameters, on_modelled_scale.T, strict=True)
        return [Parameter(*each) for each in coefficients] + [Parameter(*each, is_scale=True) for each in scales]


def _require_intercept(estimates: DirectEstimates, model: Model) -> None:
    """The field and the paths are centred and the walk starts at 0, so none of them can carry the overall level."""
    covariates = estimates.covariates[~np.isnan(estimates.covariates).any(axis=1)]
    basis = np.linalg.qr(covariates)[0]
    if np.abs(basis @ basis.sum(axis=0) - 1).max() > 1e-6:
        raise InputError(f"The model '{model.name}' needs an intercept. Take the 0 or the -1 out of the formula.")


def _describe_graph(neighbours: Neighbours, codes: Sequence[str], notices: list[str]) -> dict[str, Any]:
    islands = np.array(codes)[neighbours.is_island]
    if len(islands):
        notices.append(
            f"These areas have no neighbour, so they are islands and borrow only from all alike: {some(islands, 10)}."
        )
    return {"pairs": len(neighbours.pairs), "components": neighbours.component.max() + 1, "islands": islands}


def _notice_regional_changes(panel: Panel, neighbours: Neighbours, periods: Sequence[str], notices: list[str]) -> None:
    strong = [
        f"from {periods[before]} to {periods[after]} (z = {statistic:.1f})"
        for (before, after), statistic in neighbours_change_alike(panel, neighbours.pairs).items()
        if statistic > STRONG
    ]
    if strong:
        notices.append(
            f"Neighbours changed alike {some(strong)}. The model takes each area's change as its own, so the intervals "
            "of those changes are too short. Give each region its own trend, as with C(region) * C(year)."
        )
