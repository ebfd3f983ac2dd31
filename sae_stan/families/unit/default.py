"""Which model to fit when the user names none.

Both components of a mixture are centred on zero. Under symmetric outliers it beats the normal model, but under
skewed errors it estimates something short of the mean, and its residuals then do not average zero.
"""

from __future__ import annotations

from sae_stan.families.contract import Model
from sae_stan.families.unit.pilot import Pilot
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.families.unit.spec import FAMILY
from sae_stan.families.unit.ties import Ties
from sae_stan.results.adequacy import mean_residual
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

MOST_SKEW = 1.5  # standard errors of the mean residual


def reason_against_mixture(survey: Survey[Amounts], sample: ScaledUnits, ties: Ties, pilot: Pilot) -> str | None:
    if pilot.is_at_floor or ties.spike_log_likelihood >= pilot.log_likelihood:
        return (
            "The model is 'normal', because so many responses are equal that the usual 'mixture' would collapse onto "
            "them. units.csv still marks outliers, from a quick fit of the mixture."
        )
    total = mean_residual("", sample.standardised.scale * pilot.errors, survey.design.weight)
    if abs(total.gap) <= MOST_SKEW * total.standard_error:
        return None
    gap = survey.response.back_total(total).gap
    return (
        f"The model is 'normal', because the errors look skewed: the usual 'mixture' would come out about "
        f"{abs(gap):.3g} too {'low' if gap > 0 else 'high'} ({abs(total.gap) / total.standard_error:.1f} standard "
        "errors). units.csv still marks outliers, from a quick fit of the mixture. --model overrides this choice."
    )


def default_for_indicators(survey: Survey[Amounts]) -> Model:
    if survey.matrix.has_intercept:
        return FAMILY.model("flexible")
    survey.notices.append("The model is 'normal', because the usual 'flexible' needs a formula with an intercept.")
    return FAMILY.model("normal")
