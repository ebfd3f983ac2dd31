"""What to try when a unit-level fit fails a check."""

from __future__ import annotations

from dataclasses import replace

from sae_stan.families.advice import advice_for_amounts
from sae_stan.families.unit.spec import UnitRequest
from sae_stan.results.advice import ADD_A_CURVE, Advice
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey


def unit_advice(survey: Survey[Amounts], model: str, request: UnitRequest) -> Advice:
    advice = advice_for_amounts(survey.response.as_read, survey.design.area, request.weight is not None)
    if request.indicator_names:
        return _for_indicators(survey, model, request, advice)
    if model == "flexible":
        return replace(
            advice, total="The errors do not have the model's shape, so it misses their mean. Use --model normal."
        )
    if model != "normal":
        skewed = "A mixture's errors are symmetric, so it misses the mean of a skewed response. Use --model normal."
        return replace(advice, total=skewed)
    return advice


def use_a_shift(name: str, is_logged: bool) -> str:
    opening = f"Write '{name}' in the formula in place of its log, and pass" if is_logged else "Pass"
    return f"{opening} --transform log-shift."


def _for_indicators(survey: Survey[Amounts], model: str, request: UnitRequest, for_means: Advice) -> Advice:
    name = survey.response.name
    if request.transform is None and survey.response.as_read.mean() > 0:
        remedy = use_a_shift(name, survey.matrix.formula.log_response)
    else:
        can_flex = model != "flexible" and survey.matrix.has_intercept
        remedy = "Try --model flexible, or else estimate" if can_flex else "Estimate"
        remedy += " each indicator apart."
        if "headcount" in request.indicator_names:
            remedy += f" For the headcount, give `sae-stan fit prevalence` the response I({name} < Z), for your line Z."
        remedy += f" For the mean: {for_means.more_varied}"
    advice = Advice.alike(f"The model does not have the shape of these incomes. {remedy}")
    curve = ADD_A_CURVE if request.transform else advice.curve
    return replace(advice, curve=curve, range=for_means.range and replace(for_means.range, remedy=remedy))
