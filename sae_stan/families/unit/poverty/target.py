"""Put a survey on its income scale, and turn the model's draws into indicators for every area of the census."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.errors import InputError
from sae_stan.families.unit.laws import AreaLaws
from sae_stan.families.unit.poverty import checks
from sae_stan.families.unit.poverty.households import Households, list_households
from sae_stan.families.unit.poverty.indicators import Indicators
from sae_stan.families.unit.poverty.simulation import draw_indicators
from sae_stan.families.unit.poverty.transforms import CLEAR_GAIN, TransformSearch, income_scale
from sae_stan.families.unit.scaled import ScaledUnits, scale_sample
from sae_stan.families.unit.spec import ADDITIVE, UnitRequest
from sae_stan.parts.transforms import Transform
from sae_stan.results.layout import Keys, Layout
from sae_stan.results.posterior import Assessment
from sae_stan.survey.amounts import USE_A_SHIFT, Amounts
from sae_stan.survey.domains import area_means
from sae_stan.survey.records import Survey

_LARGE_SAMPLING_FRACTION = 0.2


@dataclass(frozen=True)
class PovertyMap:
    survey: Survey[Amounts]  # with g(income) as its response
    sample: ScaledUnits
    indicators: Indicators
    households: Households
    gini_covers: bool  # as far as the studies show

    def layout(self) -> Layout:
        survey = self.survey
        names = self.indicators.names
        income = self.survey.response.as_read
        direct, direct_se = np.full((2, len(survey.areas), len(names)), np.nan)
        count = survey.design.count.astype(int)
        weight = survey.indicator_weight
        if weight is not None:
            design = replace(survey.design, weight=weight)
            members = np.split(np.argsort(survey.design.area, kind="stable"), np.cumsum(count)[:-1])
            for area in self.sample.sampled:
                direct[area] = self.indicators.of(income[None, members[area]], weight[members[area]])[0]
            for k, name in enumerate(names):
                if name in ADDITIVE:
                    values = self.indicators.each_household(name, income)
                    direct_se[:, k] = area_means(design, values, survey.population.whole_sizes)[1]
        direct[np.isinf(direct)] = np.nan  # the Gini of incomes that add up to zero
        quantities = self.indicators.quantities(survey.response.transform.bounds[0], self.gini_covers)
        return Layout(Keys(survey.areas.codes), quantities, count, direct, direct_se)

    def estimates(self, laws: AreaLaws, rng: Generator) -> Floats:
        """The sample is not linked to the census: every household is simulated (Corral et al., 2022)."""
        return draw_indicators(self.households, laws, self.survey.response.transform, self.indicators, rng)

    @property
    def _weight(self) -> Floats:
        return self.survey.design.weight if self.survey.indicator_weight is None else self.survey.indicator_weight

    def effect_of(self, shift: float) -> dict[str, float]:
        """How far the sample's indicators move, if every g(income) moves by this much."""
        income = self.survey.response
        before, after = self.indicators.of(
            income.transform.back(income.modelled + np.array([[0], [shift]])), self._weight
        )
        return dict(zip(self.indicators.names, after - before, strict=True))

    def reassess(self, assessment: Assessment, laws: AreaLaws, estimates: Floats, rng: Generator) -> Assessment:
        scale = self.survey.response.transform
        weight = self._weight
        totals = checks.indicator_totals(self.survey, laws, self.indicators, weight, rng)
        if scale.name is None and np.ptp(weight) == 0 and assessment.totals[0].is_forced:
            totals = [replace(total, is_forced=total.quantity == "mean") for total in totals]
        details = {
            "transform": {"power": getattr(scale, "power", None), "shift": getattr(scale, "shift", 0.0)},
            "income_bounds": scale.bounds,
            "threshold": self.indicators.line,
        }
        return replace(
            assessment,
            pointwise=checks.in_incomes(assessment.pointwise, self.survey.response),
            totals=totals,
            details=details,
            notices=[*assessment.notices, *self._beyond_the_sample(estimates)],
        )

    def _beyond_the_sample(self, estimates: Floats) -> Iterator[str]:
        if "mean" in self.indicators.names:
            largest = self.survey.response.as_read.max()
            beyond = estimates[:, :, self.indicators.names.index("mean")].mean(axis=0) > largest
            if beyond.any():
                yield (
                    f"The mean of areas {self.survey.areas.named(beyond)} passes the sample's largest income, "
                    f"{largest:,.6g}, so it is an extrapolation. Check that the census's covariates are in the "
                    "sample's units."
                )


def poverty_map(survey: Survey[Amounts], request: UnitRequest, gini_covers: bool) -> PovertyMap:
    _check_incomes(survey, request)
    population = survey.population
    households = list_households(population, survey.listed_clusters())
    scale = _choose_scale(survey, request.transform)
    survey = survey.with_response(
        replace(survey.response, modelled=scale.forward(survey.response.as_read), transform=scale)
    )
    if "gini" in request.indicator_names and not gini_covers:
        survey.notices.append(
            "The intervals of gini may be too short, so no Gini is flagged 'publish'. They are known to hold only "
            "under --model flexible, with an intercept and --transform log-shift."
        )
    assert population.sizes is not None
    well_sampled = survey.design.count > _LARGE_SAMPLING_FRACTION * population.sizes
    if well_sampled.any():
        survey.notices.append(
            f"The sample holds over a fifth of areas {survey.areas.named(well_sampled)}. Its households are "
            "simulated like all others, so the intervals there are too wide."
        )
    indicators = Indicators(request.indicator_names, survey.poverty_line)
    return PovertyMap(survey, scale_sample(survey), indicators, households, gini_covers)


def _check_incomes(survey: Survey[Amounts], request: UnitRequest) -> None:
    income = survey.response
    written = survey.matrix.formula.response
    if not income.is_plain:
        raise InputError(
            f"Indicators need the response to be a column of incomes or its log(), not '{written}'. "
            "For a shifted log or a power, write the plain column and pass --transform log-shift or box-cox."
        )
    if income.on_logs and request.transform:
        raise InputError(f"--transform would transform '{written}' again. Write '{income.name}' instead.")
    if request.transform == "box-cox":
        survey.sample.refuse(income.as_read <= 0, "is zero or less, which box-cox cannot take,", USE_A_SHIFT)
    if income.as_read.mean() <= 0 and (request.transform or "gini" in request.indicator_names):
        raise InputError(
            f"{survey.sample.source}: the mean of '{income.name}' is not positive, which "
            f"{'--transform' if request.transform else 'gini'} needs. Is it the column of incomes?"
        )


def _choose_scale(survey: Survey[Amounts], transform: str | None) -> Transform:
    name = survey.response.name
    income = survey.response.as_read
    if transform is None and not survey.response.on_logs:
        return income_scale(income, None)
    search = TransformSearch(income, scale_sample(survey))
    if transform == "box-cox":
        return income_scale(income, search.best_power())
    shift = search.best_shift()
    if transform == "log-shift":
        return income_scale(income, 0.0, shift)
    gain = search.log_likelihood(0.0, shift) - search.own_scale(0)
    if gain >= CLEAR_GAIN:
        survey.notices.append(
            f"log({name} + {shift:.6g}) fits far better than the plain log (by {gain:.0f} in the log likelihood), "
            f"which can be worse than no model. Write '{name}' in the formula, and pass --transform log-shift."
        )
    return income_scale(income, 0.0)
