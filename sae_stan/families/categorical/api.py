"""`sae_stan.fit_categorical`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

from sae_stan.pipeline import run_fit
from sae_stan.results.fit import Fit
from sae_stan.settings import FitOptions
from sae_stan.tables.inputs import Source


def fit_categorical(
    data: Source,
    *,
    area: str,
    counts: str | Sequence[str] | None = None,
    category: str | None = None,
    count: str | None = None,
    population: Source | None = None,
    size: str | None = None,
    reference_category: str | None = None,
    truncation: int | None = None,
    **options: Unpack[FitOptions],
) -> Fit:
    """Estimate each area's share in each category, from a table of counts or from one row a person.

    Args:
        data: The sample: a data frame or a path.
        area: The column of area codes, in every table.
        counts: For one row an area, the columns of counts, one for each category.
        category: Instead of `counts`, the column that names each row's category.
        count: With `category`, the column of counts. Without it each row counts once.
        population: One row an area. Areas with no sample get predictions.
        size: The column, of `population` or else `data`, with each area's population. Gives finite population shares.
        reference_category: The category that comes last. The global-local models take logits against it.
        truncation: The number of sticks in a Dirichlet process model.
        **options: `model` (`adaptive` unless given), `seed`, `out` and the other shared options.
    """
    columns = {"area": area, "counts": counts, "category": category, "count": count, "size": size}
    choices = {"reference_category": reference_category, "truncation": truncation}
    return run_fit("categorical", {"data": data, "population": population} | columns | choices, options)
