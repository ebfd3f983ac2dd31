"""The options that settle how a file is read."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypedDict

from sae_stan.errors import InputError, suggestion
from sae_stan.options import declaring
from sae_stan.options.declaring import dashed

ROLES = ("data", "population", "census", "nonprob", "regions", "target", "multipliers", "neighbours")
FILE_OPTIONS = ("separator", "decimal", "encoding", "header_row", "sheet")  # these can be aimed at a role
READ_OPTIONS = (*FILE_OPTIONS, "missing")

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
# Codes such as `7777,9999`, texts such as `income=9999`, or the codes for each column.
Missing: TypeAlias = str | float | Sequence[str | float] | Mapping[str, str | float | Sequence[str | float]] | None


class ReadOptions(TypedDict, total=False):
    """How to read a file that does not explain itself. A mapping gives a value for each table, by role."""

    separator: ByRole
    decimal: ByRole
    encoding: ByRole
    header_row: ByRole
    sheet: ByRole
    missing: Missing


def _by_table(help: str, value: str, prefix: str = "ROLE") -> Any:
    return declaring.option(help, f"[{prefix}=]{value}", repeatable=True, heading=declaring.READING)


@dataclass(frozen=True)
class Reading:
    separator: ByRole = _by_table("The mark between cells, or tab or space. For every text table, or for ROLE.", "MARK")
    decimal: ByRole = _by_table("The decimal mark, a point or a comma. For every text table, or for ROLE.", "MARK")
    encoding: ByRole = _by_table("The text encoding, such as cp1252. For every text table, or for ROLE.", "NAME")
    header_row: ByRole = _by_table("The row of column names, counted from 1. For the main table, or for ROLE.", "N")
    sheet: ByRole = _by_table("The worksheet, file in a zip or R data frame. For the main table, or for ROLE.", "NAME")
    missing: Missing = _by_table(
        "Codes for a missing value, such as 7777,9999. For every numeric column in use, or for COL.", "CODES", "COL"
    )

    def __post_init__(self) -> None:
        for option in FILE_OPTIONS:
            self.given(option)
        # As the command line takes them, so that a run's record can repeat them.
        texts = _missing_texts(self.missing)
        object.__setattr__(self, "missing", texts if len(texts) > 1 else next(iter(texts), None))
        self.missing_codes()

    def missing_codes(self) -> dict[str | None, tuple[str, ...]]:
        """The declared codes by column, with those for every numeric column under None."""
        declared: dict[str | None, tuple[str, ...]] = {}
        for text in _missing_texts(self.missing):
            column, equals, listed = text.rpartition("=")
            codes = tuple(code.strip() for code in listed.split(","))
            if not all(codes) or (equals and not column.strip()):
                raise InputError(f"--missing takes codes such as 7777,9999, or COLUMN=CODES, not '{text}'.")
            if "=" in column:
                raise InputError(f"--missing takes one column at a time, not '{text}'. Repeat it for each.")
            key = column.strip() or None
            declared[key] = (*declared.get(key, ()), *codes)
        return declared

    def given(self, option: str) -> dict[str | None, str]:
        """An option's checked values by role, with the plain value under None."""
        values: dict[str | None, str] = {}
        for role, value in _pairs(getattr(self, option)):
            if role is not None and role not in ROLES:
                raise InputError(
                    f"{dashed(option)}: '{role}' is not the role of a table.{suggestion(str(role), ROLES)} "
                    f"Write ROLE=VALUE with one of {', '.join(ROLES)}."
                )
            if values.setdefault(role, checked := _checked(option, value)) != checked:
                raise InputError(f"{dashed(option)} has two values for the same table. Give each as ROLE=VALUE.")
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
    return f"{dashed(option)} {quoted(value if plain else f'{role}={value}')}"


def quoted(word: str) -> str:
    """A word as it is typed in a shell. cmd.exe knows only double quotes."""
    return word if re.fullmatch(r"[\w@%+=:,./-]+", word) else f'"{word}"'


def _missing_texts(given: object) -> list[str]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [f"{column}={','.join(_missing_texts(codes))}" for column, codes in given.items()]
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(code) for code in given]
    return [str(given)]


def _pairs(given: ByRole) -> list[tuple[str | None, str]]:
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(role, str(value)) for role, value in given.items() if value is not None]
    texts = [str(text) for text in given] if isinstance(given, list | tuple) else [str(given)]
    aimed = [re.fullmatch(r"(\w+)=(.*)", text, re.DOTALL) for text in texts]
    return [(match[1], match[2]) if match else (None, text) for match, text in zip(aimed, texts, strict=True)]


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
        raise InputError(f"{dashed(option)} takes {wanted}, not '{value}'.")
    return value


def _is_encoding(name: str) -> bool:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        return False
    return True
