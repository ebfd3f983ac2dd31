"""Leave-one-out densities and the measures of Nandram and Rao (2024, Appendix C), on the survey's units.

Every model is judged on one density, N(x'beta + nu, variance / w), so that the figures compare.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import chdtrc, logsumexp

from sae_stan.arrays import Floats, blocks, spaced
from sae_stan.families.integrated.draws import ModelDraws, area_evidence
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.parts.nested_error import MANY_UNITS, effect_given, effect_given_others, log_normal
from sae_stan.results.adequacy import mean_residual
from sae_stan.results.loo import POINTWISE_DRAWS, REPLICATE_DRAWS
from sae_stan.results.posterior import Pointwise, Total
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey


def assess_survey(
    samples: Survey[Amounts], scaled: Scaled, draws: ModelDraws, exponents: bool, rng: Generator
) -> tuple[Pointwise, dict[str, float]]:
    """The pointwise densities, and LPML, DIC, BPP and DM over all the survey's units."""
    survey = samples.sample
    formula = samples.matrix.formula
    scale = scaled.standardised.scale
    codes = samples.area_codes
    observations = samples.response.observations(codes)
    draws = draws.subset(spaced(len(draws), POINTWISE_DRAWS))
    chosen = observations.chosen
    weight = scaled.survey.weight
    kish = samples.design.kish_weights()  # the same in every fit to these data, which effective weights are not
    precision = kish / kish.mean() if exponents else kish
    jacobian = samples.response.log_jacobian(scale)

    kept = np.empty((4, len(draws), len(chosen)))
    log_mass, log_ordinate = np.full((2, len(weight)), -np.inf)
    left_out_error = np.zeros(len(weight))
    for block in blocks(len(draws), len(weight) + len(scaled.sampled) * (MANY_UNITS if draws.is_mixture else 1)):
        few = draws.subset(block)
        effect, uncertainty = (_effect_under_mixture if few.is_mixture else _effect_under_normal)(scaled, few, rng)
        error = few.residuals(scaled.survey.values) - effect
        variance = uncertainty + few.error_variance / precision
        density = log_normal(error * error, variance)
        contribution = logsumexp(few.errors.by_component(error, weight, uncertainty), axis=0)
        if exponents:  # N^w is N(variance / w) times this
            contribution += 0.5 * (1 - weight) * np.log(few.error_variance)
            variance = uncertainty + few.error_variance  # for the replicates: an exponent leaves the spread alone
        kept[:, block] = [values[:, chosen] for values in (density, contribution, error, variance)]
        # Running importance-weighted means, with weights that take each unit out of the posterior.
        before = log_mass
        log_mass = np.logaddexp(log_mass, logsumexp(-contribution, axis=0))
        log_ordinate = np.logaddexp(log_ordinate, logsumexp(density - contribution, axis=0))
        left_out_error *= np.exp(before - log_mass)
        left_out_error += (np.exp(-contribution - log_mass) * error).sum(axis=0)

    dic, bpp = _deviance_and_p_value(scaled, draws, precision)
    measures = {
        "LPML": float((log_ordinate - log_mass + jacobian).sum()),
        "DIC": dic - 2 * float(jacobian.sum()),
        "BPP": bpp,
        "DM": float(
            np.abs(
                samples.response.as_read
                - samples.response.transform.back(survey.response.modelled - scale * left_out_error)
            ).mean()
        ),
    }
    error, variance = kept[2:, spaced(len(draws), REPLICATE_DRAWS)]
    observed = survey.response.modelled[chosen]
    pointwise = Pointwise(
        observations=observations,
        labels=pd.DataFrame({"observation": survey.rows[chosen], "area": codes[chosen]}),
        log_density=kept[0] + jacobian[chosen],
        observed=observed[:, None],
        replicated=(observed + scale * rng.normal(-error, np.sqrt(variance)))[..., None],
        variables=[formula.response],
        log_contribution=kept[1],
        weight=weight[chosen] if exponents else None,
    )
    return pointwise, measures


def survey_total(samples: Survey[Amounts], scaled: Scaled, draws: ModelDraws, has_own_level: bool) -> Total:
    """If the survey alone sets its level, and its weights are equal, its residuals add up to zero."""
    values = scaled.survey.values
    fitted = values[:, :-1] @ draws.coefficients.mean(axis=0) + draws.effects.mean(axis=0)[scaled.survey.area]
    residuals = scaled.standardised.scale * (values[:, -1] - fitted)
    total = mean_residual(samples.response.mean.name, residuals, samples.design.weight, samples.design.cluster)
    total = replace(total, is_forced=has_own_level and samples.design.is_even and not samples.design.correlation)
    return samples.response.back_total(total)


def posterior_rmse(means: Floats, overall_mean: float) -> float:
    """PRMSE from (draw, area) means, over the areas that have an estimate."""
    return float(np.sqrt(np.nansum((means.mean(axis=0) - overall_mean) ** 2 + means.var(axis=0))))


def _deviance_and_p_value(scaled: Scaled, draws: ModelDraws, precision: Floats) -> tuple[float, float]:
    """DIC and BPP. A replicate's discrepancy is chi-squared, so none need be drawn."""
    survey = scaled.survey
    units = len(precision)

    def discrepancy(few: ModelDraws) -> Floats:
        return (few.residuals(survey.values) - few.effects[:, survey.area]) ** 2 @ precision

    squares = np.concatenate([discrepancy(draws.subset(block)) for block in blocks(len(draws), units)])
    centre = ModelDraws(**{name: values.mean(axis=0, keepdims=True) for name, values in vars(draws).items()})
    variance = draws.error_variance[:, 0]
    mean_deviance = np.mean(units * np.log(variance) + squares / variance)
    at_centre = units * np.log(variance.mean()) + discrepancy(centre)[0] / variance.mean()
    constant = np.log(2 * np.pi / precision).sum()
    return float(2 * mean_deviance - at_centre + constant), float(chdtrc(units, squares / variance).mean())


def _effect_under_normal(scaled: Scaled, draws: ModelDraws, rng: Generator) -> tuple[Floats, Floats]:
    """The mean and variance of each survey unit's area effect, given all other units."""
    survey = scaled.survey
    precision, weighted_residuals = (values[:, survey.area] for values in area_evidence(scaled, draws))
    own = survey.weight / draws.error_variance
    return effect_given(draws.area_variance, precision - own, weighted_residuals - own * draws.residuals(survey.values))


def _effect_under_mixture(scaled: Scaled, draws: ModelDraws, rng: Generator) -> tuple[Floats, Floats]:
    """The same, given also a draw of the other units' components. In a large area the drawn effect stands."""
    survey = scaled.survey
    both = scaled.both
    mean = draws.effects[:, survey.area]
    variance = np.zeros((len(draws), len(survey.area)))
    units = np.flatnonzero(both.count[both.area] <= MANY_UNITS)
    area = both.area[units]
    in_survey = units < len(survey.area)
    residual = draws.residuals(both.values[units])
    weight = both.weight[units] * np.where(in_survey, 1, draws.discount)
    precision = draws.errors.draw_precisions(residual - draws.effects[:, area], weight, rng)
    own = np.flatnonzero(in_survey)
    mean[:, units[own]], variance[:, units[own]] = effect_given_others(
        draws.area_variance, precision, residual, area, own
    )
    return mean, variance
