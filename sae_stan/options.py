"""The options that commands share, checked once. Light enough for `--help` to import."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypedDict

from sae_stan.errors import InputError, suggestion

ROLES = ("data", "population", "census", "nonprob", "regions", "target", "multipliers", "neighbours")
READ_OPTIONS = ("separator", "decimal", "encoding", "header_row", "sheet")

_MAIN_ROLES = ("data", "regions")
_MAIN_ONLY = ("header_row", "sheet")  # a plain value of these goes to the main table alone
_MARK_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "space": " ",
    "comma": ",",
    "semicolon": ";",
    "pipe": "|",
    "point": ".",
}

# One value, a value for each role, or texts such as `population=2`.
ByRole: TypeAlias = str | int | Mapping[str, str | int] | Sequence[str] | None


class ReadOptions(TypedDict, total=False):
    """How to read a file that does not explain itself. A mapping gives a value for each table, by role."""

    separator: ByRole
    decimal: ByRole
    encoding: ByRole
    header_row: ByRole
    sheet: ByRole


@dataclass(frozen=True)
class Reading:
    separator: ByRole = None
    decimal: ByRole = None
    encoding: ByRole = None
    header_row: ByRole = None
    sheet: ByRole = None

    def __post_init__(self) -> None:
        for option in READ_OPTIONS:
            self.given(option)

    def given(self, option: str) -> dict[str | None, str]:
        """An option's checked values by role, with the plain value under None."""
        values: dict[str | None, str] = {}
        for role, value in _pairs(getattr(self, option)):
            if role is not None and role not in ROLES:
                raise InputError(
                    f"{_dashed(option)}: '{role}' is not the role of a table.{suggestion(str(role), ROLES)} "
                    f"Write ROLE=VALUE with one of {', '.join(ROLES)}."
                )
            if values.setdefault(role, checked := _checked(option, value)) != checked:
                raise InputError(f"{_dashed(option)} has two values for the same table. Give each as ROLE=VALUE.")
        return values

    def value(self, option: str, role: str) -> str | None:
        """The value for a table, if its format takes the option."""
        return self.aimed_at(option, role) or (None if option in _MAIN_ONLY else self.given(option).get(None))

    def aimed_at(self, option: str, role: str) -> str | None:
        """The value that is meant for this table and no other."""
        given = self.given(option)
        return given.get(role) or (given.get(None) if option in _MAIN_ONLY and role in _MAIN_ROLES else None)


def flag(option: str, role: str, value: str) -> str:
    """What to type to set an option for one table, and for no other."""
    plain = option in _MAIN_ONLY and role in _MAIN_ROLES
    return f"{_dashed(option)} {shlex.quote(value if plain else f'{role}={value}')}"


def _dashed(option: str) -> str:
    return "--" + option.replace("_", "-")


def _pairs(given: ByRole) -> list[tuple[str | None, str]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(role, str(value)) for role, value in given.items() if value is not None]
    texts = [str(text) for text in given] if isinstance(given, list | tuple) else [str(given)]
    aimed = [re.fullmatch(r"(\w+)=(.*)", text, re.DOTALL) for text in texts]
    return [(found[1], found[2]) if found else (None, text) for found, text in zip(aimed, texts, strict=True)]


def _checked(option: str, value: str) -> str:
    if option in ("separator", "decimal"):
        value = _MARK_NAMES.get(value.lower(), value)
    fits, wanted = {
        "separator": (re.fullmatch(r'[^\w"\r\n\x00]', value), "one mark, such as ; or |, or tab or space"),
        "decimal": (value in (".", ","), "a point (.) or a comma (,)"),
        "encoding": (option == "encoding" and _is_encoding(value), "a name such as utf-8 or cp1252"),
        "header_row": (re.fullmatch(r"0*[1-9][0-9]{0,8}", value), "a row number, counted from 1"),
        "sheet": (value, "the name of a sheet"),
    }[option]
    if not fits:
        raise InputError(f"{_dashed(option)} takes {wanted}, not '{value}'.")
    return value


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True
