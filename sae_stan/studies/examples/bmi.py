"""Simulate body mass index in eight counties: `python -m sae_stan.studies.examples.bmi DIR` writes the example.

The sample sizes follow the example of Nandram and Rao (2024). The people are made up.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

FORMULA = "bmi ~ age + race + sex"
_EXAMPLE_SEED = 2024
_COUNTIES = {  # adults, and how many of them the survey takes
    "Alder": (5_600, 24),
    "Birch": (5_500, 38),
    "Cedar": (26_700, 128),
    "Dogwood": (5_300, 29),
    "Elm": (3_800, 29),
    "Fir": (4_800, 22),
    "Ginkgo": (4_000, 28),
    "Hazel": (5_500, 39),
}
_PANEL_SIZE = 1_530


def simulate_population(seed: int = _EXAMPLE_SEED) -> pd.DataFrame:
    """One row an adult, with `county`, `bmi`, `age`, `race` and `sex`. BMI is skewed to the right."""
    rng = np.random.default_rng(seed)
    counties = len(_COUNTIES)
    county = np.repeat(np.arange(counties), [adults for adults, _ in _COUNTIES.values()])
    age = np.round(20 + 65 * rng.beta(rng.uniform(1.3, 2.2, counties)[county], 2.5))
    is_white = rng.random(len(county)) < rng.uniform(0.55, 0.85, counties)[county]
    is_male = rng.random(len(county)) < 0.49
    centre = 24.5 + 0.07 * age - 1.4 * is_white - 0.6 * is_male + rng.normal(0, 0.9, counties)[county]
    columns = {
        "county": np.array(list(_COUNTIES))[county],
        "bmi": np.round(centre + rng.gamma(8, 1.5, len(county)) - 12, 1),
        "age": age.astype(int),
        "race": np.where(is_white, "white", "other"),
        "sex": np.where(is_male, "male", "female"),
    }
    return pd.DataFrame(columns)


def draw_samples(
    population: pd.DataFrame, rng: Generator, selection_on_bmi: float = -0.03
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A survey with a `weight` column, and a self-selected panel.

    The survey is systematic within counties, and favours older and non-white adults. The young, the white and women
    join the panel more often. Each unit of BMI adds `selection_on_bmi` to the log odds of joining, which no weighting
    by the covariates can undo; at zero, selection is ignorable.
    """
    is_white = population["race"] == "white"
    age = population["age"]
    bmi = population["bmi"]
    size = (1 + (age >= 60)) * (2.5 - 1.5 * is_white)
    taken = population["county"].map({name: sampled for name, (_, sampled) in _COUNTIES.items()})
    chance = (taken * size / size.groupby(population["county"]).transform("sum")).to_numpy()
    order = np.lexsort([rng.random(len(population)), pd.factorize(population["county"])[0]])
    steps = np.floor(np.append(0, np.cumsum(chance[order])) + rng.random())
    chosen = np.sort(order[np.diff(steps) > 0])
    survey = population.iloc[chosen].assign(weight=np.round(1 / chance[chosen], 2))

    log_odds = -0.025 * age + 0.6 * is_white - 0.4 * (population["sex"] == "male") + selection_on_bmi * bmi
    log_odds += np.log(_PANEL_SIZE / np.exp(log_odds).sum())
    panel = population[rng.random(len(population)) < expit(log_odds)]
    return survey.reset_index(drop=True), panel.reset_index(drop=True)


def county_means(population: pd.DataFrame) -> pd.DataFrame:
    """The `--population` table for `FORMULA`."""
    columns = {"race[T.white]": population["race"] == "white", "sex[T.male]": population["sex"] == "male"}
    return population[["county", "age"]].assign(**columns).groupby("county", as_index=False).mean()


def county_truth(population: pd.DataFrame) -> pd.DataFrame:
    bmi = population.groupby("county")["bmi"]
    percentiles = {f"p{level}": bmi.quantile(level / 100, interpolation="higher") for level in (85, 95)}
    return pd.DataFrame({"adults": bmi.size(), "mean": bmi.mean(), **percentiles}).reset_index()


def write_example(folder: Path) -> None:
    population = simulate_population()
    survey, panel = draw_samples(population, np.random.default_rng([_EXAMPLE_SEED, 1]))
    tables = {"survey": survey, "panel": panel, "counties": county_means(population), "truth": county_truth(population)}
    for name, table in tables.items():
        table.round(4).to_csv(folder / f"simulated_bmi_{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write_example(Path(sys.argv[1]))
