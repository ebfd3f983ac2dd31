"""The data of the plain programs that join two samples."""

from __future__ import annotations

from typing import Any

import numpy as np

from sae_stan.families.contract import PlainInput
from sae_stan.families.integrated.estimates import Targets
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.parts.regression import coefficient_units
from sae_stan.parts.transforms import BoxCox
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.records import Sample, Survey


def plain_input(
    samples: Survey[Amounts], nonprob: Sample[Amounts] | None, scaled: Scaled, targets: Targets
) -> PlainInput:
    data: dict[str, Any] = {
        "M": len(samples.areas),
        "P": int(scaled.columns.sum()),
        "beta_unit": coefficient_units(samples.sample.x[:, scaled.columns], samples.response.modelled),
        "population_x": targets.means,
        "inverse_size": targets.inverse_size,
    }
    for suffix, sample, units in (("", samples.sample, scaled.survey), ("_other", nonprob, scaled.nonprob)):
        if sample is not None:
            data[f"N{suffix}"] = len(sample.x)
            data[f"area{suffix}"] = sample.design.area + 1
            data[f"x{suffix}"] = sample.x[:, scaled.columns]
            data[f"y{suffix}"] = sample.response.modelled
            data[f"w{suffix}"] = units.weight
    names = {"beta": np.array(samples.matrix.names)[scaled.columns].tolist()}
    transform = samples.response.transform
    if isinstance(transform, BoxCox):
        return PlainInput(data | {"shift": transform.shift}, names, ["log"])
    return PlainInput(data, names)
