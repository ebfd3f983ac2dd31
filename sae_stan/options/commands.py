"""The options of `direct`, and of the commands that start from a finished fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass
from typing import Any

from sae_stan.errors import InputError
from sae_stan.options.declaring import Source, column, like, name_list, option, require_choice, switch, table
from sae_stan.options.survey import Request, shared

LONELY_RULES = ("adjust", "average", "certainty")
METHODS = ("brr", "fay", "jk1", "jkn", "sdr", "bootstrap")
CENTRES = ("estimate", "replicates")
ADJUSTMENTS = ("ratio", "difference")
_OF_THE_DESIGN = ("strata", "cluster", "fpc", "lonely")
_OF_REPLICATES = ("replicates", "method", "rho", "multipliers", "centre")


@dataclass(frozen=True, kw_only=True)
class DirectOptions(Request):
    response: str = column('A column, or an expression such as "I(smokes == 1)".', default=MISSING)
    area: str | Sequence[str] = shared("area", required=True)
    weight: str = shared("weight", required=True)
    time: str | None = column("Give an estimate for each area in each of these periods.")
    strata: str | None = shared("strata")
    cluster: str | Sequence[str] | None = column("The units of the first stage, and of the second.", "A[,B]")
    fpc: str | Sequence[str] | None = column("For each stage, how many units the sample was drawn from.", "A[,B]")
    lonely: str | None = option("What a stratum with one cluster adds to a variance.", kind=LONELY_RULES)
    replicates: str | None = option("Use the replicate weights PREFIX1, PREFIX2, ... instead.", "PREFIX")
    method: str | None = option("How the replicates were made.", kind=METHODS)
    rho: float | None = option("The coefficient of --method fay.", "R", kind=float)
    multipliers: Source | None = table("For --method jkn: the columns replicate and multiplier.")
    centre: str | None = option("What replicates are measured from. Default: estimate.", kind=CENTRES)
    where: Mapping[str, object] | Sequence[str] | str = option(
        "Estimate for these rows; all stay in the design.", "COL=VALUE", default=(), repeatable=True
    )
    drop_missing: bool = switch("Leave rows with no response or area out of the estimates.")
    out: Any = option("Write a CSV file instead of printing the table.", "FILE")
    quiet: bool = switch("No notices; errors remain.")

    @property
    def clusters(self) -> list[str]:
        """A column for each stage."""
        return name_list(self.cluster or ())

    @property
    def corrections(self) -> list[str]:
        """For each stage, the column that counts the population's units."""
        return name_list(self.fpc or ())

    def __post_init__(self) -> None:
        design, replication = (
            [f"--{name}" for name in names if getattr(self, name) is not None]
            for names in (_OF_THE_DESIGN, _OF_REPLICATES)
        )
        if design and replication:
            raise InputError(
                f"Standard errors come either from the design ({', '.join(design)}) or from replicate weights "
                f"({', '.join(replication)}), which already hold the design. Give the options of one method."
            )
        if replication:
            self._check_replication(replication[0])
        require_choice("--lonely", self.lonely, LONELY_RULES)
        for flag, columns in (("--cluster", self.clusters), ("--fpc", self.corrections)):
            if len(columns) > 2:
                raise InputError(f"{flag} takes one column, or two as A,B for two stages, not {len(columns)}.")
        if len(self.corrections) == 2 and not self.clusters:
            raise InputError("Two --fpc columns describe two stages, so --cluster must name the first stage's units.")

    def _check_replication(self, first_flag: str) -> None:
        if self.replicates is None:
            raise InputError(f"{first_flag} describes replicate weights, so it needs --replicates PREFIX.")
        if self.method is None:
            raise InputError(f"--replicates needs the --method that made the weights: {', '.join(METHODS)}.")
        object.__setattr__(self, "method", self.method.lower())
        require_choice("--method", self.method, METHODS)
        require_choice("--centre", self.centre, CENTRES)
        for flag, value, method in (("--rho", self.rho, "fay"), ("--multipliers", self.multipliers, "jkn")):
            if value is not None and self.method != method:
                raise InputError(f"{flag} belongs to --method {method}, and has no meaning with {self.method}.")
            if value is None and self.method == method:
                raise InputError(f"--method {method} needs {flag}. The survey's documentation gives it.")
        if self.rho is not None and not 0 <= self.rho < 1:
            raise InputError(f"--rho must be at least 0 and below 1, such as 0.5, not {self.rho}.")


@dataclass(frozen=True, kw_only=True)
class RegionOptions:
    regions: Source = table("One row for each area of the run.", default=MISSING)
    area: str = column("Its column of area codes.", default=MISSING)
    region: str | None = column("Its column of region codes. Without it all areas form one region.")
    size: str = column("Its column of area sizes, such as populations.", default=MISSING)
    quantity: str | None = option("The one quantity to keep, where the run has several.", "NAME")


@dataclass(frozen=True, kw_only=True)
class AggregateOptions(RegionOptions):
    region: str = column("Its column of region codes.", default=MISSING)
    exact: bool = switch("Keep the model's own intervals, not widened for errors that areas share.")


@dataclass(frozen=True, kw_only=True)
class BenchmarkOptions(RegionOptions):
    target: Any = option(
        "A number; shares as A=0.6,B=0.4; or a file with the region column and a column `target`, or one a category.",
        "VALUE|FILE",
        default=MISSING,
    )
    method: str = option("How to adjust.", default="ratio", kind=ADJUSTMENTS)
    exact: bool = switch("Force every draw onto the target. Only for a total that is truly known.")

    def __post_init__(self) -> None:
        require_choice("--method", self.method, ADJUSTMENTS)


@dataclass(frozen=True, kw_only=True)
class RankOptions:
    above: float | None = option("Also give the probability of exceeding X.", "X", kind=float)
    quantity: str | None = like(RegionOptions, "quantity")
