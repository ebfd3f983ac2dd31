"""The rows of parameters.csv, on the user's scale."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from sae_stan.arrays import Floats
from sae_stan.families.contract import StanDraws
from sae_stan.families.integrated.draws import ModelDraws, draw_area_shifts
from sae_stan.families.integrated.estimates import effect_moments
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.results.posterior import Parameter
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey


def list_parameters(
    form: str, samples: Survey[Amounts], scaled: Scaled, draws: ModelDraws, stan: StanDraws, rng: Generator
) -> list[Parameter]:
    parameters = _regression(samples, scaled, draws)
    scale = scaled.standardised.scale

    def scales(**values: Floats) -> list[Parameter]:
        return [Parameter(name, value.ravel(), is_scale=True) for name, value in values.items()]

    def by_area(name: str, values: Floats) -> list[Parameter]:
        codes = samples.areas.codes
        present = np.flatnonzero(scaled.nonprob.count)
        return [Parameter(f"{name}[{codes[scaled.sampled[k]]}]", values[:, k]) for k in present]

    if form == "shift":
        if not samples.has_no_areas:
            parameters.append(Parameter("overall_shift", scale * draws.shift[:, 0]))
            parameters += scales(shift_sd=scale * np.sqrt(draws.shift_ratio * draws.error_variance))
        parameters += scales(nonprob_precision=draws.discount)
        return parameters + by_area("shift", scale * draw_area_shifts(scaled, draws, rng))
    if form == "mixture":
        return parameters + scales(
            mild_share=draws.shares[:, 1],
            severe_share=draws.shares[:, 2],
            ordinary_to_mild=stan["ordinary_to_mild"],
            mild_to_severe=stan["mild_to_severe"],
            common_discount=draws.discount,
        )
    if form == "structural":
        intercept = scale * stan["shift"] + (1 - stan["slope"]) * scaled.standardised.offset
        parameters += [Parameter("nonprob_intercept", intercept), Parameter("nonprob_slope", stan["slope"])]
    if form in ("beta", "structural"):
        parameters += scales(discount_mean=stan["discount_mean"], discount_dispersion=1 / (1 + stan["concentration"]))
    elif form == "logit":
        growth = stan["growth"] / (1 + stan["growth"])
        parameters += scales(discount_base=expit(stan["logit_base"]), discount_growth=growth)
    return parameters if form == "pooled" else parameters + by_area("discount", draws.discount)


def _regression(samples: Survey[Amounts], scaled: Scaled, draws: ModelDraws) -> list[Parameter]:
    names = np.array(samples.matrix.names)[scaled.columns].tolist()
    squared_scale = scaled.standardised.scale**2
    coefficients = scaled.standardised.coefficients(draws.coefficients)
    error_variance = draws.error_variance[:, 0]
    area_variance = draws.area_variance[:, 0]
    # A rare component may be of any width, which leaves a mixture's variance with a heavy tail.
    variances = [Parameter("error_variance", squared_scale * error_variance, 1 if draws.is_mixture else 2, True)]
    if samples.has_no_areas:  # only the sum of the intercept and the one effect is identified
        coefficients[:, 0] += scaled.standardised.scale * draws.effects[:, 0]
    else:
        moments = int(scaled.spare_areas > 0) + int(scaled.spare_areas > 2)
        variances += [
            Parameter("area_variance", squared_scale * area_variance, moments, is_scale=True),
            Parameter("intraclass_correlation", area_variance / (area_variance + error_variance), is_scale=True),
        ]
    moments = 2 if samples.has_no_areas else effect_moments(scaled)
    return [Parameter(name, values, moments) for name, values in zip(names, coefficients.T, strict=True)] + variances
