"""The poverty line, and the weights that it and the direct estimates of indicators take."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.options.survey import RecordOptions, Request
from sae_stan.survey.design import Design
from sae_stan.survey.domains import area_quantiles
from sae_stan.tables.formula import Formula, parse_formula
from sae_stan.tables.inputs import Inputs, where_texts
from sae_stan.tables.matrix import find_factors, with_values
from sae_stan.tables.table import Table

BEYOND_THE_SAMPLE = 3  # the factor by which a predicted income may pass the sample's extremes


def indicator_weights(sample: Table, options: RecordOptions) -> Floats | None:
    """The survey's weight times the census's, or None if the sample lacks that. One column never counts twice."""
    if options.census_weight and not sample.find(options.census_weight):
        sample.notify(
            f"there is no column '{options.census_weight}', so there are no direct estimates, and a relative "
            "--threshold comes from the median over rows, without that weight."
        )
        return None
    columns = [name for name in (options.weight, options.census_weight) if name]
    distinct = list(dict.fromkeys(map(sample.key, columns)))
    if len(distinct) < len(columns):
        sample.notify(f"--weight and --census-weight both name '{columns[0]}', so it counts once in the sample.")
    return np.prod([np.ones(len(sample)), *map(sample.weights, distinct)], axis=0)


def poverty_line(
    sample: Table, formula: Formula, options: RecordOptions, inputs: Inputs, remark: str = ""
) -> float | None:
    if options.threshold is None:
        return None
    line, is_relative = _threshold(options.threshold)
    column = formula.response_variables[0]
    income = sample.numbers(column)
    if is_relative:
        median = _median(sample, income, options)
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


def with_common_line(inputs: Inputs, request: Request) -> Request:
    """Before a sample is split into groups, its relative line becomes an income."""
    options = RecordOptions.of(request)
    if options.threshold is None or not _threshold(options.threshold)[1]:
        return request
    whole, listed = inputs.tables.values()
    formula = parse_formula(options.formula, whole, listed)
    sample = whole.complete(numbers=formula.response_variables)
    # The rows of one fit to them all. But a missing covariate that is an error must stop only its own group.
    if whole.drop_missing:
        sample = with_values(sample, filter(whole.find, formula.covariates), find_factors(formula, whole, listed))
        sample = sample.complete(codes=filter(None, [options.area, options.cluster]))
    settled: dict[str, Any] = {"threshold": poverty_line(sample, formula, options, inputs, " All the groups share it.")}
    return replace(request, **settled)


def _median(sample: Table, income: Floats, options: RecordOptions) -> float:
    weights = indicator_weights(sample, options)
    if weights is None:
        weights = sample.weights(options.weight) if options.weight else np.ones(len(sample))
    one_area = Design(np.zeros(len(sample), dtype=int), 1, np.ones(len(sample)), weights)
    return float(area_quantiles(one_area, income, np.array([0.5]))[0, 0])


def _threshold(given: str | float) -> tuple[float, bool]:
    """An income, or a share of the median; and whether it is the second."""
    text = str(given).strip()
    is_relative = text.endswith("%")
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"--threshold takes a positive income such as 12500.50, or a share of the median such as 60%, not '{text}'."
        )
    return (value / 100 if is_relative else value), is_relative
