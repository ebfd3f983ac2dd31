"""Area-level models for one source or several, under global-local priors (Cahoy and Sedransk, 2025)."""

from __future__ import annotations

from typing import Any

from sae_stan.families.area.spec import HELP, MODELS, AreaRequest
from sae_stan.families.contract import Family, Problem, Trials


def _prepare(*arguments: Any) -> Problem:
    from sae_stan.families.area.prepare import prepare

    return prepare(*arguments)


def _pictures(result: Any) -> Any:
    from sae_stan.families.area.figures import pictures

    return pictures(result)


def _trials() -> Trials:
    from sae_stan.families.area.trials import TRIALS

    return TRIALS


FAMILY = Family("area", HELP, AreaRequest, MODELS, _prepare, _pictures, _trials)
