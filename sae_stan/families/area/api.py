"""`sae_stan.fit_area`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from sae_stan.pipeline import run_fit
from sae_stan.results.fit import Fit
from sae_stan.settings import FitOptions
from sae_stan.tables.inputs import Source


def fit_area(
    data: Source,
    *,
    formula: str,
    area: str,
    se: str | None = None,
    variance: str | None = None,
    moe: str | None = None,
    interval: str | Sequence[str] | None = None,
    confidence: float | None = None,
    source: str | None = None,
    reference_source: str | None = None,
    population: Source | None = None,
    transform: str | None = None,
    smooth_variances: str | None = None,
    prior_scale: float | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Improve direct estimates, one row an area and source.

    Args:
        data: The direct estimates: a data frame or a path. An empty estimate means unsampled.
        formula: Such as `"estimate ~ income"`, or `"estimate ~ 1"`.
        area: The column of area codes, in every table.
        se: The column of standard errors. Give this or one of the next three.
        variance: The column of sampling variances.
        moe: The column of margins of error.
        interval: The two columns of confidence limits.
        confidence: The level of `moe` (by default 0.90) or of `interval` (by default 0.95).
        source: The column that names each row's source, where there are several.
        reference_source: The unbiased source. Each other one gets an offset.
        population: One row for every area, with its covariates.
        transform: `"logit"` or `"log"`: the scale on which the estimates are modelled.
        smooth_variances: A column of sample sizes, on which the variances are regressed and replaced.
        prior_scale: The scale of the half-Cauchy priors. By default 10 SDs of the direct estimates.
        **options: `model`, `seed`, `out` and the other shared options.
    """
    arguments = {"data": data, "population": population, "formula": formula, "area": area}
    arguments |= {"source": source, "reference_source": reference_source, "transform": transform}
    spread = {"se": se, "variance": variance, "moe": moe, "interval": interval, "confidence": confidence}
    return run_fit(
        "area", arguments | spread | {"smooth_variances": smooth_variances, "prior_scale": prior_scale}, options
    )
