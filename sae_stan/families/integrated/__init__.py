"""A probability sample joined with a non-probability sample (Nandram and Rao, 2024)."""

from __future__ import annotations

from typing import Any

from sae_stan.families.contract import Family, Problem, Trials
from sae_stan.families.integrated.spec import HELP, MODELS, IntegratedRequest


def _prepare(*arguments: Any) -> Problem:
    from sae_stan.families.integrated.prepare import prepare

    return prepare(*arguments)


def _pictures(result: Any) -> Any:
    from sae_stan.families.integrated.figures import pictures

    return pictures(result)


def _trials() -> Trials:
    from sae_stan.families.integrated.trials import TRIALS

    return TRIALS


FAMILY = Family("integrated", HELP, IntegratedRequest, MODELS, _prepare, _pictures, _trials)
