"""Where each observation falls in the distribution that the rest of the data predict for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri, softmax

from sae_stan.arrays import Floats, Integers, spaced
from sae_stan.results.posterior import Pointwise

_FEWEST_EFFECTIVE = 0.1  # as a share of the replicates: fewer would place an observation by a handful of them
_LEAST_VARIATION = 0.3  # in predictive SDs. Below it, predictions differ by little but their Monte Carlo error.


@dataclass(frozen=True)
class Predictions:
    """For one variable. Each array has one entry an observation."""

    variable: str
    observed: Floats
    centre: Floats
    spread: Floats  # the SD, or a quantile's stand-in where the tails are heavy
    position: Floats  # the share of replicates below the observation: uniform, if the model is right
    beyond: Floats  # for an observation outside all its replicates, its distance in spreads; otherwise 0
    weight: Floats
    area: Integers

    @property
    def score(self) -> Floats:
        """Standard normal, if the model is right."""
        return ndtri(self.position)

    @property
    def vary(self) -> bool:
        """Whether the predictions differ enough for a trend in them to mean something."""
        return bool(self.centre.std() > _LEAST_VARIATION * np.median(self.spread))

    def standard_error(self, coefficients: Floats, deviations: Floats, variance: float) -> float:
        """Of `coefficients @ deviations`: as the model has it, or from each area's total if that gives more."""
        by_area = np.bincount(self.area, coefficients * deviations)
        return float(np.sqrt(max(variance * coefficients @ coefficients, by_area @ by_area)))


def left_out_predictions(pointwise: Pointwise, log_weights: Floats, rng: Generator) -> list[Predictions]:
    """`log_weights` is (draw, observation), and takes each observation out of the posterior."""
    count = len(pointwise.replicated)
    weights = softmax(log_weights[spaced(len(log_weights), count)], axis=0)
    weights[:, (weights**2).sum(axis=0) > 1 / (_FEWEST_EFFECTIVE * count)] = 1 / count
    area = pd.factorize(pointwise.labels["area"])[0]
    survey_weight = np.ones(len(area)) if pointwise.weight is None else pointwise.weight
    predictions = []
    for k, variable in enumerate(pointwise.variables):
        observed = pointwise.observed[:, k]
        replicated = pointwise.replicated[:, :, k]
        below = (weights * (replicated < observed)).sum(axis=0)
        tied = (weights * (replicated == observed)).sum(axis=0)
        # As if the observation were one more replicate, with ties broken at random.
        position = (count * below + rng.uniform(0.01, 0.99, len(area)) * (count * tied + 1)) / (count + 1)
        least, low, high, most = np.quantile(replicated, [0, 0.025, 0.975, 1], axis=0)
        centre = (weights * np.clip(replicated, low, high)).sum(axis=0)
        spread = np.where(high > low, (high - low) / (2 * ndtri(0.975)), replicated.std(axis=0))
        outside = ((observed < least) | (observed > most)) & (spread > 0)
        beyond = np.divide(observed - centre, spread, out=np.zeros(len(area)), where=outside)
        predictions.append(Predictions(variable, observed, centre, spread, position, beyond, survey_weight, area))
    return predictions
