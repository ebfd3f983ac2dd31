"""sources.csv: what each direct estimate says, and how far the model trusts it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers, blocks, spaced
from sae_stan.families.area.conditional import AreaState
from sae_stan.families.area.scaled import ScaledEstimates
from sae_stan.results.rhat import quantile_of_ordered
from sae_stan.survey.published import DirectEstimates

SHRINKAGE_PERCENTILES = (5, 25, 50, 75, 95)
_DRAWS = 1000


def source_labels(direct: DirectEstimates) -> pd.DataFrame:
    areas = np.array(direct.areas.codes, dtype=object)
    sources = np.array(direct.sources, dtype=object)
    return pd.DataFrame({"area": areas[direct.area], "source": sources[direct.source]})


def sources_table(
    direct: DirectEstimates,
    scaled: ScaledEstimates,
    weight: Floats,
    shrinkage: Floats,
    area_means: Floats,
    offsets: Floats,
    spreads: dict[str, Floats],
) -> pd.DataFrame:
    """`weight` is (layer, sampled area), `shrinkage` (sampled area,), `area_means` (area,) and `offsets` (source,)."""
    transform = direct.transform
    without_offset = transform.back(transform.forward(direct.estimate) - offsets[direct.source])
    columns = {
        "estimate": direct.estimate,
        "se": np.sqrt(direct.variance) / transform.slope(direct.estimate),
        "weight": weight[scaled.depth, scaled.area],
        "discrepancy": without_offset - area_means[direct.area],
        "shrinkage": shrinkage[scaled.area],
    }
    table = source_labels(direct).astype(str).assign(**columns, **spreads)
    # A controlled estimate has all of its area's weight.
    kept = np.bincount(direct.area, direct.controlled)[direct.area]
    table.loc[kept > 0, "weight"] = direct.controlled[kept > 0] / kept[kept > 0]
    table.loc[kept > 0, table.columns.str.startswith("shrinkage")] = 1.0
    return table.iloc[np.lexsort((direct.source, direct.area))].reset_index(drop=True)


def posterior_spreads(
    direct: DirectEstimates,
    scaled: ScaledEstimates,
    states: Callable[[Integers], AreaState],
    means: Floats,
    rng: Generator,
) -> dict[str, Floats]:
    """For each estimate: theta_ij, which its source would give with no sampling error, and its area's shrinkage."""
    used = spaced(len(means), _DRAWS)
    shrinkage = np.empty((len(scaled.sampled), len(used)), dtype=np.float32)
    theta = means[used][:, direct.area]  # as it is with one source
    modelled = direct.transform.forward(direct.estimate)
    for block in blocks(len(used), 4 * math.prod(scaled.shape)):
        state = states(used[block])
        mean, variance = state.effect()
        shrinkage[:, block] = (variance * state.total_precision).T
        if len(direct.sources) > 1:
            gap = (state.residual - rng.normal(mean, np.sqrt(variance)))[scaled.depth, :, scaled.area].T
            # The share of that gap which is sampling error: kappa, in the paper's equation 4.2.
            kappa = np.minimum(scaled.variance * state.precision[scaled.depth, :, scaled.area].T, 1)
            sampling_error = rng.normal(kappa * gap, np.sqrt(scaled.variance * (1 - kappa)))
            theta[block] = direct.transform.back(modelled - scaled.standardised.scale * sampling_error)
    shrinkage.sort(axis=1)
    percentiles = {
        f"shrinkage_p{level}": quantile_of_ordered(shrinkage, level / 100)[scaled.area].astype(float)
        for level in SHRINKAGE_PERCENTILES
    }
    with np.errstate(over="ignore", invalid="ignore"):
        return {"theta": theta.mean(axis=0), "theta_sd": theta.std(axis=0, ddof=1), **percentiles}
