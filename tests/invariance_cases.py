"""Invented data for each main route through each family.

Every table calls its columns `area`, `y`, `se` and `weight`, so that one change serves all the cases. Samples are
unequal and some areas have none, so that a value which strays to another row shows.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from sae_stan.studies.scenarios import area_codes
from sae_stan.studies.scenarios.space_time import scattered_areas, simulate_estimates

AREAS = 16
CODES = area_codes(AREAS)
CATEGORIES = ["low", "middle", "high"]


def _people():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(5 * AREAS), rng.integers(30, 60, 5 * AREAS))
    area = cluster // 5
    x = rng.binomial(3, rng.uniform(0.2, 0.8, AREAS)[area])
    level = 0.5 * x + rng.normal(0, 0.6, AREAS)[area] + rng.normal(0, 0.4, 5 * AREAS)[cluster]
    score = level + rng.standard_normal(len(area))
    return pd.DataFrame(
        {
            "area": CODES[area],
            "cluster": cluster % 5,
            "x": x,
            "sex": rng.choice(["f", "m"], len(area)),
            "household": rng.integers(1, 4, len(area)),
            "measure": 20 + 4 * score,
            "income": np.exp(3 + 0.4 * score) - 3,
            "yes": rng.binomial(1, expit(level - 1.5)),
            "category": np.array(CATEGORIES)[np.digitize(score, [0.8, 2])],
        }
    )


def _survey():
    """From three clusters of every area but the last."""
    rng = np.random.default_rng(1)
    rate = dict(zip(CODES, rng.uniform(0.08, 0.2, AREAS), strict=True))
    eligible = PEOPLE[(PEOPLE["area"] != CODES[-1]) & (PEOPLE["cluster"] < 3)]
    chance = eligible["area"].map(rate) * np.where(eligible["sex"] == "f", 1.4, 0.7)
    return eligible.assign(weight=5 / 3 / chance)[rng.random(len(eligible)) < chance]


def _volunteers():
    """From every area but the first."""
    rng = np.random.default_rng(2)
    chance = np.where(PEOPLE["area"] == CODES[0], 0, expit(0.5 * PEOPLE["x"] - 3))
    return PEOPLE[rng.random(len(PEOPLE)) < chance]


PEOPLE = _people()
SURVEY = _survey()
VOLUNTEERS = _volunteers()
AREA_MEANS = PEOPLE.groupby("area", as_index=False).agg(x=("x", "mean"), size=("x", "size"))


def cells(*columns):
    return PEOPLE.groupby(["area", *columns], as_index=False).size()


def unit(response, **options):
    data = SURVEY.rename(columns={response: "y"})
    return {"data": data, "formula": "y ~ x", "area": "area", "weight": "weight", "size": "size"} | options


def poverty():
    indicators = {"indicators": "mean,headcount,gap,gini,p50", "threshold": 20, "census_weight": "household"}
    return unit("income", census=cells("x", "household"), transform="log-shift", **indicators)


def _published(rng, truth, sizes):
    """One source's rates. It misses the last area."""
    n = rng.integers(*sizes, AREAS)
    rate = rng.binomial(n, truth) / n
    return pd.DataFrame({"area": CODES, "y": rate, "se": np.sqrt(rate * (1 - rate) / n), "n": n})[:-1]


def area(sources=1, **options):
    rng = np.random.default_rng(3)
    truth = expit(0.6 * AREA_MEANS["x"] - 1.8 + rng.normal(0, 0.3, AREAS))
    tables = [_published(rng, truth, (60 * (k + 1), 300)).assign(source=f"source {k}") for k in range(sources)]
    given = {"data": pd.concat(tables), "population": AREA_MEANS, "formula": "y ~ x", "area": "area", "se": "se"}
    return given | ({"source": "source"} if sources > 1 else {}) | options


def area_over(*, space, periods):
    rng = np.random.default_rng(4)
    neighbours = scattered_areas(rng, AREAS)
    data = simulate_estimates(rng, neighbours, periods).rename(columns={"estimate": "y"})
    given = {"data": data, "formula": "y ~ x", "area": "area", "se": "se"}
    if space:
        given["neighbours"] = pd.DataFrame(CODES[neighbours.pairs], columns=["area", "neighbour"])
    return given | ({"time": "time"} if periods > 1 else {})


def integrated(response, **options):
    samples = {"data": SURVEY, "nonprob": VOLUNTEERS}
    given = {role: table.rename(columns={response: "y"}) for role, table in samples.items()}
    return given | {"population": AREA_MEANS, "formula": "y ~ x", "area": "area", "weight": "weight"} | options


def categorical(form, **options):
    counts = pd.crosstab(SURVEY["area"], SURVEY["category"]).reset_index()
    long = counts.melt("area", var_name="category", value_name="n")
    forms = {
        "wide": {"data": counts, "counts": CATEGORIES},
        "long": {"data": long, "category": "category", "count": "n"},
        "people": {"data": SURVEY, "category": "category"},
    }
    return forms[form] | {"area": "area", "population": AREA_MEANS, "size": "size"} | options


def prevalence(**options):
    return unit("yes", population=cells("x", "sex")) | options


def prevalence_from_counts():
    counts = SURVEY.groupby(["area", "x", "sex", "weight"], as_index=False).agg(y=("yes", "sum"), n=("yes", "size"))
    return prevalence(data=counts, trials="n")
