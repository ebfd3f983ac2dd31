"""Seeded data of any size, for each family."""

from __future__ import annotations

import numpy as np

from benchmarks.fits import Job
from sae_stan.resources import DATA
from sae_stan.studies.examples.counties import simulate_counties
from sae_stan.studies.scenarios.categorical import simulate_counts
from sae_stan.studies.scenarios.integrated import simulate_two_samples
from sae_stan.studies.scenarios.unit import simulate_units

_SEED = 1


def unit_job(model: str, areas: int, units_each: int) -> Job:
    rng = np.random.default_rng(_SEED)
    size = max(200, units_each)
    sample, population = simulate_units("10% N(0, 25)", rng, areas, units_each, size)
    return Job("unit", model, {"data": sample, "population": population, "formula": "y ~ x", "area": "area"})


def area_job(model: str, areas: int) -> Job:
    data = simulate_counties(areas, _SEED, survey_coverage=1)
    columns = {"area": "county", "source": "source", "se": "se"}
    return Job("area", model, {"data": data, "formula": "estimate ~ 1", "prior_scale": 1} | columns)


def integrated_job(model: str, areas: int, nonprob_each: int = 100) -> Job:
    survey, nonprob, _ = simulate_two_samples(np.random.default_rng(_SEED), areas, 30, nonprob_each)
    columns = {"area": "area", "weight": "weight"}
    return Job("integrated", model, {"data": survey, "nonprob": nonprob, "formula": "y ~ x"} | columns)


def categorical_job(model: str, areas: int) -> Job:
    data, truth = simulate_counts(np.random.default_rng(_SEED), areas)
    return Job("categorical", model, {"data": data, "area": "area", "counts": list(truth)})


def bone_density_job(model: str) -> Job:
    counts = ["normal", "osteopenia", "osteoporosis"]
    return Job("categorical", model, {"data": DATA / "bmd.csv", "area": "county", "counts": counts})
