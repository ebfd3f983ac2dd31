"""The prevalence family's options and its one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_stan.arguments import FIRST_FIT, option, required, switch, table
from sae_stan.families.contract import Model, Request

if TYPE_CHECKING:
    from sae_stan.tables.inputs import Source

HELP = """Yes-or-no outcomes: one row a person, or counts.

\b
Example:
  sae-stan fit prevalence simulated_michigan_survey.csv --area fips \\
      --formula "smokes ~ 1" --weight weight --cluster cluster \\
      --population simulated_michigan_counties.csv --size adults --out run
"""
PREVALENCE = "prevalence"  # the quantity


@dataclass(frozen=True, kw_only=True)
class PrevalenceRequest(Request):
    formula: str = required('Such as "smokes ~ sex + poverty", or "I(rate * n) ~ 1" with --trials n.', "TEXT")
    area: str = required("The column of area codes, in every table.", "COL")
    yes: str | int | None = option("The value that means yes, if the response is not 0 or 1.", "VALUE")
    trials: str | None = option("The people in each row. The response then counts those with a yes.", "COL")
    weight: str | None = option("Survey weights, of one person.", "COL", heading=FIRST_FIT)
    cluster: str | None = option("The survey's clusters. Codes are read within areas.", "COL")
    varying: str | Sequence[str] | None = option("Factors with pooled effects, such as age,state,age:sex.", "A,B")
    population: Source | None = table("One row a cell: an area and a pattern of covariates.", heading=FIRST_FIT)
    size: str | None = option("The people in each cell of --population.", "COL", heading=FIRST_FIT)
    census: Source | None = table("One row for every person, instead of --population.")
    subgroups: str | None = option("A column of the population. Each of its levels gets estimates too.", "COL")
    infinite_population: bool = switch("Estimate the underlying rate, not the share among today's residents.")


_LIKELIHOOD = "y_j ~ binomial(n_j, p_j), with the likelihood raised to the weight w_j"
_LOGIT = "logit p_j = x_j'beta + v[area_j] + sum over factors k of u_k[level_jk]"
_EFFECTS = "v ~ N(0, sd_v^2),  u_k ~ N(0, sd_k^2)"
_PRIORS = "intercept ~ N(0, 5^2),  slopes ~ N(0, 2.5^2) on centred and scaled x,  each sd ~ half-normal(0, 1)"

MODELS = (
    Model(
        "prevalence",
        "logistic",
        "Multilevel logistic regression, added up over the population's cells.",
        "The log odds of a yes are a linear function of the covariates, plus normal effects of the area, of any "
        "varying factors and of any cluster. Weak priors keep the coefficients and the effects' SDs finite.",
        (_LIKELIHOOD, _LOGIT, _EFFECTS, _PRIORS),
        {"clustered": False},
        variants={
            "clustered": {
                "clustered": True,
                "equations": (_LIKELIHOOD, f"{_LOGIT} + c[cluster_j]", f"{_EFFECTS},  c ~ N(0, sd_c^2)", _PRIORS),
            }
        },
    ),
)
