"""A country whose every person is known, a survey of it, and the truth that each table is held to.

Its regions differ, and no model is told so.
"""

import functools

import numpy as np
import pandas as pd
from scipy.special import expit

REGIONS = 60
AREAS = 8 * REGIONS
YEARS = [2021, 2022, 2023]
SLOPE = 2.0  # of the amount, on x
ERROR_SD = 4.0
LINE = 6000
AGE_EFFECTS = np.array([-0.6, -0.2, 0.2, 0.6])
JOINING = {"Intercept": -2.5, "x": 0.6}  # the log odds of being in the panel
_SAMPLED = {"town": 8, "country": 6}  # in each area and year


@functools.cache
def people():
    """One row a person and year."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(150, 450, AREAS)
    level = rng.normal(0, 0.9, REGIONS).repeat(8) + rng.normal(0, 0.45, AREAS)
    by_year = level[:, None] + rng.normal(0, 0.5, (AREAS, len(YEARS))).cumsum(axis=1) + 0.2 * np.arange(len(YEARS))

    area = np.tile(np.repeat(range(AREAS), sizes), len(YEARS))
    year = np.repeat(range(len(YEARS)), sizes.sum())
    effect = by_year[area, year]
    x = rng.normal(rng.normal(0, 0.5, AREAS)[area])
    age = rng.integers(len(AGE_EFFECTS), size=len(area))
    share_of_b = rng.beta(6, 6, AREAS)  # among those who do not answer a
    is_outlier = rng.random(len(area)) < 0.03
    table = pd.DataFrame({"area": area, "region": area // 8, "year": np.array(YEARS)[year], "x": x, "age": age})
    return table.assign(
        stratum=np.where(rng.random(len(area)) < 0.3, "town", "country"),
        expected=50 + SLOPE * x + effect,
        amount=lambda table: rng.normal(table["expected"], ERROR_SD),
        is_outlier=is_outlier,
        wild=lambda table: table["amount"] + is_outlier * rng.normal(0, 10 * ERROR_SD, len(area)),
        income=rng.lognormal(9 + 0.3 * x + 0.12 * effect, 0.5),
        poor=lambda table: 1 * (table["income"] < LINE),
        chance=expit(0.4 * effect + AGE_EFFECTS[age]),
        yes=lambda table: rng.binomial(1, table["chance"]),
        answer=lambda table: np.where(table["yes"], "a", np.where(rng.random(len(area)) < share_of_b[area], "b", "c")),
        a=lambda table: table["yes"],
        joins=rng.random(len(area)) < expit(JOINING["Intercept"] + JOINING["x"] * x),
    )


@functools.cache
def survey(seed=1):
    """Stratified in each area and year, so that townspeople are the likelier to be taken."""
    shuffled = people().sample(frac=1, random_state=seed)
    strata = shuffled.groupby(["area", "year", "stratum"])
    sizes = strata["x"].transform("size")
    n = shuffled["stratum"].map(_SAMPLED)
    return shuffled.assign(people=sizes, w=sizes / n)[strata.cumcount() < n].sort_index()


def areas(years):
    groups = people().query("year in @years").groupby(["area", "region", "year"])
    return groups["x"].agg(x="mean", N="size").reset_index()


def neighbours():
    """The areas lie along a road."""
    return pd.DataFrame({"area": range(AREAS - 1), "neighbour": range(1, AREAS)})


def true_values(column, level, years):
    """By `level`, which is area or region, and by year."""
    return people().query("year in @years").groupby([level, "year"])[column].mean()
