"""Assemble an area-level problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Integers, blocks, group_sums
from sae_stan.errors import InputError
from sae_stan.families.area import assess
from sae_stan.families.area.conditional import AreaState, area_state
from sae_stan.families.area.direct import DirectEstimates, read_direct
from sae_stan.families.area.local_scales import LOCAL_PRIORS
from sae_stan.families.area.models import ONE_SOURCE
from sae_stan.families.area.peaks import cross_peaks
from sae_stan.families.area.scaled import ScaledEstimates, scale_estimates, stan_data
from sae_stan.families.area.transforms import Transform, find_transform
from sae_stan.families.area.uncertainty import Uncertainty
from sae_stan.families.catalog import find_model
from sae_stan.families.problem import Problem, StanDraws, Tuning
from sae_stan.results.posterior import Assessment, Layout, Parameter, Posterior, Quantity
from sae_stan.tables.inputs import Inputs


def prepare(
    inputs: Inputs,
    model_name: str | None,
    se: str | None = None,
    variance: str | None = None,
    moe: str | None = None,
    interval: str | Sequence[str] | None = None,
    confidence: float | None = None,
    transform: str | None = None,
    prior_scale: float | None = None,
    **tables_and_columns: Any,
) -> Problem:
    model = find_model("area", model_name)
    scale = find_transform(transform)
    if prior_scale is not None and not 0 < prior_scale < np.inf:
        raise InputError(f"--prior-scale must be a positive number, not {prior_scale}.")
    uncertainty = Uncertainty.given(confidence, se=se, variance=variance, moe=moe, interval=interval)
    direct = read_direct(inputs, uncertainty, scale, **tables_and_columns)
    several_sources = len(direct.sources) > 1
    if not several_sources and model_name is None:
        model = find_model("area", "normal")
    elif not several_sources and model.choices["nested"]:
        model = find_model("area", str(model.choices["local"]))
        inputs.notices.append(f"With one source there is nothing to nest, so the model is '{model.name}'.")
    local = str(model.choices["local"]) if model.choices["local"] else None
    fit = _AreaFit(direct, scale_estimates(direct, scale), scale, local, bool(model.choices["nested"]))
    return Problem(
        model,
        stan_data(fit.scaled, several_sources, local, prior_scale),
        fit.layout(),
        fit.predict,
        variant=None if several_sources else ONE_SOURCE,
        tuning=Tuning(warmup=300, target_acceptance=0.9 if local is None else 0.8, start_radius=1.5),
    )


@dataclass(frozen=True)
class _AreaFit:
    direct: DirectEstimates
    scaled: ScaledEstimates
    transform: Transform
    local: str | None
    nested: bool

    def layout(self) -> Layout:
        """`direct` pools the sources by their sampling precision, or is the reference source alone."""
        direct = self.direct
        areas = self.direct.covariates.areas
        precision = np.where(self.scaled.offset == 0, 1 / direct.variance, 0)
        total = group_sums(precision, direct.area, len(areas))
        total[total == 0] = np.nan
        pooled = group_sums(precision / total[direct.area] * direct.estimate, direct.area, len(areas))
        pooled[np.isnan(total)] = np.nan
        count = np.bincount(direct.area, minlength=len(areas))
        moments = np.full(len(areas), 2)
        if self.local == "horseshoe" and self.transform.upper is None:
            moments = np.select([count == 0, (count == 1) & self.nested], [0, 1], 2)
        quantity = Quantity("mean", lower=self.transform.lower, upper=self.transform.upper)
        return Layout(areas.codes, [quantity], count, pooled[:, None], total[:, None] ** -0.5, moments[:, None])

    def predict(self, stan: StanDraws, rng: Generator) -> Posterior:
        scaled = self.scaled
        prior = LOCAL_PRIORS[self.local]
        standardised = self.scaled.standardised
        design = self.direct.covariates.matrix
        draws = len(stan["coefficients"])
        baseline = standardised.baseline(design)
        covariates = standardised.covariates(design)
        unsampled = np.setdiff1d(np.arange(len(design)), scaled.sampled)

        def states(chosen: slice | Integers) -> AreaState:
            return area_state(scaled, stan, chosen, prior, self.nested)

        means = np.empty((draws, len(design)))
        weight = np.zeros(scaled.slot.shape)
        shrinkage = np.zeros(len(scaled.sampled))
        for block in blocks(draws, 4 * scaled.slot.size + len(design)):
            state = states(block)
            if self.local == "horseshoe" and len(self.direct.sources) > 1:
                state = cross_peaks(state, self.nested, rng)
            (mean, variance) = state.effect()
            precision = state.precision
            effects = rng.standard_normal((len(mean), len(design)))
            effects[:, scaled.sampled] = mean + np.sqrt(variance) * effects[:, scaled.sampled]
            effects[:, unsampled] *= np.sqrt(state.tau_area_squared * prior.draw(rng, (len(mean), len(unsampled))))
            effects += stan["coefficients"][block] @ covariates.T
            means[block] = self.transform.back(baseline + standardised.scale * effects)
            weight += (precision / precision.sum(axis=0)).sum(axis=1) / draws
            shrinkage += (variance * precision.sum(axis=0)).sum(axis=0) / draws

        def assessment() -> Assessment:
            return Assessment(
                assess.pointwise(self.direct, scaled, self.transform, states, draws, prior, self.nested, rng),
                {"sources": assess.sources_table(self.direct, scaled, weight, shrinkage, means.mean(axis=0))},
            )

        return Posterior(means[..., None], self._parameters(stan), assessment)

    def _parameters(self, stan: StanDraws) -> list[Parameter]:
        standardised = self.scaled.standardised
        parameters = [
            Parameter(name, values)
            for name, values in zip(
                self.direct.covariates.names, standardised.coefficients(stan["coefficients"]).T, strict=True
            )
        ]
        if self.scaled.offset.any():
            offsets = zip(self.direct.sources[1:], standardised.scale * stan["offsets"].T, strict=True)
            parameters += [Parameter(f"offset[{source}]", values) for source, values in offsets]
        taus = zip(("tau_area", "tau_source"), standardised.scale * np.sqrt(stan["global_variance"].T), strict=False)
        return parameters + [Parameter(name, values, is_scale=True) for name, values in taus]
