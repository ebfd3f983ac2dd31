"""Simulated data with a known truth, for the prevalence family's part in the studies."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from sae_stan.api.direct import direct
from sae_stan.arrays import Floats
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.studies.scenarios import area_codes, regional_effects, untold
from sae_stan.studies.study import Trial

_AREAS = 40
_AGES = 5
_AREA_SD = 0.5
_CLUSTER_SD = 0.8


def simulate_people(
    rng: Generator, size: int = 400, intercept: float = -1.0, area_effect: Floats | None = None, curve: float = 0.0
) -> pd.DataFrame:
    """Everyone in every area, with logit p = intercept + female / 2 + x / 2 + curve x^2 + age's and area's effects."""
    area = np.repeat(np.arange(_AREAS), size)
    if area_effect is None:
        area_effect = rng.normal(0, _AREA_SD, _AREAS)
    x = rng.standard_normal(_AREAS)[area]
    female = rng.integers(2, size=len(area))
    age = rng.integers(_AGES, size=len(area))
    logits = intercept + female / 2 + x / 2 + curve * x**2 + rng.normal(0, 0.4, _AGES)[age] + area_effect[area]
    columns = {"area": area_codes(_AREAS)[area], "x": x, "female": female, "age": age, "logit": logits}
    return pd.DataFrame(columns).assign(y=rng.binomial(1, expit(logits)))


def _trial(people: pd.DataFrame, sample: pd.DataFrame, **arguments: object) -> Trial:
    cells = people.groupby(["area", "x", "female", "age"]).size().rename("size").reset_index()
    model = {"formula": "y ~ female + x", "varying": "age", "area": "area", "population": cells, "size": "size"}
    truth = people.groupby("area")["y"].mean().to_frame(PREVALENCE)
    return Trial({"data": sample} | model | arguments, truth)


def people_trial(rng: Generator, curve: float = 0.0) -> Trial:
    people = simulate_people(rng, curve=curve)
    return _trial(people, people.groupby("area").head(15))


def rare_trial(rng: Generator) -> Trial:
    """About one person in a hundred, so most areas' samples hold no case."""
    people = simulate_people(rng, size=2000, intercept=-5.2)
    return _trial(people, people.groupby("area").head(40))


def skewed_trial(rng: Generator) -> Trial:
    """Lognormal area effects with the usual SD: a few areas lie far above the rest."""
    standardised = (rng.lognormal(size=_AREAS) - np.exp(0.5)) / np.sqrt(np.e * (np.e - 1))
    people = simulate_people(rng, area_effect=_AREA_SD * standardised)
    return _trial(people, people.groupby("area").head(15))


def regional_trial(rng: Generator) -> Trial:
    people = simulate_people(rng, area_effect=rng.normal(0, 0.2, _AREAS) + regional_effects(rng, _AREAS, _AREA_SD))
    return _trial(people, people.groupby("area").head(15))


def weighted_trial(rng: Generator, chance_with_no: float = 0.04, chance_with_yes: float = 0.08) -> Trial:
    """People with a yes are sampled at a higher rate than the rest."""
    people = simulate_people(rng)
    chance = np.where(people["y"], chance_with_yes, chance_with_no)
    sample = people.assign(weight=1 / chance)[rng.random(len(people)) < chance]
    return _trial(people, sample, weight="weight")


def clustered_trial(rng: Generator, skewed: bool = False) -> Trial:
    """Three of each area's 150 clusters of eight people."""
    people = _in_clusters(rng, simulate_people(rng, size=1200), size=8, skewed=skewed)
    sample = people[people["cluster"] % 150 < 3]
    return _trial(people, sample, cluster="cluster")


def few_clusters_trial(rng: Generator, is_named: bool = True) -> Trial:
    """Twenty people from two of an area's three clusters, which the census may name. One area in three has none."""
    people = _in_clusters(rng, simulate_people(rng, size=450), size=150)
    sample = people[(people["cluster"] % 3 < 2) & (people["cluster"] % 9 < 6)].groupby("cluster").head(20)
    census = people[["area", "x", "female", "age", *["cluster"] * is_named]]
    trial = _trial(people, sample, cluster="cluster")
    return replace(trial, arguments={**trial.arguments, "population": None, "size": None, "census": census})


def by_way_of_direct_trial(rng: Generator) -> Trial:
    """A rare outcome in two large clusters an area, with unequal weights, and the fit that `direct` prints for it."""
    people = _in_clusters(rng, simulate_people(rng, size=3000, intercept=-3), size=50)
    chance = rng.choice([0.2, 0.8], len(people))
    sample = people.assign(weight=30 / chance)[(people["cluster"] % 60 < 2) & (rng.random(len(people)) < chance)]
    rates = direct(sample, response="y", area="area", weight="weight", cluster="cluster", quiet=True)
    arguments = {"data": rates, "formula": "I(estimate * effective_n) ~ 1", "area": "area", "trials": "effective_n"}
    return Trial(arguments, people.groupby("area")["y"].mean().to_frame(PREVALENCE))


def _in_clusters(rng: Generator, people: pd.DataFrame, size: int, skewed: bool = False) -> pd.DataFrame:
    cluster = np.arange(len(people)) // size
    count = cluster.max() + 1
    effect = rng.exponential(size=count) - 1 if skewed else rng.standard_normal(count)
    return people.assign(cluster=cluster, y=rng.binomial(1, expit(people["logit"] + _CLUSTER_SD * effect[cluster])))


def counts_trial(rng: Generator) -> Trial:
    """One direct rate an area, from 3 to 100 people."""
    x = rng.standard_normal(_AREAS)
    rate = expit(-1 + x / 2 + rng.normal(0, _AREA_SD, _AREAS))
    effective = np.round(np.exp(rng.uniform(np.log(3), np.log(100), _AREAS))).astype(int)
    columns = {"x": x, "rate": rng.binomial(effective, rate) / effective, "n": effective}
    data = pd.DataFrame({"area": area_codes(_AREAS)} | columns)
    arguments = {"data": data, "formula": "I(rate * n) ~ x", "area": "area", "trials": "n"}
    return Trial(arguments, pd.DataFrame({PREVALENCE: rate}, index=data["area"]))


_LARGE_FRACTION = partial(weighted_trial, chance_with_no=0.1, chance_with_yes=0.4)
CALIBRATION = {
    "prevalence": people_trial,
    "prevalence: counts": counts_trial,
    "prevalence: clusters": clustered_trial,
}
STRESS = {
    "prevalence: rare outcome": rare_trial,
    "prevalence: informative weights": weighted_trial,
    "prevalence: skewed area effects": skewed_trial,
    "prevalence: regions differ": regional_trial,
    "prevalence: skewed clusters, named": partial(clustered_trial, skewed=True),
    "prevalence: missing curve": partial(people_trial, curve=-0.4),
    "prevalence: a fifth sampled, weights named": _LARGE_FRACTION,
    "prevalence: a fifth sampled, weights not named": partial(untold, _LARGE_FRACTION, ("weight",)),
    "prevalence: three clusters, named in the census": few_clusters_trial,
    "prevalence: three clusters, not named in the census": partial(few_clusters_trial, is_named=False),
    "prevalence: two clusters, by way of direct": by_way_of_direct_trial,
}
