"""Categorical pooling (Jo, Nandram and Kim, 2021)."""

from __future__ import annotations

from typing import Any

from sae_stan.families.categorical.spec import HELP, MODELS, CategoricalRequest
from sae_stan.families.contract import Family, Problem, Trials


def _prepare(*arguments: Any) -> Problem:
    from sae_stan.families.categorical.prepare import prepare

    return prepare(*arguments)


def _pictures(result: Any) -> Any:
    from sae_stan.families.categorical.figures import pictures

    return pictures(result)


def _trials() -> Trials:
    from sae_stan.families.categorical.trials import TRIALS

    return TRIALS


FAMILY = Family("categorical", HELP, CategoricalRequest, MODELS, _prepare, _pictures, _trials)
