"""Tied responses, onto which a mixture's narrow component can collapse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.families.unit.scaled import ScaledSample
from sae_stan.families.unit.survey_data import SurveyData

_PILED_UP_SHARE = 0.25  # of draws within twice the floor


@dataclass(frozen=True)
class Ties:
    floor: float  # h^2 / 12 on Stan's scale, h the smallest gap between distinct responses
    commonest: float
    spike_log_likelihood: float

    def failures(self, survey: SurveyData, narrow: Floats, pilot_log_likelihood: float) -> list[str]:
        """The posterior is against the floor if the draws are, or if it would be there and they missed it."""
        if np.mean(narrow < 2 * self.floor) < _PILED_UP_SHARE and self.spike_log_likelihood < pilot_log_likelihood:
            return []
        count = int((survey.response == self.commonest).sum())
        value = survey.scale.as_read[survey.response == self.commonest][0]
        cause = f"the value {value:.10g} is repeated {count:,} times" if count > 1 else "a few units fit exactly"
        return [
            f"The narrow error component collapses onto tied responses: {cause}. "
            "Use --model normal, or model the repeated values separately."
        ]


def find_ties(survey: SurveyData, sample: ScaledSample) -> Ties:
    values, counts = np.unique(survey.response, return_counts=True)
    scale = sample.standardised.scale
    commonest = float(values[counts.argmax()])
    floor = float((np.diff(values).min() / scale) ** 2 / 12)
    # The rival mode: every mean at the commonest value, whose units make up the narrow component.
    tied = survey.response == commonest
    inside = sample.weight[tied].sum()
    outside = sample.weight[~tied].sum()
    wide = sample.weight[~tied] @ ((survey.response[~tied] - commonest) / scale) ** 2 / outside
    spike = inside * (np.log(inside / (inside + outside)) - 0.5 * np.log(2 * np.pi * floor))
    spike += outside * (np.log(outside / (inside + outside)) - 0.5 * np.log(2 * np.pi * np.e * wide))
    # To get there, the coefficients and two variances must shrink to the floor's size.
    spike += 0.5 * (sample.x.shape[1] + 4) * np.log(floor)
    return Ties(floor, commonest, float(spike))
