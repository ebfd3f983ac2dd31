"""The prevalence family's options and its one model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sae_stan.families.contract import Family, Model
from sae_stan.options.declaring import Source, switch
from sae_stan.options.survey import Request, shared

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
    formula: str = shared("formula", required=True)
    area: str = shared("area", required=True)
    yes: str | int | None = shared("yes")
    trials: str | None = shared("trials")
    weight: str | None = shared("weight")
    strata: str | None = shared("strata")
    cluster: str | None = shared("cluster")
    varying: str | Sequence[str] | None = shared("varying")
    population: Source | None = shared("population")
    size: str | None = shared("size")
    census: Source | None = shared("census")
    trust_population: bool = shared("trust_population")
    subgroups: str | None = shared("subgroups")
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
        {"template": "logistic", "clustered": False},
        variants={
            "clustered": {
                "clustered": True,
                "equations": (_LIKELIHOOD, f"{_LOGIT} + c[cluster_j]", f"{_EFFECTS},  c ~ N(0, sd_c^2)", _PRIORS),
            }
        },
        plain="logistic",
    ),
)
FAMILY = Family("prevalence", HELP, PrevalenceRequest, MODELS, lambda *_: "logistic")
