"""Signs that the data call for something that a unit-level fit lacks."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, group_sums
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_FEWEST_AREAS = 8
_UNEVEN_SAMPLING = 0.2  # the slope of the log sampling fraction on the log size
_CLEAR_TREND = 2.5  # standard errors


def yes_or_no_notices(survey: Survey[Amounts]) -> list[str]:
    if len(np.unique(survey.response.modelled)) > 2:
        return []
    return [
        f"{survey.sample.source}: '{survey.response.name}' has only two values. These models take the response as "
        "continuous, so their intervals can mislead and pass 0 or 1. Use `sae-stan fit prevalence` for a share."
    ]


def geometric_mean_notices(survey: Survey[Amounts]) -> list[str]:
    if not survey.response.on_logs or survey.population.is_by_area:
        return []
    return [
        f"A log() response gives geometric means, which lie below the ordinary means of {survey.response.name}. With a "
        "census, --indicators mean gives the ordinary ones."
    ]


def size_notices(survey: Survey[Amounts], sample: ScaledUnits, between: Floats) -> list[str]:
    """Where large areas are sampled thinly and differ from the rest, shrinking them biases every total."""
    sizes = survey.population.sizes
    if sizes is None:
        sizes = group_sums(survey.design.weight, survey.design.area, len(survey.areas))
    log_size = np.log(sizes[sample.sampled])
    log_size -= log_size.mean()
    if len(log_size) < _FEWEST_AREAS or log_size.std() < 1e-6:
        return []
    log_fraction = np.log(survey.design.count[sample.sampled]) - log_size
    residuals = between - between.mean()
    squares = log_size @ log_size
    slope = log_size @ residuals / squares
    error = np.sqrt(np.sum((residuals - slope * log_size) ** 2) / (len(log_size) - 2) / squares)
    if abs(log_size @ log_fraction / squares) < _UNEVEN_SAMPLING or abs(slope) < _CLEAR_TREND * error:
        return []
    return [
        f"Sampling fractions vary with an area's size, and larger areas lie {'above' if slope > 0 else 'below'} the "
        "regression, so totals over areas will be biased. Add each area's population to the tables as a column, "
        "such as N, and log(N) to the formula."
    ]
