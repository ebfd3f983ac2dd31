"""Fits of the example data that, between them, call for every plain program and every piece of one."""

import numpy as np
import pandas as pd

from sae_stan.families import FAMILIES
from sae_stan.fitting.pipeline import prepare_problem
from sae_stan.fitting.programs import render_plain
from sae_stan.resources import DATA
from sae_stan.studies.scenarios.categorical import large_fraction_trial
from sae_stan.studies.scenarios.integrated import large_clusters_trial
from sae_stan.studies.scenarios.prevalence import few_clusters_trial
from tests.support import CORN, example

MILK = {"data": DATA / "milk.csv", "formula": "estimate ~ C(major_area)", "area": "area", "se": "se"}
COUNTIES = {"formula": "estimate ~ poverty", "area": "county", "source": "source", "se": "se"}
COUNTIES["data"] = DATA / "simulated_counties.csv"
BMD = {"data": DATA / "bmd.csv", "area": "county", "counts": "normal,osteopenia,osteoporosis"}
BMI = {"data": DATA / "simulated_bmi_survey.csv", "nonprob": DATA / "simulated_bmi_panel.csv", "weight": "weight"}
BMI["formula"] = "bmi ~ age + race + sex"
BMI_AREAS = BMI | {"area": "county", "population": DATA / "simulated_bmi_counties.csv"}
YEARS = {"formula": "uninsured ~ college", "area": "fips", "se": "se", "transform": "logit"}
NEIGHBOURS = DATA / "michigan_neighbours.csv"


def michigan(rows):
    given = {"data": example("simulated_michigan_survey").head(rows), "area": "fips", "weight": "weight"}
    return given | {"population": DATA / "simulated_michigan_counties.csv", "size": "adults"}


def years(*chosen):
    table = example("simulated_michigan_years")
    return table[table["year"].isin(chosen)]


def incomes(**options):
    """A few counties, with clusters that both tables name."""
    survey, census = example("simulated_income_survey"), example("simulated_income_census")
    counties = np.unique(census["fips"])[:16]
    survey, census = (
        table[table["fips"].isin(counties)].assign(block=lambda rows: rows["people"] % 3) for table in (survey, census)
    )
    census = pd.concat([census.groupby("fips").head(40), survey[census.columns]])
    given = {"data": survey, "census": census, "area": "fips", "formula": "income ~ earners + college"}
    return given | {"census_weight": "people", "indicators": "mean,headcount", "threshold": "60%"} | options


def small_populations():
    """So small that the finite population's share differs from the model's; and an area with no sample."""
    counts = example("bmd").set_index("county")[BMD["counts"].split(",")]
    return pd.DataFrame({"county": [*counts.index, 99], "people": [*2 * counts.sum(axis=1), 30]})


def milk_with_gaps():
    """An area with no estimate, one with no covariate, and a controlled estimate."""
    table = example("milk").astype({"se": object})
    table["size"] = np.arange(len(table)) % 5.0
    table.loc[[1, 2], "estimate"] = np.nan
    table.loc[2, "size"] = np.nan
    table.loc[3, "se"] = "*****"
    return table


def prevalence_cells():
    """Cells that hold twice their respondents, and a level and an area that nobody answered from."""
    survey = example("simulated_michigan_survey").head(500)
    survey["band"] = survey["age"] // 20
    cells = survey.groupby(["fips", "college", "band"], as_index=False).size()
    cells = pd.concat([cells.assign(size=2 * cells["size"]), cells.head(2).assign(fips=26999, band=9, size=20)])
    return {"data": survey, "population": cells, "size": "size", "area": "fips", "formula": "smokes ~ college"}


def named_clusters():
    """With weights, and a fifth of each area sampled."""
    given = few_clusters_trial(np.random.default_rng(0)).arguments
    survey, census = (given[role].query("cluster < 30") for role in ("data", "census"))
    return given | {
        "data": survey.assign(weight=1 + survey["y"]),
        "census": census,
        "weight": "weight",
        "varying": None,
    }


# By name: the family, and a function that gives the arguments.
CASES = {
    "unit normal": ("unit", lambda: CORN | {"model": "normal"}),
    "unit mixture": ("unit", lambda: CORN | {"model": "mixture"}),
    "unit contaminated": ("unit", lambda: CORN | {"model": "contaminated", "size": None}),
    "unit logs": (
        "unit",
        lambda: (
            {"data": DATA / "aagis.csv", "formula": "log(cost) ~ log(farm_area)", "area": "region"}
            | {"population": DATA / "aagis_regions.csv", "model": "normal"}
        ),
    ),
    "unit clusters": ("unit", lambda: michigan(700) | {"formula": "income ~ age + college", "cluster": "cluster"}),
    "unit named clusters": (
        "unit",
        lambda: (
            incomes(indicators=None, threshold=None, census_weight=None, cluster="block", weight="earners1")
            | {"data": incomes()["data"].assign(earners1=lambda rows: 1 + rows["earners"])}
        ),
    ),
    "unit flexible": ("unit", lambda: CORN | {"model": "flexible"}),
    "unit flexible clusters": ("unit", lambda: CASES["unit named clusters"][1]() | {"model": "flexible"}),
    "incomes": ("unit", lambda: incomes(transform="log-shift")),
    "incomes flexible clusters": ("unit", lambda: incomes(transform="log-shift", cluster="block")),
    "incomes normal": ("unit", lambda: incomes(transform="log-shift", model="normal")),
    "incomes in clusters": ("unit", lambda: incomes(transform="box-cox", cluster="block", model="normal")),
    "incomes mixture": ("unit", lambda: incomes(formula="log(income) ~ earners + college", model="mixture")),
    "area normal": ("area", lambda: MILK),
    "area in small units": (
        "area",
        lambda: MILK | {"data": example("milk").eval("estimate = estimate / 1e4\nse = se / 1e4")},
    ),
    "unit in small units": (
        "unit",
        lambda: CORN | {"data": example("corn").eval("corn_ha = corn_ha / 1e6"), "model": "normal"},
    ),
    "area gaps": (
        "area",
        lambda: (
            MILK | {"data": milk_with_gaps(), "formula": "estimate ~ size", "transform": "log", "drop_missing": True}
        ),
    ),
    "area arcsine": (
        "area",
        lambda: (
            YEARS
            | {"data": years(2023).eval("uninsured = 100 * uninsured\nse = 100 * se")}
            | {"transform": "arcsine", "percent": True}
        ),
    ),
    **{
        f"area {model}, one source": ("area", lambda m=model: MILK | {"model": m, "prior_scale": 0.02})
        for model in ("robust", "horseshoe", "lasso")
    },
    "area robust": ("area", lambda: COUNTIES),
    "area horseshoe": ("area", lambda: COUNTIES | {"model": "horseshoe"}),
    "area lasso": ("area", lambda: COUNTIES | {"model": "lasso"}),
    "area offsets": ("area", lambda: COUNTIES | {"model": "normal", "reference_source": "survey"}),
    "spatial": ("area", lambda: YEARS | {"data": years(2023), "neighbours": NEIGHBOURS}),
    "temporal": (
        "area",
        lambda: YEARS | {"data": years(2020, 2021, 2023).head(90), "time": "year", "error_correlation": "0.4"},
    ),
    "space-time": ("area", lambda: YEARS | {"data": years(2021, 2022, 2023), "time": "year", "neighbours": NEIGHBOURS}),
    "shift": ("integrated", lambda: BMI_AREAS | {"percentiles": "85"}),
    "survey-only": ("integrated", lambda: BMI_AREAS | {"model": "survey-only", "formula": "log(bmi) ~ age"}),
    "discount": ("integrated", lambda: BMI_AREAS | {"model": "discount"}),
    "discount, one area": ("integrated", lambda: BMI),
    "adaptive": ("categorical", lambda: BMD),
    "adaptive with sizes": ("categorical", lambda: BMD | {"population": small_populations(), "size": "people"}),
    "adaptive with a design": ("categorical", lambda: large_fraction_trial(np.random.default_rng(0)).arguments),
    "shift with clusters": ("integrated", lambda: large_clusters_trial(np.random.default_rng(0)).arguments),
    "prevalence in named clusters": ("prevalence", named_clusters),
    "dp-adaptive": ("categorical", lambda: BMD | {"model": "dp-adaptive"}),
    "prevalence": ("prevalence", lambda: michigan(700) | {"formula": "smokes ~ 1"}),
    "prevalence clustered": ("prevalence", lambda: michigan(700) | {"formula": "smokes ~ 1", "cluster": "cluster"}),
    "prevalence in cells": ("prevalence", lambda: prevalence_cells() | {"varying": "band", "subgroups": "college"}),
}


def plain_of(name):
    """A case's plain program and its extra pieces, without sampling."""
    family, arguments = CASES[name]
    problem = prepare_problem(FAMILIES[family], *FAMILIES[family].split(arguments())).problem
    extras = problem.plain().extras
    return render_plain(problem.model, problem.variant, extras), extras
