"""Invent a population for Michigan's counties: `python -m sae_stan.studies.examples.michigan FOLDER` writes it.

Only the counties' codes, names and places are real.
"""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from sae_stan.arrays import Floats
from sae_stan.resources import DATA

_EXAMPLE_SEED = 2026
_CLUSTERS_A_REGION = 70
_ADULTS_A_CLUSTER = 6
_YEARS = range(2018, 2024)


def read_counties() -> pd.DataFrame:
    """Each county's code and name, the mean position of its corners, and a region named for that position."""
    rows = []
    for feature in json.loads((DATA / "michigan.geojson").read_bytes())["features"]:
        numbers = re.findall(r"-?[\d.]+", str(feature["geometry"]["coordinates"]))
        east, north = np.array(numbers, dtype=float).reshape(-1, 2).mean(axis=0)
        rows.append(feature["properties"] | {"east": east, "north": north})
    counties = pd.DataFrame(rows)
    upper = (counties["north"] > 45.85) | (counties["east"] < -87)
    bands = [upper, counties["north"] > 44.15, counties["north"] > 43.1, counties["east"] < -84.7]
    return counties.assign(region=np.select(bands, ["Upper", "North", "Middle", "South-west"], "South-east"))


def smooth_field(counties: pd.DataFrame, rng: Generator) -> Floats:
    """Standard normal values that are alike in counties within about 150 km of each other."""
    kilometres = counties[["east", "north"]].to_numpy() * [80, 111]
    distance = np.linalg.norm(kilometres[:, None] - kilometres, axis=2)
    return np.linalg.cholesky(np.exp(-distance / 150)) @ rng.standard_normal(len(counties))


def simulate_adults(counties: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Everyone in the population. People in one cluster are alike, beyond being in one county."""
    cluster_counts = np.ceil(rng.lognormal(3.2, 0.7, len(counties))).astype(int)
    county_of_cluster = np.repeat(np.arange(len(counties)), cluster_counts)
    cluster = np.repeat(np.arange(len(county_of_cluster)), rng.integers(60, 181, len(county_of_cluster)))
    county = county_of_cluster[cluster]

    def effects(county_sd: float, cluster_sd: float) -> Floats:
        of_county = 0.8 * smooth_field(counties, rng) + 0.6 * rng.standard_normal(len(counties))
        return county_sd * of_county[county] + rng.normal(0, cluster_sd, len(county_of_cluster))[cluster]

    age = np.clip(18 + rng.gamma(4, 7.5, len(county)) + effects(2.5, 2), 18, 95).round()
    college = rng.random(len(county)) < expit(-0.9 + effects(0.6, 0.3))
    income = 44 + 0.15 * (age - 48) + 16 * college + effects(3, 4) + rng.normal(0, 9, len(county))
    smokes = rng.random(len(county)) < expit(-1.1 - 0.015 * (age - 48) - 0.9 * college + effects(0.3, 0.35))
    columns = {
        "fips": counties["fips"].to_numpy()[county],
        "region": counties["region"].to_numpy()[county],
        "cluster": cluster + 1,
        "age": age.astype(int),
        "college": college.astype(int),
        "income": income.clip(1).round(1),
        "smokes": smokes.astype(int),
    }
    return pd.DataFrame(columns)


def draw_survey(adults: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Simple random samples of clusters within regions, and then of adults within clusters."""
    clusters = adults.groupby(["region", "cluster"], as_index=False).size().rename(columns={"size": "cluster_adults"})
    clusters["region_clusters"] = clusters.groupby("region")["cluster"].transform("size")
    chosen = clusters.groupby("region").sample(_CLUSTERS_A_REGION, random_state=rng)
    survey = adults.merge(chosen).groupby("cluster").sample(_ADULTS_A_CLUSTER, random_state=rng)
    weight = survey["region_clusters"] / _CLUSTERS_A_REGION * survey["cluster_adults"] / _ADULTS_A_CLUSTER
    return survey.assign(weight=weight.round(2))[[*adults, "weight", "region_clusters", "cluster_adults"]]


def describe_counties(counties: pd.DataFrame, adults: pd.DataFrame) -> pd.DataFrame:
    means = adults.groupby("fips").agg(
        adults=("age", "size"),
        age=("age", "mean"),
        college=("college", "mean"),
        true_income=("income", "mean"),
        true_smokes=("smokes", "mean"),
    )
    return counties[["fips", "name", "region"]].join(means.round(4), on="fips")


def simulate_years(counties: pd.DataFrame, described: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """Yearly rates of the uninsured from another survey, which misses the smallest counties and a few more cells."""
    shape = (len(counties), len(_YEARS))
    college = described["college"].to_numpy()[:, None]
    lasting = 0.3 * smooth_field(counties, rng) + rng.normal(0, 0.08, len(counties))
    common_trend = np.cumsum(rng.normal(-0.06, 0.05, len(_YEARS)))
    own_trend = np.cumsum(rng.normal(0, 0.05, shape), axis=1)
    truth = expit(-1.1 - 1.5 * college + lasting[:, None] + common_trend + own_trend)
    n = rng.poisson(60 + described["adults"].to_numpy()[:, None] / 30, shape)
    rate = rng.binomial(n, truth) / n
    sampled = (described["adults"].rank().to_numpy()[:, None] > 4) & (rng.random(shape) > 0.04)
    columns = {
        "fips": np.repeat(counties["fips"].to_numpy(), len(_YEARS)),
        "name": np.repeat(counties["name"].to_numpy(), len(_YEARS)),
        "year": np.tile(_YEARS, len(counties)),
        "uninsured": np.where(sampled, rate, np.nan).ravel(),
        "se": np.where(sampled, np.sqrt(rate * (1 - rate) / n), np.nan).ravel(),
        "n": np.where(sampled, n, 0).ravel(),
        "college": np.repeat(college, len(_YEARS)),
        "truth": truth.ravel(),
    }
    return pd.DataFrame(columns).round(4)


def simulate_michigan(seed: int = _EXAMPLE_SEED) -> dict[str, pd.DataFrame]:
    """The example tables, by the name of their file."""
    rng = np.random.default_rng(seed)
    counties = read_counties()
    adults = simulate_adults(counties, rng)
    described = describe_counties(counties, adults)
    return {
        "simulated_michigan_counties.csv": described,
        "simulated_michigan_survey.csv": draw_survey(adults, rng),
        "simulated_michigan_years.csv": simulate_years(counties, described, rng),
    }


if __name__ == "__main__":
    for file, table in simulate_michigan().items():
        table.to_csv(Path(sys.argv[1], file), index=False, lineterminator="\n")
