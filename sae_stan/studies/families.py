"""The two studies that every family joins, with scenarios of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from numpy.random import Generator

from sae_stan.families import FAMILIES
from sae_stan.families.contract import Family, Trial, Trials
from sae_stan.studies.design import Replicate, Score, Study


def calibration(full: bool) -> Study:
    """On data from a family's own model, do the intervals cover, and do the model checks stay quiet?"""
    return Study(_scenarios(lambda trials: trials.calibration), 25, 500)


def stress(full: bool) -> Study:
    """On data that its model does not fit, does a default cover, or else say that it is unsound?"""
    return Study(_scenarios(lambda trials: trials.stress), 20, 200)


def _scenarios(
    simulators: Callable[[Trials], Mapping[str, Callable[[Generator], Trial]]],
) -> dict[str, Callable[[Replicate], list[Score]]]:
    return {
        name: partial(_run_trial, family, simulate)
        for family in FAMILIES.values()
        for name, simulate in simulators(family.trials()).items()
    }


def _run_trial(family: Family, simulate: Callable[[Generator], Trial], replicate: Replicate) -> list[Score]:
    return replicate.fit(family, simulate(replicate.rng), check=True, published=True)
