"""Invent households for Michigan's counties: `python -m sae_stan.studies.examples.households FOLDER` writes them.

Only the counties' codes and places are real. The incomes follow none of the models exactly: their errors are
skewed, and wider in some counties than in others.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from sae_stan.studies.examples.michigan import read_counties, smooth_field

FORMULA = "people + earners + college + owner + age"
_POPULATION_SEED = 2014
_SURVEY_SEED = 2022
_SAMPLING_FRACTION = 0.1
_UNSAMPLED_COUNTIES = 13


def simulate_households(unlike_spreads: float = 0.1) -> pd.DataFrame:
    """One fixed population. `income` is in dollars a year for each adult equivalent.

    `unlike_spreads` is the SD, over counties, of the log of the errors' SD.
    """
    rng = np.random.default_rng(_POPULATION_SEED)
    counties = read_counties()
    county = np.repeat(np.arange(len(counties)), 60 + rng.lognormal(5, 0.7, len(counties)).astype(int))
    count = len(county)
    prosperity = smooth_field(counties, rng)[county]
    age = np.clip(20 + rng.gamma(4, 8, count), 20, 95).round()
    people = 1 + rng.poisson(np.where(age < 60, 1.8, 0.7))
    earners = rng.binomial(np.minimum(people, 2), expit(1.2 + 0.4 * prosperity - 2.5 * (age > 65)))
    college = rng.random(count) < expit(-0.9 + 0.6 * prosperity)
    owner = rng.random(count) < expit(0.6 + 0.03 * (age - 50) + 0.3 * prosperity)
    level = 10.2 - 0.06 * people + 0.24 * earners + 0.3 * college + 0.15 * owner + 0.004 * (age - 50)
    effect = rng.normal(0, 0.06, len(counties))[county]
    spread = 0.28 * rng.lognormal(0, unlike_spreads, len(counties))[county]
    error = (rng.gamma(100, size=count) - 100) / 10
    columns = {"people": people, "earners": earners, "college": college, "owner": owner, "age": age}
    columns["income"] = np.maximum(np.exp(level + effect + spread * error) - 10_000, 500).round()
    households = pd.DataFrame(columns).astype(int)
    households.insert(0, "fips", counties["fips"].to_numpy()[county])
    return households


def unsampled_counties(households: pd.DataFrame) -> pd.Index:
    return households.groupby("fips").size().nsmallest(_UNSAMPLED_COUNTIES).index


def draw_survey(households: pd.DataFrame, rng: Generator) -> pd.DataFrame:
    """A simple random sample in each county but the smallest."""
    frame = households[~households["fips"].isin(unsampled_counties(households))]
    return frame.groupby("fips").sample(frac=_SAMPLING_FRACTION, random_state=rng).reset_index(drop=True)


def example_tables() -> dict[str, pd.DataFrame]:
    households = simulate_households()
    return {
        "simulated_income_survey.csv": draw_survey(households, np.random.default_rng(_SURVEY_SEED)),
        "simulated_income_census.csv": households.drop(columns="income"),
    }


if __name__ == "__main__":
    for file, table in example_tables().items():
        table.to_csv(Path(sys.argv[1], file), index=False, lineterminator="\n")
