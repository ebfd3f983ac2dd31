"""The options that every fit takes, checked before any work starts."""

from __future__ import annotations

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

from sae_stan.errors import InputError
from sae_stan.options import Reading, ReadOptions

ENGINES = ("auto", "cmdstan", "embedded")
CV_CUTOFFS = (0.165, 0.333)
_FEWEST_DRAWS = 10
_LARGEST_SEED = 2**63 - 1


class SaveOptions(ReadOptions, total=False):
    """The keywords of every function that can write a result folder."""

    out: str | os.PathLike[str] | None
    overwrite: bool
    report: bool
    excel: bool
    quiet: bool


class FitOptions(SaveOptions, total=False):
    """The keywords that every `fit_*` function takes. docs/api.md describes them."""

    model: str | None
    engine: str
    chains: int
    draws: int | None
    warmup: int | None
    seed: int | None
    level: float
    hpd: bool
    cv_cutoffs: Sequence[float] | str
    where: Mapping[str, object] | Sequence[str] | str
    drop_missing: bool


@dataclass(frozen=True)
class Settings:
    model: str | None = None
    engine: str = "auto"
    chains: int = 4
    draws: int | None = None
    warmup: int | None = None
    seed: int | None = None
    level: float = 0.95
    hpd: bool = False
    cv_cutoffs: tuple[float, ...] = CV_CUTOFFS
    where: Mapping[str, object] | Sequence[str] | str = ()
    drop_missing: bool = False
    out: str | os.PathLike[str] | None = None
    overwrite: bool = False
    report: bool = True
    excel: bool = False
    quiet: bool = False
    reading: Reading = field(default_factory=Reading)

    @classmethod
    def from_options(cls, options: Mapping[str, Any], allowed: Any = FitOptions) -> Settings:
        unknown = options.keys() - allowed.__annotations__.keys()
        if unknown:
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        rest = dict(options)
        reading = Reading(**{f.name: rest.pop(f.name) for f in fields(Reading) if f.name in rest})
        rest["cv_cutoffs"] = number_list(rest.get("cv_cutoffs", CV_CUTOFFS), "--cv-cutoffs")
        return cls(reading=reading, **rest)

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"--engine must be one of {', '.join(ENGINES)}, not '{self.engine}'.")
        require_whole("--chains", self.chains, 1, 64)
        require_whole("--draws", self.draws, _FEWEST_DRAWS, 10_000_000)
        require_whole("--warmup", self.warmup, 1, 10_000_000)
        require_whole("--seed", self.seed, 0, _LARGEST_SEED)
        require_probability("--level", self.level)
        if len(self.cv_cutoffs) != 2 or not 0 < self.cv_cutoffs[0] <= self.cv_cutoffs[1]:
            raise InputError("--cv-cutoffs takes two positive numbers in rising order, such as 0.165,0.333.")
        if self.excel and self.out is None:
            raise InputError("--excel writes into the result folder, so it needs --out.")


def new_seed() -> int:
    return secrets.randbelow(2**31)


def require_whole(flag: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{flag} must be a whole number from {least:,} to {most:,}, not {value}.")


def require_probability(flag: str, value: float) -> None:
    if not 0 < value < 1:
        raise InputError(f"{flag} must lie between 0 and 1, such as 0.95, not {value}.")


def name_list(value: str | Sequence[str]) -> list[str]:
    """Names given as `a,b,c` or as a sequence."""
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else [str(v) for v in value]


def number_list(value: str | Sequence[float], flag: str) -> tuple[float, ...]:
    """Numbers given as `85,95` or as a sequence."""
    try:
        return tuple(float(part) for part in (value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise InputError(f"{flag} takes numbers with commas between them, not '{value}'.") from None
