"""Each estimate's density given all the others, and what the model checks need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, spaced
from sae_stan.families.area.assess import direct_total, log_jacobian, weighs_estimates_alike
from sae_stan.families.area.space_time.likelihood import Conditional
from sae_stan.families.area.space_time.panel import Panel
from sae_stan.results.loo import REPLICATE_DRAWS, choose_observations
from sae_stan.results.posterior import Pointwise, Total
from sae_stan.survey.published import DirectEstimates


def pointwise(estimates: DirectEstimates, panel: Panel, values: Floats, rng: Generator) -> Pointwise:
    """Every effect is integrated out exactly. Only the variance parameters vary, so a few of their draws will do."""
    keys = estimates.layout.keys
    area, period = np.divmod(estimates.cell, keys.period_count)
    codes = np.array(keys.areas, dtype=object)[area]
    names = np.array(keys.periods or ["direct"], dtype=object)[period]
    # These are the observations of a model without time whose areas are `--area AREA,TIME`, so the two compare.
    joined = codes if keys.periods is None else codes + "-" + names
    content = pd.DataFrame({"area": joined, "source": "direct", "estimate": estimates.estimate})
    observations = choose_observations(content, "direct estimate")
    chosen = observations.chosen

    used = values[spaced(len(values), REPLICATE_DRAWS)]
    error, variance = np.empty((2, len(used), len(chosen)))
    for index, row in enumerate(used):
        errors, variances = Conditional(panel, row).leave_one_out()
        error[index] = errors[period[chosen], area[chosen]]
        variance[index] = variances[period[chosen], area[chosen]]

    estimate = estimates.estimate[chosen]
    observed = estimates.transform.forward(estimate)
    log_density = log_jacobian(estimates.transform, estimate) - (np.log(2 * np.pi * variance) + error**2 / variance) / 2
    replicated = rng.normal(observed - error, np.sqrt(variance))
    labels = pd.DataFrame({"observation": names[chosen], "area": codes[chosen]})
    return Pointwise(observations, labels, log_density, observed[:, None], replicated[..., None], [estimates.name])


def total(estimates: DirectEstimates, means: Floats) -> Total:
    direct = estimates.layout.direct[:, 0]
    if estimates.error_correlation:
        return direct_total(direct, means, area=np.arange(len(means)) // estimates.layout.keys.period_count)
    is_forced = weighs_estimates_alike(estimates)
    return replace(direct_total(direct, means), is_forced=is_forced)
