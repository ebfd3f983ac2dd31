"""The two studies that every family joins, with scenarios of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module

from numpy.random import Generator

from sae_stan.families import FAMILIES
from sae_stan.families.contract import Family
from sae_stan.studies.study import Replicate, Score, Study, Trial


def calibration(full: bool) -> Study:
    """On data from a family's own model, do the intervals cover, and do the model checks stay quiet?"""
    return Study(_scenarios("CALIBRATION"), 25, 500)


def stress(full: bool) -> Study:
    """On data that its model does not fit, does a default cover, or else say that it is unsound?"""
    return Study(_scenarios("STRESS"), 20, 200)


def simulators(family: str, kind: str) -> Mapping[str, Callable[[Generator], Trial]]:
    """`kind` is CALIBRATION or STRESS."""
    return getattr(import_module(f"sae_stan.studies.scenarios.{family}"), kind)


def _scenarios(kind: str) -> dict[str, Callable[[Replicate], list[Score]]]:
    return {
        name: partial(_run_trial, family, simulate)
        for family in FAMILIES.values()
        for name, simulate in simulators(family.name, kind).items()
    }


def _run_trial(family: Family, simulate: Callable[[Generator], Trial], replicate: Replicate) -> list[Score]:
    return replicate.fit(family, simulate(replicate.rng), check=True, published=True)
