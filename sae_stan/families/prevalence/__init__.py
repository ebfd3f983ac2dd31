"""Multilevel logistic regression and poststratification, for yes-or-no outcomes."""

from __future__ import annotations

from typing import Any

from sae_stan.families.contract import Family, Problem, Trials
from sae_stan.families.prevalence.spec import HELP, MODELS, PrevalenceRequest


def _prepare(*arguments: Any) -> Problem:
    from sae_stan.families.prevalence.prepare import prepare

    return prepare(*arguments)


def _pictures(result: Any) -> Any:
    from sae_stan.families.prevalence.figures import pictures

    return pictures(result)


def _trials() -> Trials:
    from sae_stan.families.prevalence.trials import TRIALS

    return TRIALS


FAMILY = Family("prevalence", HELP, PrevalenceRequest, MODELS, _prepare, _pictures, _trials)
