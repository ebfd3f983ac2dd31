"""Tied responses, onto which a mixture's narrow component can collapse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey

_PILED_UP_SHARE = 0.25  # of draws within twice the floor


@dataclass(frozen=True)
class Ties:
    floor: float  # h^2 / 12 on Stan's scale, h the smallest gap between distinct responses
    commonest: float
    spike_log_likelihood: float

    def failures(self, survey: Survey[Amounts], narrow: Floats, pilot_log_likelihood: float) -> list[str]:
        """The posterior is against the floor if the draws are, or if it would be there and they missed it."""
        if np.mean(narrow < 2 * self.floor) < _PILED_UP_SHARE and self.spike_log_likelihood < pilot_log_likelihood:
            return []
        count = int((survey.response.modelled == self.commonest).sum())
        value = survey.response.as_read[survey.response.modelled == self.commonest][0]
        cause = f"the value {value:.10g} is repeated {count:,} times" if count > 1 else "a few units fit exactly"
        return [
            f"The narrow error component collapses onto tied responses: {cause}. "
            "Use --model normal, or model the repeated values separately."
        ]


def find_ties(survey: Survey[Amounts], sample: ScaledUnits) -> Ties:
    values, counts = np.unique(survey.response.modelled, return_counts=True)
    scale = sample.standardised.scale
    commonest = float(values[counts.argmax()])
    floor = float((np.diff(values).min() / scale) ** 2 / 12)
    # The rival mode: every mean at the commonest value, whose units make up the narrow component.
    tied = survey.response.modelled == commonest
    inside = sample.weight[tied].sum()
    outside = sample.weight[~tied].sum()
    wide = sample.weight[~tied] @ ((survey.response.modelled[~tied] - commonest) / scale) ** 2 / outside
    spike = inside * (np.log(inside / (inside + outside)) - 0.5 * np.log(2 * np.pi * floor))
    spike += outside * (np.log(outside / (inside + outside)) - 0.5 * np.log(2 * np.pi * np.e * wide))
    # To get there, the coefficients and two variances must shrink to the floor's size.
    spike += 0.5 * (sample.x.shape[1] + 4) * np.log(floor)
    return Ties(floor, commonest, float(spike))
