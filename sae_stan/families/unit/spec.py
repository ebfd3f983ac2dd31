"""The unit family's options and models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_stan.arguments import FIRST_FIT, option, required, table
from sae_stan.families.contract import Model, Request

if TYPE_CHECKING:
    from sae_stan.tables.inputs import Source

HELP = """Survey records: one row a person, household or farm.

\b
Example:
  sae-stan fit unit corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \\
      --area county --population corn_counties.csv --size segments --out run
"""
TRANSFORMS = ("log-shift", "box-cox")


@dataclass(frozen=True, kw_only=True)
class UnitRequest(Request):
    formula: str = required('Such as "income ~ age + sex" or "log(cost) ~ log(area)".', "TEXT")
    area: str = required("The column of area codes, in every table.", "COL")
    population: Source | None = table("One row an area, with the mean of each design column.", heading=FIRST_FIT)
    size: str | None = option("Units in each row of --population (for finite population means) or --census.", "COL")
    census: Source | None = table("One row for every unit of the population, instead of --population.")
    weight: str | None = option("Survey weights.", "COL", heading=FIRST_FIT)
    cluster: str | None = option("The clusters of a two-stage sample, read within areas.", "COL")
    indicators: str | Sequence[str] | None = option(
        "Of incomes, over a --census: any of mean,headcount,gap,severity,gini and percentiles such as p10.", "LIST"
    )
    threshold: str | float | None = option("The poverty line: an income, or a share of the median such as 60%.", "Z")
    transform: str | None = option("Model incomes on a scale that is fitted to them; needs --census.", kind=TRANSFORMS)
    census_weight: str | None = option("Each household's weight in the indicators, such as its size.", "COL")


_NESTED_ERROR = (
    "Each unit's response is a linear function of its covariates, plus a normal effect shared by its area, "
    "plus an error. The coefficients and the variance of the area effects have flat priors. "
)

_EQUATIONS = ("y_ij = x_ij'beta + v_i + e_ij,  v_i ~ N(0, s_v),  flat priors on beta and s_v",)
_MIXTURE = "e_ij ~ p N(0, s_1) + (1 - p) N(0, s_2)"
_WEIGHTS = "Each unit's likelihood is raised to its weight. Every s is a variance."
_NORMAL = "e_ij ~ N(0, s_e),  p(s_e) = 1 / s_e"
_WITH_CLUSTERS = (
    "y_ikj = x_ikj'beta + v_i + u_ik + e_ikj,  for unit j of cluster k in area i",
    "v_i ~ N(0, s_v),  u_ik ~ N(0, s_u),  flat priors on beta, s_v and s_u",
    _NORMAL.replace("e_ij", "e_ikj"),
    _WEIGHTS,
)

MODELS = (
    Model(
        "unit",
        "mixture",
        "Errors from two normal components; resists outliers. The default, unless they are skewed.",
        _NESTED_ERROR + "Errors come from two normal components with different variances, and the primary one "
        "holds more than half of the units (Goyal, Datta and Mandal, 2019).",
        (*_EQUATIONS, f"{_MIXTURE},  p(s_1, s_2) = 1 / (s_1 + s_2)^2,  p ~ U(1/2, 1)", _WEIGHTS),
        {"errors": "mixture"},
        aliases=("gdm",),
    ),
    Model(
        "unit",
        "contaminated",
        "As mixture, with the wider component taken as the outliers.",
        _NESTED_ERROR + "Errors come from two normal components, and the one with the larger variance holds "
        "the outliers (Chakraborty, Datta and Mandal, 2019).",
        (*_EQUATIONS, f"{_MIXTURE},  p(s_1, s_2) = 1 / s_2^2 on s_1 < s_2,  p ~ U(0, 1)", _WEIGHTS),
        {"errors": "contaminated"},
        aliases=("cdm",),
    ),
    Model(
        "unit",
        "normal",
        "Normal errors: the nested error model. Quick at any sample size.",
        _NESTED_ERROR + "Errors are normal with one variance (Datta and Ghosh, 1991). If clusters are named, "
        "each has a normal effect too.",
        (*_EQUATIONS, _NORMAL, _WEIGHTS),
        {"errors": "normal"},
        aliases=("dg",),
        variants={"clusters": {"clusters": True, "equations": _WITH_CLUSTERS}},
    ),
)
