"""The advice and the notices that the families of survey records share."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.results.advice import ADD_A_CURVE, Advice
from sae_stan.results.ranges import Range, apparent_range
from sae_stan.survey.design import Design
from sae_stan.survey.population import Headcount

_LARGE_FRACTION = 0.5
_NEARLY_EVEN = 0.99  # Kish's size, over the number of people
BEHIND_THE_WEIGHTS = (
    "The weights carry something that the model lacks. Add the variables behind them, or the log of each area's "
    "population, to the formula."
)


def by_way_of_direct(is_weighted: bool, addition: str = "") -> str:
    """A model of direct estimates assumes nothing of how single units vary."""
    ones = "" if is_weighted else ", with a column of ones as its weights"
    return f"Work out each area's estimate with `sae-stan direct`{ones}, and run the fit that it prints{addition}."


def advice_for_amounts(response: Floats, area: Integers, is_weighted: bool) -> Advice:
    """For a model with normal errors. A log of the response is no remedy, since it gives geometric means."""
    least, most = apparent_range(response)
    sums = np.bincount(area, response)[np.unique(area)]
    transform = "arcsine" if most == 1 else "log" if least == 0 and sums.min() > 0 else None
    remedy = by_way_of_direct(is_weighted, f" with --transform {transform} added" if transform else "")
    if np.isin(response, (0, 1)).all():
        remedy = "Use `sae-stan fit prevalence`."
    return replace(
        Advice.alike(remedy),
        total=BEHIND_THE_WEIGHTS if is_weighted else remedy,
        curve=ADD_A_CURVE,
        range=Range(most, remedy if transform else None) if least == 0 else None,
    )


def finite_population_notices(population: Headcount, design: Design, remedy: str) -> list[str]:
    if population.sizes is None:
        return []
    notices = []
    whole = design.is_counted(population.sizes)
    if whole.any():
        notices.append(
            f"The sample is the whole population in areas {population.areas.named(whole)}, so nothing is smoothed "
            f"there: each gets its own figure, with no uncertainty. To estimate what lies behind those figures, "
            f"{remedy}."
        )
    is_uneven = design.totals(design.people * design.kish_weights()) < _NEARLY_EVEN * design.count
    mostly = is_uneven & (design.count > _LARGE_FRACTION * population.sizes) & ~whole
    if mostly.any():
        notices.append(
            f"The sample holds over half of areas {population.areas.named(mostly)}, with unequal weights. The "
            "estimates there follow the weights, and may pass the limits that the respondents' own answers set. Check "
            "that the weights and the sizes describe the same people."
        )
    return notices
