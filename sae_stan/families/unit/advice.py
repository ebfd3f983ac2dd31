"""What to try when a unit-level fit fails a check."""

from __future__ import annotations

from dataclasses import replace

from sae_stan.families.shared.advice import advice_for_amounts
from sae_stan.families.unit.poverty.request import PovertyRequest
from sae_stan.families.unit.survey_data import SurveyData
from sae_stan.results.advice import ADD_A_CURVE, Advice


def unit_advice(survey: SurveyData, model: str, is_weighted: bool, poverty: PovertyRequest | None) -> Advice:
    advice = advice_for_amounts(survey.scale.as_read, survey.area, is_weighted)
    if poverty is not None:
        return _for_indicators(survey, poverty, advice)
    if model != "normal":
        skewed = "A mixture's errors are symmetric, so it misses the mean of a skewed response. Use --model normal."
        return replace(advice, total=skewed)
    return advice


def _for_indicators(survey: SurveyData, poverty: PovertyRequest, for_means: Advice) -> Advice:
    name = survey.scale.name
    if poverty.transform is None and survey.scale.as_read.mean() > 0:
        plain = f"Write '{name}' in the formula in place of its log, and pass" if survey.scale.on_logs else "Pass"
        remedy = f"{plain} --transform log-shift."
    else:
        remedy = "Estimate each indicator apart."
        if "headcount" in poverty.names:
            remedy += f" For the headcount, give `sae-stan fit prevalence` the response I({name} < Z), for your line Z."
        remedy += f" For the mean: {for_means.more_varied}"
    advice = Advice.alike(f"The model does not have the shape of these incomes. {remedy}")
    curve = ADD_A_CURVE if poverty.transform else advice.curve
    return replace(advice, curve=curve, range=for_means.range and replace(for_means.range, remedy=remedy))
