"""Stan's draws in one form for every model, and the area effects given them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.contract import StanDraws
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.parts.nested_error import ErrorMixture, effect_given


@dataclass(frozen=True)
class ModelDraws:
    """On the scale of `Scaled`. Every array has one row a draw.

    The non-probability sample's mean is `shift + slope * (the survey's mean)`, measured from the survey's
    overall mean, plus a shift for each area. Normal errors are a mixture with one component.
    """

    coefficients: Floats
    area_variance: Floats
    shares: Floats  # of the error components
    variances: Floats
    discount: Floats  # on the non-probability sample's precision: one column, or one a sampled area
    shift: Floats
    slope: Floats
    shift_ratio: Floats  # the variance of the areas' shifts, over the error variance
    effects: Floats  # of the sampled areas

    def __len__(self) -> int:
        return len(self.coefficients)

    def subset(self, draws: Integers | slice) -> ModelDraws:
        return ModelDraws(**{name: values[draws] for name, values in vars(self).items()})

    @property
    def error_variance(self) -> Floats:
        return (self.shares * self.variances).sum(axis=1, keepdims=True)

    @property
    def errors(self) -> ErrorMixture:
        return ErrorMixture(self.shares, self.variances)

    @property
    def is_mixture(self) -> bool:
        return self.shares.shape[1] > 1

    def residuals(self, values: Floats) -> Floats:
        """y - x'beta, for rows of (x, y) or of their sums."""
        return values[:, -1] - self.coefficients @ values[:, :-1].T


def collect_draws(scaled: Scaled, stan: StanDraws, rng: Generator) -> ModelDraws:
    """Whatever a program lacks takes the value that removes it from the model."""
    count = len(stan["coefficients"])
    columns = int(scaled.columns.sum())

    def variable(name: str, default: float) -> Floats:
        return stan[name].reshape(count, -1) if name in stan else np.full((count, 1), default)

    coefficients = stan["coefficients"].reshape(count, -1)
    shift = variable("shift", 0)
    if "shift_scale" in stan:
        coefficients, shift = coefficients[:, :columns], coefficients[:, columns:]
    discount = variable("nonprob_precision" if "shift_scale" in stan else "discount", 1)
    if "share" in stan:
        variances = np.exp(stan["log_variance"])
        area_variance = np.exp(variable("log_area_variance", 0))
    else:
        variances = variable("error_variance", 1)
        area_variance = variances * np.exp(variable("log_ratio", -np.inf))
    draws = ModelDraws(
        coefficients=coefficients,
        area_variance=area_variance,
        shares=variable("share", 1),
        variances=variances,
        discount=expit(variable("logit_discount", 0)) if "logit_discount" in stan else discount,
        shift=shift,
        slope=variable("slope", 1),
        shift_ratio=variable("shift_scale", 0) ** 2,
        effects=variable("area_effect", 0),
    )
    if draws.is_mixture:
        return draws
    effects = np.empty((count, len(scaled.sampled)))
    for block in blocks(*effects.shape):
        few = draws.subset(block)
        mean, variance = effect_given(few.area_variance, *area_evidence(scaled, few))
        effects[block] = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
    return replace(draws, effects=effects)


def area_evidence(scaled: Scaled, draws: ModelDraws) -> tuple[Floats, Floats]:
    """Under normal errors: the precision that the data give each area's effect, and their estimate times it."""
    size = scaled.nonprob.totals[:, 0]
    variance = draws.error_variance
    nonprob_weight = draws.slope * draws.discount / (1 + draws.discount * draws.shift_ratio * size)
    precision = scaled.survey.totals[:, 0] + nonprob_weight * draws.slope * size
    weighted_residuals = draws.residuals(scaled.survey.totals) + nonprob_weight * _nonprob_residuals(scaled, draws)
    return precision / variance, weighted_residuals / variance


def draw_area_shifts(scaled: Scaled, draws: ModelDraws, rng: Generator) -> Floats:
    """delta + delta_i for each sampled area, given its effect."""
    size = scaled.nonprob.totals[:, 0]
    shifts = np.empty_like(draws.effects)
    for block in blocks(*shifts.shape):
        few = draws.subset(block)
        ratio = few.shift_ratio / (1 + few.shift_ratio * few.discount * size)
        mean = ratio * few.discount * (_nonprob_residuals(scaled, few) - size * few.effects)
        shifts[block] = few.shift + mean + np.sqrt(ratio * few.error_variance) * rng.standard_normal(mean.shape)
    return shifts


def _nonprob_residuals(scaled: Scaled, draws: ModelDraws) -> Floats:
    """Each area's weighted sum of residuals, before its own effect and shift."""
    totals = scaled.nonprob.totals
    coefficients = draws.slope * draws.coefficients + (draws.slope - 1) * scaled.baseline
    return totals[:, -1] - coefficients @ totals[:, :-1].T - draws.shift * totals[:, 0]
