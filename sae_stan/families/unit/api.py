"""`sae_stan.fit_unit`."""

from __future__ import annotations

from typing import Unpack

from sae_stan.pipeline import run_fit
from sae_stan.results.fit import Fit
from sae_stan.settings import FitOptions
from sae_stan.tables.inputs import Source


def fit_unit(
    data: Source,
    *,
    formula: str,
    area: str,
    population: Source | None = None,
    size: str | None = None,
    census: Source | None = None,
    weight: str | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate area means from survey records, one row a unit.

    Args:
        data: The sample: a data frame or a path.
        formula: Such as `"y ~ x + region"`. A response `log(y)` gives geometric means.
        area: The column of area codes, in every table.
        population: One row an area, with the mean of each design column under that column's name.
        size: The column of `population` that counts each area's units. Gives finite population means.
        census: One row for every unit of the population, instead of `population`.
        weight: The column of survey weights.
        **options: `model` (`mixture`, `contaminated` or `normal`), `seed`, `out` and the other shared options.
    """
    tables = {"data": data, "population": population, "census": census}
    return run_fit("unit", tables | {"formula": formula, "area": area, "size": size, "weight": weight}, options)
