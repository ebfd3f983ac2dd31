"""The data of each program, and the sampler settings that it needs."""

from __future__ import annotations

from typing import Any

import numpy as np

from sae_stan.families.contract import Tuning
from sae_stan.families.integrated.pilot import beta_guide, fit_discounts, logit_guide, mixture_guide
from sae_stan.families.integrated.scaled import Scaled

SHIFT_PRIOR_SCALE = 0.25  # of the half-t prior on the SD of the areas' shifts, in error SDs

TUNING = {
    "shift": Tuning(warmup=300, target_acceptance=0.9),
    "pooled": Tuning(warmup=300, target_acceptance=0.9),
    "uniform": Tuning(warmup=300, target_acceptance=0.9),
    "logit": Tuning(warmup=400, target_acceptance=0.9, dense_metric=True),
    "beta": Tuning(warmup=200, target_acceptance=0.85),
    # Larger steps diverge when the areas differ too little to pin the line's slope down.
    "structural": Tuning(warmup=200, target_acceptance=0.95),
    "mixture": Tuning(warmup=400, target_acceptance=0.9),
}


def program_data(form: str, scaled: Scaled, exponents: bool, guide: dict[str, Any] | None = None) -> dict[str, Any]:
    """`guide` replaces the pilot of the `beta` form, for the structural model."""
    survey = scaled.survey
    nonprob = scaled.nonprob
    areas = {"M": len(scaled.sampled)}
    if form == "mixture":
        return areas | _unit_data(scaled) | mixture_guide(scaled)
    columns = len(survey.cross)
    units = survey.cross[0, 0] + nonprob.cross[0, 0] if exponents else len(survey.weight) + len(nonprob.weight)
    data: dict[str, Any] = {"Q": columns, "df": float(units - columns + 1)}
    if form == "pooled":
        return areas | data | {"cross": survey.cross + nonprob.cross, "totals": survey.totals + nonprob.totals}
    if form == "shift":
        return areas | _with_indicator(scaled) | {"Q": columns + 1, "df": data["df"] - 1}
    data["survey_cross"] = survey.cross
    if form == "uniform":
        return data | {"nonprob_cross": nonprob.cross, "nonprob_units": float(len(nonprob.weight))}
    data |= areas | {"nonprob_cross": nonprob.area_cross.reshape(nonprob.areas, -1).T, "nonprob_units": nonprob.count}
    data |= {"survey_totals": survey.totals, "nonprob_totals": nonprob.totals}
    if form == "logit":
        log_size = np.log(np.maximum(nonprob.count, 1))
        return data | {"log_size": log_size} | logit_guide(fit_discounts(scaled), log_size)
    return data | (guide or beta_guide(fit_discounts(scaled)))


def _with_indicator(scaled: Scaled) -> dict[str, Any]:
    """The sums, with a column before y that is 1 in the non-probability sample: a copy of its intercept."""
    data: dict[str, Any] = {"shift_prior_scale": SHIFT_PRIOR_SCALE}
    identity = np.eye(len(scaled.survey.cross))
    for indicator, (name, units) in enumerate({"survey": scaled.survey, "nonprob": scaled.nonprob}.items()):
        widen = np.insert(identity, -1, indicator * identity[0], axis=1)
        data |= {f"{name}_cross": widen.T @ units.cross @ widen, f"{name}_totals": units.totals @ widen}
    return data


def _unit_data(scaled: Scaled) -> dict[str, Any]:
    both = scaled.both
    in_survey = np.arange(len(both.weight)) < len(scaled.survey.weight)
    return {
        "P": both.values.shape[1] - 1,
        "N": len(both.weight),
        "area": both.area + 1,
        "x": both.values[:, :-1],
        "y": both.values[:, -1],
        "survey_weight": both.weight * in_survey,
        "nonprob_weight": both.weight * ~in_survey,
        "nonprob_units": len(scaled.nonprob.weight),
    }
