"""Whether a request asks for a model over space or time, and whether its options suit that model."""

from __future__ import annotations

from sae_stan.errors import InputError
from sae_stan.families.area.space_time_models import SPACE_TIME_MODELS
from sae_stan.families.area.spec import AreaRequest
from sae_stan.families.contract import Model
from sae_stan.geography.boundaries import InputsWithBoundaries
from sae_stan.tables.inputs import Inputs


def space_time_model(inputs: Inputs, named: Model | None, request: AreaRequest) -> Model | None:
    """None if the fit is one of the family's other models."""
    has_space = request.neighbours is not None or isinstance(inputs, InputsWithBoundaries)
    has_time = request.time is not None
    has_sources = request.source is not None or request.reference_source is not None
    if request.error_correlation is not None and not has_time:
        raise InputError("--error-correlation links an area's errors in different periods, so it needs --time.")
    model = named or next(
        (each for each in SPACE_TIME_MODELS if each.choices == {"space": has_space, "time": has_time}), None
    )
    if model not in SPACE_TIME_MODELS or model is None:
        if model is not None and has_time:
            raise InputError(
                f"The model '{model.name}' has no time in it. Use temporal or space-time; or in place of --time, "
                f"choose one period with --where, or fit each apart with --by {request.time}."
            )
        _notice_unused_neighbours(inputs, model, request)
        return None
    if has_sources:
        raise InputError(
            f"The model '{model.name}' takes one source, and so no --source. Choose one with --where"
            + ("." if has_time else ", or name a --model for several sources, which --boundaries then only maps.")
        )
    if has_time and not model.choices["time"]:
        raise InputError(
            f"The model 'spatial' is for one period. Choose it with --where {request.time}=VALUE in place of --time, "
            "or use --model space-time."
        )
    if model.choices["time"] and not has_time:
        raise InputError(f"The model '{model.name}' needs --time, the column of periods.")
    if model.choices["space"] and not has_space:
        raise InputError(f"The model '{model.name}' needs --boundaries or --neighbours, to know which areas touch.")
    if not model.choices["space"]:
        _notice_unused_neighbours(inputs, model, request)
    return model


def _notice_unused_neighbours(inputs: Inputs, model: Model | None, request: AreaRequest) -> None:
    if model is not None and request.neighbours is not None:
        inputs.notices.append(f"--neighbours is not used, since the model '{model.name}' has no spatial effect.")
