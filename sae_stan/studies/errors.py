"""The five error laws of Goyal, Datta and Mandal (2019, Section 5)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from sae_stan.families import unit
from sae_stan.studies.scenarios.unit import LAWS, error_law_trial
from sae_stan.studies.study import Replicate, Score, Study

MODELS = ("normal", "contaminated", "mixture")


def _replicate(law: str, replicate: Replicate) -> list[Score]:
    trial = error_law_trial(law, replicate.rng)
    return [score for model in MODELS for score in replicate.fit(unit.FAMILY, replace(trial, model=model))]


def design(full: bool) -> Study:
    return Study({law: partial(_replicate, law) for law in LAWS}, 20, 100, keeps_areas=True)
