"""Declare an option once, as a field of a dataclass, and check its value."""

from __future__ import annotations

import secrets
from collections.abc import Sequence
from dataclasses import MISSING, Field, dataclass, field, fields, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

from sae_stan.errors import InputError

if TYPE_CHECKING:
    import os

    import pandas as pd

    from sae_stan.tables.table import Table

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Table"  # the value of an option that gives a table

CHAINS = 4
LEVEL = 0.95
CV_CUTOFFS = (0.165, 0.333)

# The headings of `--help`, in order.
FIRST_FIT = "A first fit"
DATA_AND_MODEL = "The data and the model"
RESULTS = "The results"
SAMPLER = "The sampler"
MANY_FITS = "Many fits"
READING = "Reading files"
HEADINGS = (FIRST_FIT, DATA_AND_MODEL, RESULTS, SAMPLER, MANY_FITS, READING)


@dataclass(frozen=True)
class Option:
    """What the command line and the record of a run need to know of a field."""

    help: str
    metavar: str | None = None
    kind: type | tuple[str, ...] = str  # a tuple lists the choices
    heading: str = DATA_AND_MODEL
    is_table: bool = False  # read through `Inputs`, under the field's name as its role
    names_columns: bool = False
    repeatable: bool = False
    recorded: bool = True  # among the options of run.json
    otherwise: str = ""  # what to do with a model that lacks it
    can_go_unused: bool = False  # by such a model, with a notice


def option(help: str, metavar: str | None = None, *, default: Any = None, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(help, metavar, **details)})


def column(help: str, metavar: str = "COL", **details: Any) -> Any:
    return option(help, metavar, names_columns=True, **details)


def like(options: type, name: str, **changes: Any) -> Any:
    """The same option in another command. `required=True` takes its default away, and lists it first."""
    member = next(member for member in fields(options) if member.name == name)
    required = {"heading": FIRST_FIT} if changes.pop("required", False) else {}
    declaration = replace(member.metadata["option"], **required | changes)
    return field(default=MISSING if required else member.default, metadata={"option": declaration})


def switch(help: str, *, default: bool = False, **details: Any) -> Any:
    return option(help, default=default, kind=bool, **details)


def table(help: str, **details: Any) -> Any:
    return option(help, "FILE", is_table=True, **details)


def declared(member: Field[Any]) -> Option | None:
    return member.metadata.get("option")


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def new_seed() -> int:
    return secrets.randbelow(2**31)


def require_whole(flag: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{flag} must be a whole number from {least:,} to {most:,}, not {value}.")


def require_probability(flag: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{flag} must lie between 0 and 1, such as 0.95, not {value}.")


def require_choice(flag: str, value: str | None, allowed: Sequence[str]) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{flag} must be {' or '.join(allowed)}, not '{value}'.")


def name_list(value: str | Sequence[str]) -> list[str]:
    """Names given as `a,b,c` or as a sequence."""
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else [str(item) for item in value]


def number_list(value: str | Sequence[float], flag: str) -> tuple[float, ...]:
    """Numbers given as `85,95` or as a sequence."""
    try:
        return tuple(float(item) for item in (value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes numbers with commas between them, not '{value}'.") from None
