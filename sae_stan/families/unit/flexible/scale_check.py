"""The check `scale`. Skewed errors let this model mimic incomes that are on the wrong scale, and so pass the others.

Its intervals are then too short, probably because richer areas have larger spreads and the model does not know that.
"""

from __future__ import annotations

from sae_stan.families.unit.poverty.transforms import CLEAR_GAIN, TransformSearch
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.results.posterior import FailedCheck
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_MATERIAL_GAIN = 0.02  # in the log likelihood, for each unit


def scale_faults(survey: Survey[Amounts], sample: ScaledUnits, power: float, remedy: str) -> list[FailedCheck]:
    """`power` is 1 for a response as it is, and 0 for its log."""
    search = TransformSearch(survey.response.as_read, sample)
    gain = search.log_likelihood(0.0, search.best_shift()) - search.own_scale(power)
    if gain < max(CLEAR_GAIN, _MATERIAL_GAIN * sample.weight.sum()):
        return []
    message = (
        f"A shifted log of {survey.response.name} fits far better than this scale, by {gain:.0f} in the log "
        f"likelihood. On the wrong scale this model's intervals are too short. {remedy}"
    )
    return [FailedCheck("scale", gain, message)]
