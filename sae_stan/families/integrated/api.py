"""`sae_stan.fit_integrated`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from sae_stan.pipeline import run_fit
from sae_stan.results.fit import Fit
from sae_stan.settings import FitOptions
from sae_stan.tables.inputs import Source


def fit_integrated(
    data: Source,
    *,
    nonprob: Source | None = None,
    formula: str,
    weight: str,
    area: str | None = None,
    population: Source | None = None,
    percentiles: str | Sequence[float] | None = None,
    propensity: str = "logit",
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate area means and percentiles from a survey and a non-probability sample, one row a unit in each.

    Args:
        data: The probability sample: a data frame or a path.
        nonprob: The non-probability sample, with the same columns but no weights. The survey-only models need none.
        formula: Such as `"bmi ~ age + sex"`. Its covariates also model who joins the non-probability sample.
        weight: The column of survey weights, which add up to the size of the population.
        area: The column of area codes, in every table. Without it the population is one area.
        population: One row an area, with the means of any design columns under those columns' names.
        percentiles: Such as `[85, 95]`, to estimate beside the mean.
        propensity: The link of the propensity model: `"logit"` or `"t-mixture"`.
        **options: `model`, `seed`, `out` and the other shared options.
    """
    arguments = {"data": data, "nonprob": nonprob, "population": population, "formula": formula, "weight": weight}
    return run_fit(
        "integrated", arguments | {"area": area, "percentiles": percentiles, "propensity": propensity}, options
    )
