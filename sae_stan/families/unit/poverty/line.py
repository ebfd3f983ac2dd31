"""The poverty line, and the weights that it and the direct estimates take."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.families.unit.poverty.request import PovertyRequest, poverty_request
from sae_stan.families.unit.poverty.transforms import BEYOND_THE_SAMPLE
from sae_stan.families.unit.spec import UnitRequest
from sae_stan.tables.design import complete_rows
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs, where_texts
from sae_stan.tables.table import Table


def sample_weights(sample: Table, request: PovertyRequest) -> Floats:
    """The survey's weight, times the census's if the sample has that column too. One column never counts twice."""
    columns = [request.weight] if request.weight else []
    if request.census_weight and not sample.find(request.census_weight):
        sample.notify(
            f"there is no column '{request.census_weight}', so there are no direct estimates, and a relative "
            "--threshold comes from the median over rows, without that weight."
        )
    elif request.census_weight:
        columns.append(request.census_weight)
    distinct = list(dict.fromkeys(map(sample.key, columns)))
    if len(distinct) < len(columns):
        sample.notify(f"--weight and --census-weight both name '{columns[0]}', so it counts once in the sample.")
    return np.prod([np.ones(len(sample)), *map(sample.weights, distinct)], axis=0)


def poverty_line(sample: Table, column: str, request: PovertyRequest, inputs: Inputs, remark: str = "") -> float | None:
    line = request.threshold
    if line is None:
        return None
    income = sample.numbers(column)
    if request.is_relative:
        median = float(Indicators(("p50",)).of(income[None], sample_weights(sample, request))[0, 0])
        notice = f"The poverty line is {line * median:,.7g}: {100 * line:g}% of the median, {median:,.7g}.{remark}"
        if inputs.where:
            notice += (
                f" That is the median of the rows with {' and '.join(where_texts(inputs.where))} alone. For a line "
                "that the whole country shares, give --threshold as an income."
            )
        inputs.notices.append(notice)
        line *= median

    # In a part of the sample, everyone may be on one side of a line that is right for the whole.
    leeway = BEYOND_THE_SAMPLE if inputs.where else 1
    if not max(income.min(), 0) / leeway < line <= income.max() * leeway:
        raise InputError(
            f"--threshold puts the poverty line at {line:,.7g}, but it must be positive and within the range of "
            f"'{column}' in {sample.name}: {income.min():,.7g} to {income.max():,.7g}. Are the "
            "units the same? A share of the median needs its sign, as in 60%."
        )
    if not income.min() < line <= income.max():
        sample.notify("every income is on one side of the poverty line, so the rates rest on the model's tail alone.")
    return line


def with_common_line(inputs: Inputs, request: UnitRequest) -> UnitRequest:
    """Before a sample is split into groups, its relative line becomes an income."""
    poverty = poverty_request(request)
    if poverty is None or not poverty.is_relative:
        return request
    whole = inputs.tables["data"]
    formula = parse_formula(request.formula, whole)
    # The rows of one fit to them all. But a missing covariate that is an error must stop only its own group.
    if whole.drop_missing:
        sample = complete_rows(formula, whole, codes=[request.area, *filter(None, [request.cluster])])
    else:
        sample = whole.complete(numbers=formula.response_variables)
    remark = " All the groups share it."
    return replace(request, threshold=poverty_line(sample, formula.response_variables[0], poverty, inputs, remark))
