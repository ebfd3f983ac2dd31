"""Check the options of a poverty map, and the incomes that they are applied to."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from sae_stan.arguments import dashed, name_list
from sae_stan.errors import InputError, some, suggestion
from sae_stan.families.unit.poverty.indicators import ADDITIVE, POVERTY_POWER
from sae_stan.families.unit.spec import TRANSFORMS, UnitRequest
from sae_stan.tables.formula import Formula
from sae_stan.tables.table import Table

_NAMED = (*ADDITIVE, "gini")
_USE_SHIFT = "Write the plain column in the formula, and pass --transform log-shift, which takes zeros and losses."


@dataclass(frozen=True)
class PovertyRequest:
    names: tuple[str, ...]
    transform: str | None
    threshold: float | None
    is_relative: bool  # the threshold is then a share of the median
    weight: str | None
    census_weight: str | None

    def check_incomes(self, formula: Formula, sample: Table) -> None:
        column = formula.response_variables[0]
        plain = formula.placeholder(column)
        if formula.left not in (plain, f"log({plain})"):
            raise InputError(
                f"Indicators need the response to be a column of incomes or its log(), not '{formula.response}'. "
                "For a shifted log or a power, write the plain column and pass --transform log-shift or box-cox."
            )
        if formula.log_response and self.transform:
            raise InputError(f"--transform would transform '{formula.response}' again. Write '{column}' instead.")
        income = sample.numbers(column)
        if formula.log_response or self.transform == "box-cox":
            what = "log()" if formula.log_response else "box-cox"
            sample.refuse(income <= 0, column, f"has an income of zero or less, which {what} cannot take,", _USE_SHIFT)
        if income.mean() <= 0 and (self.transform or "gini" in self.names):
            raise InputError(
                f"{sample.name}: the mean of '{column}' is not positive, which "
                f"{'--transform' if self.transform else 'gini'} needs. Is it the column of incomes?"
            )


def poverty_request(request: UnitRequest) -> PovertyRequest | None:
    """None if the request is for plain area means."""
    if request.indicators is None and request.transform is None:
        for name in ("threshold", "census_weight"):
            if getattr(request, name) is not None:
                raise InputError(f"{dashed(name)} serves --indicators. Add that, as in --indicators mean,headcount.")
        return None
    if request.census is None:
        raise InputError(
            f"{'--transform' if request.indicators is None else '--indicators'} needs --census, since every "
            "household's income is predicted from its own covariates. A table of cells will do, with --size."
        )
    if request.transform not in (None, *TRANSFORMS):
        raise InputError(f"--transform takes {' or '.join(TRANSFORMS)}, not '{request.transform}'.")
    names = ("mean",) if request.indicators is None else _names(name_list(request.indicators))
    of_poverty = [name for name in names if name in POVERTY_POWER]
    if of_poverty and request.threshold is None:
        raise InputError(
            f"A poverty line is needed for {some(of_poverty)}. Pass --threshold with an income, or with a share of "
            "the median such as 60%."
        )
    if request.threshold is None:
        return PovertyRequest(names, request.transform, None, False, request.weight, request.census_weight)
    if not of_poverty:
        raise InputError("--threshold serves headcount, gap and severity. Add one to --indicators, or leave it out.")
    return PovertyRequest(
        names, request.transform, *_threshold(request.threshold), request.weight, request.census_weight
    )


def _names(given: list[str]) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.lower() for name in given))
    for name in names or ("",):
        if name not in _NAMED and not re.fullmatch(r"p(0?[1-9]|[1-9][0-9])", name):
            raise InputError(
                f"There is no indicator '{name}'.{suggestion(name, _NAMED)} Choose from {', '.join(_NAMED)} and the "
                "percentiles p1 to p99; the median is p50."
            )
    return names


def _threshold(given: str | float) -> tuple[float, bool]:
    text = str(given).strip()
    is_relative = text.endswith("%")
    try:
        value = float(text.removesuffix("%"))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(
            f"--threshold takes a positive income such as 12500.50, or a share of the median such as 60%, not '{text}'."
        )
    return (value / 100 if is_relative else value), is_relative
