"""Leave-one-out densities and the measures of Nandram and Rao (2024, Appendix C), on the survey's units.

Every model is judged on one density, N(x'beta + nu, variance / w), so that the figures compare.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import sparse
from scipy.special import chdtrc, logsumexp, softmax

from sae_stan.arrays import Floats, blocks, spaced
from sae_stan.families.integrated.draws import ModelDraws, area_evidence, effect_given
from sae_stan.families.integrated.samples import Samples
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.results.loo import POINTWISE_DRAWS, REPLICATE_DRAWS, choose_observations
from sae_stan.results.posterior import Pointwise

_MANY_UNITS = 50  # one unit among this many barely moves its area's effect


def assess_survey(
    samples: Samples, scaled: Scaled, draws: ModelDraws, exponents: bool, rng: Generator
) -> tuple[Pointwise, dict[str, float]]:
    """The pointwise densities, and LPML, DIC, BPP and DM over all the survey's units."""
    survey = samples.survey
    formula = samples.design.formula
    scale = scaled.standardised.scale
    codes = np.array(samples.areas.codes, dtype=object)[survey.area]
    as_given = np.exp(survey.response) if formula.log_response else survey.response
    observations = choose_observations(pd.DataFrame({"area": codes, "y": as_given.astype(np.float32)}), "unit")
    draws = draws.subset(spaced(len(draws), POINTWISE_DRAWS))
    chosen = observations.chosen
    weight = scaled.survey.weight
    precision = weight / weight.mean() if exponents else weight
    jacobian = -np.log(scale) - survey.response * formula.log_response

    kept = np.empty((4, len(draws), len(chosen)))
    log_mass, log_ordinate = np.full((2, len(weight)), -np.inf)
    left_out_error = np.zeros(len(weight))
    for block in blocks(len(draws), len(weight) + len(scaled.sampled) * (_MANY_UNITS if draws.is_mixture else 1)):
        part = draws.subset(block)
        effect, uncertainty = (_effect_under_mixture if part.is_mixture else _effect_under_normal)(scaled, part, rng)
        error = part.residuals(scaled.survey.values) - effect
        variance = uncertainty + part.error_variance / precision
        density = _log_normal(error, variance)
        contribution = logsumexp(_by_component(part, error, weight, uncertainty), axis=0)
        if exponents:  # N^w is N(variance / w) times this
            contribution += 0.5 * (1 - weight) * np.log(part.error_variance)
            variance = uncertainty + part.error_variance  # for the replicates: an exponent leaves the spread alone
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
        "DM": scale * float(np.abs(left_out_error).mean()),
    }
    error, variance = kept[2:, spaced(len(draws), REPLICATE_DRAWS)]
    observed = survey.response[chosen]
    pointwise = Pointwise(
        observations=observations,
        labels=pd.DataFrame({"observation": survey.table.rows[chosen], "area": codes[chosen]}),
        log_density=kept[0] + jacobian[chosen],
        observed=observed[:, None],
        replicated=(observed + scale * rng.normal(-error, np.sqrt(variance)))[..., None],
        variables=[formula.response],
        log_contribution=kept[1],
    )
    return pointwise, measures


def posterior_rmse(means: Floats, overall_mean: float) -> float:
    """PRMSE from (draw, area) means, over the areas that have an estimate."""
    return float(np.sqrt(np.nansum((means.mean(axis=0) - overall_mean) ** 2 + means.var(axis=0))))


def _log_normal(error: Floats, variance: Floats) -> Floats:
    return -0.5 * (np.log(2 * np.pi * variance) + error * error / variance)


def _by_component(draws: ModelDraws, error: Floats, weight: Floats, added: Floats | float = 0.0) -> Floats:
    """(component, draw, unit): the joint log density of each error and its component."""
    return np.log(draws.shares.T[..., None]) + _log_normal(error, added + draws.variances.T[..., None] / weight)


def _deviance_and_p_value(scaled: Scaled, draws: ModelDraws, precision: Floats) -> tuple[float, float]:
    """DIC and BPP. A replicate's discrepancy is chi-squared, so none need be drawn."""
    survey = scaled.survey
    units = len(precision)

    def discrepancy(part: ModelDraws) -> Floats:
        return (part.residuals(survey.values) - part.effects[:, survey.area]) ** 2 @ precision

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
    precision, pull = (values[:, survey.area] for values in area_evidence(scaled, draws))
    own = survey.weight / draws.error_variance
    return effect_given(draws, np.maximum(precision - own, 0), pull - own * draws.residuals(survey.values))


def _effect_under_mixture(scaled: Scaled, draws: ModelDraws, rng: Generator) -> tuple[Floats, Floats]:
    """The same, given also a draw of the other units' components. In a large area the drawn effect stands."""
    survey = scaled.survey
    both = scaled.both
    mean = draws.effects[:, survey.area]
    variance = np.zeros((len(draws), len(survey.area)))
    units = np.flatnonzero(both.count[both.area] <= _MANY_UNITS)
    area = both.area[units]
    in_survey = units < len(survey.area)
    residual = draws.residuals(both.values[units])
    weight = both.weight[units] * np.where(in_survey, 1, draws.discount)
    chances = softmax(_by_component(draws, residual - draws.effects[:, area], weight), axis=0)
    component = (np.cumsum(chances[:-1], axis=0) < rng.random(residual.shape)).sum(axis=0)
    precision = weight / np.take_along_axis(draws.variances, component, axis=1)
    membership = sparse.csr_array((np.ones(len(units)), (np.arange(len(units)), area)), (len(units), both.areas))
    others, pull = (((own @ membership)[:, area] - own)[:, in_survey] for own in (precision, precision * residual))
    mean[:, units[in_survey]], variance[:, units[in_survey]] = effect_given(draws, np.maximum(others, 0), pull)
    return mean, variance
