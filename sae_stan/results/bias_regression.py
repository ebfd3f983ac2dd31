"""The bias regression and goodness-of-fit test of Brown, Chambers, Heady and Heasman (2001), for the report.

Both set each observation against a prediction made without it. Against estimates made from it, the first would
reject a correct model and the second pass any.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtrc

from sae_stan.results.predictions import Predictions

_FEWEST_OBSERVATIONS = 4


def agreement(predictions: Predictions) -> dict[str, Any] | None:
    usable = predictions.spread > 0
    if usable.sum() < _FEWEST_OBSERVATIONS:
        return None
    score = predictions.score
    share = predictions.weight / predictions.weight.sum()
    effective = 1 / (share @ share)
    statistic = effective * share @ score**2
    return {
        "variable": predictions.variable,
        "observations": len(score),
        **_bias_regression(predictions, usable),
        "goodness_of_fit": statistic,
        "degrees_of_freedom": effective,
        "goodness_of_fit_p": chdtrc(effective, statistic),
        "coverage": share @ (np.abs(predictions.position - 0.5) < 0.475),
    }


def _bias_regression(predictions: Predictions, usable: np.ndarray) -> dict[str, float]:
    """Weighted least squares of observation on prediction, and the test of intercept 0 and slope 1.

    Each error enters as its normal score times its spread, so that heavy tails that the model expects do not count.
    """
    if not predictions.vary:
        return dict.fromkeys(("intercept", "slope", "bias_p"), np.nan)
    inverse_spread = np.divide(1, predictions.spread, out=np.zeros(len(usable)), where=usable)
    precision = predictions.weight * inverse_spread**2
    middle = precision @ predictions.centre / precision.sum()
    # The two columns are orthogonal, so each coefficient is a sum of its own.
    coefficients = []
    statistic = 0.0
    for column in (inverse_spread, (predictions.centre - middle) * inverse_spread):
        multipliers = predictions.weight * column / (predictions.weight @ column**2)
        coefficients.append(float(multipliers @ predictions.score))
        statistic += (coefficients[-1] / predictions.standard_error(multipliers, predictions.score, 1.0)) ** 2
    level, tilt = coefficients
    return {"intercept": level - tilt * middle, "slope": 1 + tilt, "bias_p": chdtrc(2, statistic)}
