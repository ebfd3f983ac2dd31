"""The data of the plain area-level programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from sae_stan.arrays import Integers
from sae_stan.families.contract import PlainInput
from sae_stan.parts.field import Field
from sae_stan.parts.regression import coefficient_units
from sae_stan.survey.periods import error_correlations
from sae_stan.survey.published import DirectEstimates


def plain_sources(direct: DirectEstimates, source_group: Integers | None, prior_scale: float) -> PlainInput:
    """`source_group` numbers the sources that have scales of their own, in a model that gives them any."""
    data: dict[str, Any] = {
        "area": direct.area + 1,
        "y": direct.transform.forward(direct.estimate),
        "sampling_variance": direct.variance,
        "prior_scale": prior_scale,
    }
    names = {}
    extras = []
    sources = np.array(direct.sources)
    if source_group is not None and len(sources) > 1:
        data |= {"J": source_group.max() + 1, "source": source_group[direct.source] + 1}
        names["tau_source"] = [" and ".join(sources[source_group == group]) for group in range(data["J"])]
    if direct.has_reference and len(sources) > 1:
        data |= {"K": len(sources) - 1, "is_from": np.eye(len(sources))[direct.source, 1:]}
        names["source_offset"] = direct.sources[1:]
        extras.append("offsets")
    return _with_shared(direct, PlainInput(data, names, extras))


def plain_space_time(direct: DirectEstimates, field: Field | None, prior_mean: float) -> PlainInput:
    order = np.argsort(direct.cell)
    data: dict[str, Any] = {
        "cell": direct.cell[order] + 1,
        "y": direct.transform.forward(direct.estimate)[order],
        "se": np.sqrt(direct.variance)[order],
        "prior_mean": prior_mean,
    }
    extras = []
    periods = len(direct.steps)
    period = direct.cell[order] % periods
    has_data = np.bincount(period, minlength=periods) > 0
    if periods > 1:
        data |= {"T": periods, "time": direct.steps, "averaging_periods": has_data / has_data.sum()}
    if len(direct.error_correlation):
        first = np.flatnonzero(np.diff(direct.area[order], prepend=-1))
        data |= {"period": period + 1, "S": len(first), "start": np.append(first, len(order)) + 1}
        data["error_correlation"] = error_correlations(direct.steps, has_data, direct.error_correlation)
        extras.append("correlated errors")
    return _with_shared(direct, PlainInput(data | (field.plain_data() if field else {}), {}, extras))


def _with_shared(direct: DirectEstimates, own: PlainInput) -> PlainInput:
    data: dict[str, Any] = {
        "N": len(direct.estimate),
        "M": len(direct.areas),
        "P": len(direct.coefficient_names),
        "beta_unit": coefficient_units(direct.covariates, own.data["y"]),
        "x": direct.covariates,
    }
    extras = [*own.extras, *filter(None, [direct.transform.name])]
    if direct.transform.is_bounded:
        data["whole"] = direct.transform.upper
    if direct.controlled.any():
        data["F"] = int(direct.controlled.sum())
        data["controlled"] = direct.cell[direct.controlled] + 1
        data["controlled_value"] = direct.estimate[direct.controlled]
        extras.append("controlled")
    return PlainInput({**data, **own.data}, {"beta": direct.coefficient_names, **own.names}, extras)
