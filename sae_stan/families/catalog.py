"""The table of models. Imports nothing heavy, so that `--help` and `models` are quick."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from sae_stan.errors import InputError, suggestion

FAMILIES = ("unit", "area", "integrated", "categorical")


@dataclass(frozen=True)
class Model:
    family: str
    name: str
    summary: str  # one line, for `sae-stan models`
    description: str  # the model in words, for the program's heading and the report
    choices: Mapping[str, object]  # what the template branches on
    aliases: tuple[str, ...] = ()
    variants: Mapping[str, Mapping[str, object]] = field(default_factory=dict)  # choices that the data decide


def models_of(family: str) -> tuple[Model, ...]:
    if family not in FAMILIES:
        raise InputError(f"There is no family '{family}'. The families are {', '.join(FAMILIES)}.")
    return importlib.import_module(f"sae_stan.families.{family}.models").MODELS


def default_model(family: str) -> Model:
    """The first in the family's table. A family may choose another once it has seen the data."""
    return models_of(family)[0]


def all_models() -> list[Model]:
    return [model for family in FAMILIES for model in models_of(family)]


def find_model(family: str, name: str | None) -> Model:
    if name is None:
        return default_model(family)
    models = models_of(family)
    for model in models:
        if str(name).lower() in (model.name, *model.aliases):
            return model
    names = [model.name for model in models]
    raise InputError(
        f"The {family} family has no model '{name}'.{suggestion(str(name), names)} Choose from {', '.join(names)}."
    )
