"""Put a survey on its income scale, and turn the model's draws into indicators for every area of the census."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers
from sae_stan.families.unit.cluster_effects import draw_cluster_effects
from sae_stan.families.unit.estimates import direct_means, every_area_effect
from sae_stan.families.unit.poverty import checks
from sae_stan.families.unit.poverty.households import Households, IncomeDraws
from sae_stan.families.unit.poverty.indicators import ADDITIVE, Indicators
from sae_stan.families.unit.poverty.line import poverty_line, sample_weights
from sae_stan.families.unit.poverty.request import PovertyRequest
from sae_stan.families.unit.poverty.simulation import draw_indicators
from sae_stan.families.unit.poverty.transforms import IncomeScale, TransformSearch
from sae_stan.families.unit.scaled import ScaledSample, UnitDraws, scale_sample
from sae_stan.families.unit.survey_data import SurveyData
from sae_stan.results.layout import Keys, Layout
from sae_stan.results.posterior import Assessment
from sae_stan.tables.inputs import Inputs

_CLEAR_GAIN = 5  # in the restricted log likelihood
_LARGE_SAMPLING_FRACTION = 0.2


@dataclass(frozen=True)
class PovertyMap:
    survey: SurveyData  # with g(income) as its response
    sample: ScaledSample
    scale: IncomeScale
    indicators: Indicators
    households: Households
    direct_weight: Floats | None  # None if the sample lacks the census weight

    def layout(self) -> Layout:
        survey = self.survey
        names = self.indicators.names
        income = self.scale.as_read
        direct, direct_se = np.full((2, len(survey.areas), len(names)), np.nan)
        if self.direct_weight is not None:
            members = np.split(np.argsort(survey.area, kind="stable"), np.cumsum(survey.count)[:-1])
            for area in self.sample.sampled:
                direct[area] = self.indicators.of(income[None, members[area]], self.direct_weight[members[area]])[0]
            for k, name in enumerate(names):
                if name in ADDITIVE:
                    values = self.indicators.each_household(name, income)
                    direct_se[:, k] = direct_means(survey, values, self.direct_weight)[1]
        direct[np.isinf(direct)] = np.nan  # the Gini of incomes that add up to zero
        quantities = self.indicators.quantities(self.scale.bounds[0])
        return Layout(Keys(survey.areas.codes), quantities, survey.count, direct, direct_se)

    def estimates(self, draws: UnitDraws, rng: Generator) -> Floats:
        """The sample is not linked to the census: every household is simulated (Corral et al., 2022)."""
        unit = self.sample.standardised.scale
        sums = self.sample.clusters
        named = self.survey.clusters.census if self.survey.clusters else None

        def cluster_effects(block: slice, clusters: Integers) -> Floats:
            assert sums is not None and named is not None
            return unit * draw_cluster_effects(sums, draws.subset(block), named.in_sample[clusters], rng)

        in_errors = 0.0 if named else draws.cluster_variance
        income_draws = IncomeDraws(
            self.scale,
            self.sample.standardised.coefficients(draws.coefficients),
            unit * every_area_effect(self.survey, self.sample, draws, rng),
            unit**2 * (draws.narrow + in_errors),
            unit**2 * (draws.wide + in_errors),
            draws.p_narrow,
            cluster_effects if named else None,
        )
        return draw_indicators(self.households, income_draws, self.indicators, rng)

    def reassess(self, assessment: Assessment, draws: UnitDraws, estimates: Floats, rng: Generator) -> Assessment:
        weight = self.survey.survey_weight if self.direct_weight is None else self.direct_weight
        totals = checks.indicator_totals(self.survey, self.sample, draws, self.indicators, weight, rng)
        if self.scale.power is None and np.ptp(weight) == 0 and assessment.totals[0].is_forced:
            totals = [replace(total, is_forced=total.quantity == "mean") for total in totals]
        details = {
            "transform": {"power": self.scale.power, "shift": self.scale.shift},
            "income_bounds": self.scale.bounds,
            "threshold": self.indicators.line,
        }
        return replace(
            assessment,
            pointwise=checks.in_incomes(assessment.pointwise, self.scale),
            totals=totals,
            details=details,
            notices=[*assessment.notices, *self._beyond_the_sample(estimates)],
        )

    def _beyond_the_sample(self, estimates: Floats) -> Iterator[str]:
        if "mean" in self.indicators.names:
            largest = self.scale.as_read.max()
            beyond = estimates[:, :, self.indicators.names.index("mean")].mean(axis=0) > largest
            if beyond.any():
                yield (
                    f"The mean of areas {self.survey.areas.named(beyond)} passes the sample's largest income, "
                    f"{largest:,.6g}, so it is an extrapolation. Check that the census's covariates are in the "
                    "sample's units."
                )


def poverty_map(survey: SurveyData, request: PovertyRequest, inputs: Inputs) -> PovertyMap:
    notices = inputs.notices
    weights = sample_weights(survey.table, request)
    direct_weight = weights if request.census_weight is None or survey.table.find(request.census_weight) else None
    line = poverty_line(survey.table, survey.scale.name, request, inputs)
    households = _households(survey, request.census_weight)
    scale = _income_scale(survey, request.transform, notices)
    survey = replace(survey, response=scale.forward(scale.as_read), scale=scale)
    if "gini" in request.names:
        notices.append(
            "The intervals of gini are too short, because the model gives all areas the same law of errors. "
            "No Gini is flagged 'publish'."
        )
    assert survey.size is not None
    well_sampled = survey.count > _LARGE_SAMPLING_FRACTION * survey.size
    if well_sampled.any():
        notices.append(
            f"The sample holds over a fifth of areas {survey.areas.named(well_sampled)}. Its households are "
            "simulated like all others, so the intervals there are too wide."
        )
    return PovertyMap(survey, scale_sample(survey), scale, Indicators(request.names, line), households, direct_weight)


def _income_scale(survey: SurveyData, transform: str | None, notices: list[str]) -> IncomeScale:
    scale = IncomeScale(survey.scale.name, survey.scale.as_read)
    if transform is None and not survey.scale.on_logs:
        return scale
    search = TransformSearch(scale.as_read, scale_sample(survey))
    if transform == "box-cox":
        return replace(scale, power=search.best_power())
    shift = search.best_shift()
    if transform == "log-shift":
        return replace(scale, power=0.0, shift=shift)
    gain = search.log_likelihood(0.0, shift) - search.log_likelihood(0.0, 0.0)
    if gain >= _CLEAR_GAIN:
        notices.append(
            f"log({scale.name} + {shift:.6g}) fits far better than the plain log (by {gain:.0f} in the log "
            f"likelihood), which can be worse than no model. Write '{scale.name}' in the formula, and pass "
            "--transform log-shift."
        )
    return replace(scale, power=0.0)


def _households(survey: SurveyData, column: str | None) -> Households:
    census = survey.census
    assert census is not None
    weight: Floats = np.broadcast_to(1.0, len(census.area))
    if column is not None:
        census.table.weights(column)  # refuses any that is not positive
        weight = census.table.shared_numbers(column)
    named = survey.clusters.census if survey.clusters else None
    return Households(
        census.design.at,
        census.design.block_rows,
        census.area,
        len(census.areas),
        census.units,
        weight,
        named.of_row if named else None,
    )
