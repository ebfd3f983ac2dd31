"""Unit-level models with normal or mixture errors (Goyal, Datta and Mandal, 2019)."""

from __future__ import annotations

from typing import Any

from sae_stan.families.contract import Family, Problem, Trials
from sae_stan.families.unit.spec import HELP, MODELS, UnitRequest


def _prepare(*arguments: Any) -> Problem:
    from sae_stan.families.unit.prepare import prepare

    return prepare(*arguments)


def _pictures(result: Any) -> Any:
    from sae_stan.families.unit.figures import pictures

    return pictures(result)


def _trials() -> Trials:
    from sae_stan.families.unit.trials import TRIALS

    return TRIALS


def _for_all_groups(*arguments: Any) -> UnitRequest:
    from sae_stan.families.unit.poverty.line import with_common_line

    return with_common_line(*arguments)


FAMILY = Family("unit", HELP, UnitRequest, MODELS, _prepare, _pictures, _trials, _for_all_groups)
