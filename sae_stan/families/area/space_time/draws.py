"""From Stan's draws of the variance parameters to exact draws of everything."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import softmax

from sae_stan.arrays import Floats, Integers
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel

_MOST_IN_DOUBLE_PRECISION = 20_000_000
_SINGLE_PRECISION_SUFFICES = 1e-4  # the least ratio of a typical standard error to the size of the estimates


@dataclass(frozen=True)
class JointDraws:
    values: Floats  # (draw, parameter), with each tau in units of the panel's scale
    coefficients: Floats
    cells: Floats  # (draw, area, period), on the user's scale
    efficiency: float  # of the weights that correct the table: 1 if it is exact


def draw_everything(
    panel: Panel, values: Floats, tabulated: Floats, back: Callable[[Floats], Floats], rng: Generator
) -> JointDraws:
    """Each of Stan's draws gets its exact likelihood and effects, and is then resampled by exact over tabulated."""
    periods, areas = panel.seen.shape
    cells: Floats = np.empty((len(values), areas, periods), _precision(panel, len(values)))
    coefficients = np.empty((len(values), len(panel.least_squares)))
    exact = np.empty(len(values))
    for index, row in enumerate(values):
        conditional = Conditional(panel, row)
        exact[index] = conditional.log_likelihood
        modelled, coefficients[index] = conditional.draw(rng)
        cells[index] = back(modelled.T)
    weights = softmax(exact - tabulated)
    kept = resample_in_order(weights, rng)
    return JointDraws(values[kept], coefficients[kept], cells[kept], float(1 / (len(weights) * weights @ weights)))


def resample_in_order(weights: Floats, rng: Generator) -> Integers:
    """Systematic resampling. The draws keep their order, so that R-hat and ESS see every repeat."""
    places = (np.arange(len(weights)) + rng.random()) / len(weights)
    return np.searchsorted(weights.cumsum()[:-1], places)


def _precision(panel: Panel, draws: int) -> type:
    typical_se = panel.scale * np.median(panel.se[panel.seen])
    suffices = typical_se > _SINGLE_PRECISION_SUFFICES * np.abs(panel.baseline[panel.seen]).max()
    return np.float32 if suffices and draws * panel.seen.size > _MOST_IN_DOUBLE_PRECISION else np.float64
