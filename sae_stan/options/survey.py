"""The options that name the tables and columns of a survey and its population, alike in every family."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any

from sae_stan.errors import InputError
from sae_stan.options.declaring import (
    FIRST_FIT,
    Source,
    column,
    declared,
    like,
    name_list,
    option,
    require_choice,
    switch,
    table,
)

TRANSFORMS = ("logit", "arcsine", "log")


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the user asks of a command. A subclass declares each option, and its flag follows from that."""

    data: Source = table("The main table.", default=MISSING)

    def options(self) -> dict[str, Any]:
        return {member.name: getattr(self, member.name) for member in fields(self)}

    def area_column(self) -> str:
        area = getattr(self, "area", None)
        if area is None:
            raise InputError("--label and --boundaries describe areas, so they need --area.")
        return area

    def tables(self) -> dict[str, Source]:
        """The tables that were given, by role."""
        return self._given("is_table")

    def columns(self) -> list[str]:
        """The columns in use, as they were typed, among other words of the formula."""
        typed = [str(value) for value in self._given("names_columns").values()]
        listed = [name for value in self._given("names_columns").values() for name in name_list(value)]
        words = re.findall(r"`([^`]+)`|([^`~+\-*/:^()<>=!]+)", "+".join(listed))
        return [*typed, *listed, *((quoted or plain).strip() for quoted, plain in words)]

    def _given(self, kind: str) -> dict[str, Any]:
        names = [member.name for member in fields(self) if getattr(declared(member), kind, False)]
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}


@dataclass(frozen=True, kw_only=True)
class RecordOptions(Request):
    """All that the readers of survey records know. A family takes those that it offers with `shared`."""

    formula: str = column('Such as "income ~ age + log(rooms)", or "income ~ 1" for no covariates.', "TEXT")
    area: str | None = column("The column of area codes, in every table.", heading=FIRST_FIT)
    weight: str | None = column("Survey weights, each of one person or unit.", heading=FIRST_FIT)
    strata: str | None = column("The strata within which the sample was drawn.")
    cluster: str | None = column("The survey's clusters. Codes are read within areas, and within any strata.")
    population: Source | None = table("One row an area or, with --size, one row a cell.", heading=FIRST_FIT)
    size: str | None = column("The people or units in each row of the population.", heading=FIRST_FIT)
    census: Source | None = table("One row for every person or unit, instead of --population.")
    trust_population: bool = switch("The population is right, even where the weighted sample is unlike it.")
    nonprob: Source | None = table("The non-probability sample. Only survey-only models need none.", heading=FIRST_FIT)
    threshold: str | float | None = option("The poverty line: an income, or a share of the median such as 60%.", "Z")
    census_weight: str | None = column("Each household's weight in the indicators, such as its size.")
    yes: str | int | None = option("The value that means yes, if the response is not 0 or 1.", "VALUE")
    trials: str | None = column("The people in each row. The response then counts those with a yes.")
    varying: str | Sequence[str] | None = column("Factors with pooled effects, such as age,state,age:sex.", "A,B")
    subgroups: str | None = column("A column of the population. Each of its levels gets estimates too.")
    counts: str | Sequence[str] | None = column(
        "For one row an area: a column of counts for each category.", "A,B,C", heading=FIRST_FIT
    )
    category: str | None = column("Instead of --counts: the column that names each row's category.", heading=FIRST_FIT)
    count: str | None = column("With --category: the counts. Without it, each row is one person.")
    reference_category: str | None = option("The last category, for the global-local models' logits.", "NAME")
    offered: frozenset[str] = frozenset()  # the family's own options, since a message may name no other

    @property
    def cluster_columns(self) -> list[str]:
        """Those that together tell a cluster within its area."""
        return [name for name in (self.strata, self.cluster) if name is not None]

    @classmethod
    def of(cls, request: Request) -> RecordOptions:
        given = request.options()
        return cls(**{name: given[name] for name in given.keys() & cls.__dataclass_fields__}, offered=frozenset(given))


def shared(name: str, **changes: Any) -> Any:
    return like(RecordOptions, name, **changes)


@dataclass(frozen=True, kw_only=True)
class PublishedOptions(Request):
    """For a table of direct estimates."""

    formula: str = shared("formula", required=True)
    area: str = shared("area", required=True)
    se: str | None = column("Standard errors. Give this, --variance, --moe or --interval.", heading=FIRST_FIT)
    variance: str | None = column("Sampling variances.")
    moe: str | None = column("Margins of error.")
    interval: str | Sequence[str] | None = column("The two columns of confidence limits.", "LO,HI")
    confidence: float | None = option("Of --moe (default 0.90) or --interval (default 0.95).", "P", kind=float)
    source: str | None = column(
        "Which source each row is from, where there are several.",
        otherwise="Or choose one source with --where. With a --model for several, --boundaries only draws the maps.",
    )
    reference_source: str | None = option("The unbiased source. Each other one gets an offset.", "NAME")
    population: Source | None = shared("population", help="One row for every area, with its covariates.")
    transform: str | None = option(
        "logit and arcsine keep rates within 0 to 1; log keeps values above 0.", kind=TRANSFORMS
    )
    percent: bool = switch("The rates, and their errors, are in per cent.")
    smooth_variances: str | None = column("Replace the variances by a function of these sample sizes.")
    neighbours: Source | None = table(
        "Pairs of codes of areas that touch, in place of --boundaries.", can_go_unused=True
    )
    time: str | None = column(
        "The periods, as numbers or ISO dates, with one row an area and period.",
        otherwise="Or, in its place, choose one period with --where, or fit each apart with --by.",
    )
    error_correlation: str | float | Sequence[float] | None = option(
        "Of an area's sampling errors 1, 2, ... steps apart, where samples overlap.", "R1,R2"
    )

    def __post_init__(self) -> None:
        require_choice("--transform", self.transform, TRANSFORMS)
        if self.error_correlation is not None and self.time is None:
            raise InputError("--error-correlation links an area's errors in different periods, so it needs --time.")
        if self.reference_source is not None and self.source is None:
            raise InputError("--reference-source names one of the sources in --source, so it needs that column.")
