"""The options that every fit takes, checked before any work starts."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from sae_stan.errors import InputError
from sae_stan.options.declaring import (
    CHAINS,
    CV_CUTOFFS,
    FIRST_FIT,
    LEVEL,
    RESULTS,
    SAMPLER,
    number_list,
    option,
    require_probability,
    require_whole,
    switch,
)
from sae_stan.options.reading import Reading, ReadOptions

ENGINES = ("auto", "cmdstan", "embedded")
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
    """The keywords that every `fit_*` function takes: the fields of `Settings`, spelt out for editors."""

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
    label: str | None
    boundaries: str | os.PathLike[str] | None
    boundary_id: str | None
    save_stan: str | os.PathLike[str] | None


@dataclass(frozen=True)
class Settings:
    """The flags of the command line and the options in run.json both come from these fields."""

    model: str | None = option("`sae-stan models` describes them.", "NAME", recorded=False)
    where: Mapping[str, object] | Sequence[str] | str = option(
        "Keep only these rows; COL!=VALUE leaves rows out. Repeatable.", "COL=VALUE", default=(), repeatable=True
    )
    drop_missing: bool = switch("Drop, and count, rows that lack a value.")
    label: str | None = option("The areas' names, from any table, to show beside their codes.", "COL", heading=RESULTS)
    boundaries: str | os.PathLike[str] | None = option(
        "The areas' shapes, for maps and neighbours: GeoJSON, a shapefile or its zip, or a GeoPackage.",
        "FILE",
        heading=RESULTS,
    )
    boundary_id: str | None = option("Its column of area codes, if not named as in --area.", "COL", heading=RESULTS)
    level: float = option("The probability of each interval.", "P", default=LEVEL, kind=float, heading=RESULTS)
    hpd: bool = switch("Highest-density instead of equal-tailed intervals.", heading=RESULTS)
    cv_cutoffs: tuple[float, ...] = option(
        "The largest CVs flagged publish and caution.", "A,B", default=CV_CUTOFFS, heading=RESULTS
    )
    out: str | os.PathLike[str] | None = option(
        "Write a result folder. Without it, nothing is written.", "DIR", heading=FIRST_FIT, recorded=False
    )
    overwrite: bool = switch("Replace an earlier result folder.", heading=RESULTS, recorded=False)
    report: bool = switch("Skip report.html.", default=True, heading=RESULTS, recorded=False)
    excel: bool = switch("Also write a formatted workbook.", heading=RESULTS, recorded=False)
    quiet: bool = switch("No progress or notices; errors and failed checks remain.", heading=RESULTS, recorded=False)
    engine: str = option("What runs Stan.", default="auto", kind=ENGINES, heading=SAMPLER, recorded=False)
    seed: int | None = option(
        "Repeats a run exactly. By default one is drawn and recorded.", "N", kind=int, heading=SAMPLER, recorded=False
    )
    chains: int = option("Independent runs of the sampler.", "N", default=CHAINS, kind=int, heading=SAMPLER)
    draws: int | None = option(
        "Draws kept a chain. Setting it turns off the automatic longer run.", "N", kind=int, heading=SAMPLER
    )
    warmup: int | None = option("Warm-up iterations a chain.", "N", kind=int, heading=SAMPLER)
    save_stan: str | os.PathLike[str] | None = option(
        "Write the Stan programs and their data, which can be the survey's records, to a folder of their own.",
        "DIR",
        heading=SAMPLER,
        recorded=False,
    )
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
        if self.boundary_id is not None and self.boundaries is None:
            raise InputError("--boundary-id names a column of the boundary file, so it needs --boundaries.")
        if self.excel and self.out is None:
            raise InputError("--excel writes into the result folder, so it needs --out.")
