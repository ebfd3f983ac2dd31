"""The sample as the flexible program sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.families.unit.scaled import ScaledUnits
from sae_stan.parts.regression import Standardised
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Survey


@dataclass(frozen=True)
class FlexibleUnits:
    """A slope multiplies the whole prediction, so no least-squares fit is taken out of the response."""

    units: ScaledUnits
    standardised: Standardised
    y: Floats
    area_x: Floats  # xbar, for every area

    @property
    def within_x(self) -> Floats:
        return self.units.x - self.area_x[self.units.sampled][self.units.area]


def scale_flexibly(survey: Survey[Amounts], units: ScaledUnits) -> FlexibleUnits:
    modelled = survey.response.modelled
    nothing = np.zeros_like(units.standardised.least_squares)
    standardised = replace(units.standardised, least_squares=nothing, scale=float(modelled.std()))
    area_x = standardised.covariates(survey.population.means())
    return FlexibleUnits(units, standardised, standardised.response(modelled, survey.sample.x), area_x)
