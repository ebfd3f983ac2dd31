"""Assemble an area-level problem: Stan's data going in, and estimates coming out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.errors import some
from sae_stan.families.area import assess
from sae_stan.families.area.advice import area_advice
from sae_stan.families.area.conditional import AreaState, area_state
from sae_stan.families.area.local_scales import Prior
from sae_stan.families.area.moves.global_scales import move_scales
from sae_stan.families.area.moves.local_scales import cross_peaks
from sae_stan.families.area.plain import plain_sources
from sae_stan.families.area.scaled import FEWEST_FOR_OWN_SCALES, ScaledEstimates, group_sources, scale_estimates
from sae_stan.families.area.sources import posterior_spreads, sources_table
from sae_stan.families.area.space_time.prepare import prepare_space_time
from sae_stan.families.area.spec import FAMILY, MODELS, ONE_SOURCE, SPACE_TIME_MODELS, AreaRequest
from sae_stan.families.area.stan_data import stan_data
from sae_stan.families.contract import Model, Problem, StanDraws, Tuning
from sae_stan.results.layout import Layout
from sae_stan.results.posterior import Assessment, Parameter, Posterior
from sae_stan.survey.published import DirectEstimates

_MANY_ESTIMATES = 1000


def prepare(direct: DirectEstimates, model: Model | None, request: AreaRequest) -> Problem:
    if model is not None and model in SPACE_TIME_MODELS:
        return prepare_space_time(direct, model, request)
    several_sources = len(direct.sources) > 1
    if model is None:
        model = MODELS[0] if several_sources else FAMILY.model("normal")
    elif not several_sources and model.choices["nested"]:
        model = FAMILY.model(str(model.choices["local"]))
        direct.notices.append(f"With one source there is nothing to nest, so the model is '{model.name}'.")
    prior = Prior.of(model)
    groups = group_sources(direct) if prior.floors else np.zeros(len(direct.sources), dtype=int)
    sharing = [name for name, group in zip(direct.sources, groups, strict=True) if (groups == group).sum() > 1]
    if prior.floors and sharing:
        direct.notices.append(
            f"A source needs {FEWEST_FOR_OWN_SCALES} estimates for scales of its own, "
            f"so these share theirs: {some(sharing)}."
        )
    scaled = scale_estimates(direct, groups)
    data = stan_data(scaled, several_sources, prior, request.prior_scale)
    fit = _AreaFit(direct, scaled, prior, groups, data["prior_scale"])
    return Problem(
        model,
        direct.name,
        data,
        fit.layout(),
        fit.predict,
        area_advice(request, direct.estimate),
        variant=None if several_sources else ONE_SOURCE,
        tuning=_tuning(prior, len(scaled.y)),
        plain=lambda: plain_sources(
            direct, groups if prior.floors else None, fit.prior_scale * scaled.standardised.scale
        ),
    )


def _tuning(prior: Prior, estimates: int) -> Tuning:
    tuning = Tuning(warmup=300, target_acceptance=0.9 if prior.local_name is None else 0.8, start_radius=1.5)
    # Long trajectories serve only to move the global scales, which `move_scales` does for far less.
    return replace(tuning, max_depth=5, warmup=200) if prior.has_scale_moves and estimates > _MANY_ESTIMATES else tuning


@dataclass(frozen=True)
class _AreaFit:
    direct: DirectEstimates
    scaled: ScaledEstimates
    prior: Prior
    source_group: Integers
    prior_scale: float  # on Stan's scale

    def layout(self) -> Layout:
        layout = self.direct.layout
        if self.prior.local_name != "horseshoe" or self.direct.transform.is_bounded:
            return layout
        moments = np.select([layout.n == 0, (layout.n == 1) & self.prior.nested], [0, 1], 2)
        moments[self.direct.area[self.direct.controlled]] = 2
        return replace(layout, moments=moments[:, None])

    def predict(self, stan: StanDraws, rng: Generator) -> Posterior:
        scaled = self.scaled
        prior = self.prior
        standardised = self.scaled.standardised
        design = self.direct.covariates
        if prior.has_scale_moves:
            stan = move_scales(scaled, stan, prior, self.prior_scale, rng)
        draws = len(stan["coefficients"])
        baseline = standardised.baseline(design)
        covariates = standardised.covariates(design)
        unsampled = np.setdiff1d(np.arange(len(design)), scaled.sampled)

        def states(chosen: slice | Integers) -> AreaState:
            return area_state(scaled, stan, chosen, prior)

        means = np.empty((draws, len(design)))
        weight = np.zeros(scaled.shape)
        shrinkage = np.zeros(len(scaled.sampled))
        for block in blocks(draws, 4 * weight.size + len(design)):
            state = states(block)
            if self.prior.local_name == "horseshoe" and len(self.direct.sources) > 1:
                state = cross_peaks(state, self.prior.nested, rng)
            mean, variance = state.effect()
            effects = rng.standard_normal((len(mean), len(design)))
            effects[:, scaled.sampled] = mean + np.sqrt(variance) * effects[:, scaled.sampled]
            effects[:, unsampled] *= np.sqrt(
                state.area_floor + state.tau_area_squared * prior.local.draw(rng, (len(mean), len(unsampled)))
            )
            effects += stan["coefficients"][block] @ covariates.T
            means[block] = self.direct.transform.back(baseline + standardised.scale * effects)
            weight += (state.precision / state.total_precision).mean(axis=1) * len(mean) / draws
            shrinkage += (variance * state.total_precision).sum(axis=0) / draws

        direct = self.direct
        means[:, direct.area[direct.controlled]] = direct.estimate[direct.controlled]

        def assessment() -> Assessment:
            pointwise = assess.pointwise(direct, scaled, states, draws, prior, rng)
            centres = means.mean(axis=0)
            offsets = np.zeros(len(direct.sources))
            if scaled.offset.any():
                offsets[1:] = standardised.scale * stan["offsets"].mean(axis=0)
            spreads = posterior_spreads(direct, scaled, states, means, rng)
            return Assessment(
                pointwise,
                [assess.sources_total(direct, centres)],
                {"sources": sources_table(direct, scaled, weight, shrinkage, centres, offsets, spreads)},
                basis=assess.comparison_basis(direct.transform, direct.is_smoothed, direct.variance),
            )

        return Posterior(means[..., None], self._parameters(stan), assessment)

    def _parameters(self, stan: StanDraws) -> list[Parameter]:
        standardised = self.scaled.standardised
        parameters = [
            Parameter(name, values)
            for name, values in zip(
                self.direct.coefficient_names, standardised.coefficients(stan["coefficients"]).T, strict=True
            )
        ]
        if self.scaled.offset.any():
            offsets = zip(self.direct.sources[1:], standardised.scale * stan["offsets"].T, strict=True)
            parameters += [Parameter(f"offset[{source}]", values) for source, values in offsets]
        scales = self._scales("tau", stan["global_variance"])
        if self.prior.floors:
            scales |= self._scales("sigma", stan["floor_variance"])
        return parameters + [Parameter(name, values, is_scale=True) for name, values in scales.items()]

    def _scales(self, name: str, variances: Floats) -> dict[str, Floats]:
        values = self.scaled.standardised.scale * np.sqrt(variances)
        scales: dict[str, Floats] = {f"{name}_area": values[:, 0]}
        if len(self.direct.sources) == 1:
            return scales
        by_source = values[:, 1 + self.source_group]
        if name == "tau":
            scales["tau_source"] = np.sqrt((by_source**2).mean(axis=1))
        if self.prior.floors:
            scales |= {f"{name}_source[{source}]": by_source[:, k] for k, source in enumerate(self.direct.sources)}
        return scales
