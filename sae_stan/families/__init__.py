"""The one list of families. Each turns checked tables into Stan data, and Stan's draws into estimates."""

from sae_stan.errors import InputError
from sae_stan.families import area, categorical, integrated, prevalence, unit
from sae_stan.families.contract import Family, Model

FAMILIES = {each.FAMILY.name: each.FAMILY for each in (unit, area, integrated, categorical, prevalence)}


def find_family(name: str) -> Family:
    """For a name that a user typed, or that a result folder holds."""
    if name not in FAMILIES:
        raise InputError(f"There is no family '{name}'. The families are {', '.join(FAMILIES)}.")
    return FAMILIES[name]


def all_models() -> list[Model]:
    return [model for family in FAMILIES.values() for model in family.models]
