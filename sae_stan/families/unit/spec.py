"""The unit family's options and models."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from sae_stan.errors import InputError, some, suggestion
from sae_stan.families.contract import Family, Model
from sae_stan.options.declaring import Source, dashed, name_list, option, require_choice
from sae_stan.options.survey import Request, shared

HELP = """Survey records: one row a person, household or farm.

\b
Example:
  sae-stan fit unit corn.csv --formula "corn_ha ~ corn_pixels + soy_pixels" \\
      --area county --population corn_counties.csv --size segments --out run
"""
TRANSFORMS = ("log-shift", "box-cox")
POVERTY_POWER = {"headcount": 0, "gap": 1, "severity": 2}
ADDITIVE = ("mean", *POVERTY_POWER)  # each is the mean of something that every household has
_NAMED = (*ADDITIVE, "gini")


@dataclass(frozen=True, kw_only=True)
class UnitRequest(Request):
    formula: str = shared("formula", required=True)
    area: str = shared("area", required=True)
    population: Source | None = shared("population")
    size: str | None = shared("size")
    census: Source | None = shared("census")
    trust_population: bool = shared("trust_population")
    weight: str | None = shared("weight")
    strata: str | None = shared("strata")
    cluster: str | None = shared("cluster")
    indicators: str | Sequence[str] | None = option(
        "Of incomes, over a --census: any of mean,headcount,gap,severity,gini and percentiles such as p10.", "LIST"
    )
    threshold: str | float | None = shared("threshold")
    transform: str | None = option("Model incomes on a scale that is fitted to them; needs --census.", kind=TRANSFORMS)
    census_weight: str | None = shared("census_weight")

    @property
    def indicator_names(self) -> tuple[str, ...]:
        """There are none in a request for plain area means."""
        if self.indicators is None:
            return () if self.transform is None else ("mean",)
        return tuple(dict.fromkeys(name.lower() for name in name_list(self.indicators))) or ("",)

    def __post_init__(self) -> None:
        require_choice("--transform", self.transform, TRANSFORMS)
        names = self.indicator_names
        for name in ("threshold", "census_weight"):
            if getattr(self, name) is not None and not names:
                raise InputError(f"{dashed(name)} serves --indicators. Add that, as in --indicators mean,headcount.")
        if names and self.census is None and self.size is None:
            raise InputError(
                f"{'--transform' if self.indicators is None else '--indicators'} needs --census, since every "
                "household's income is predicted from its own covariates. A table of cells will do, with --size."
            )
        for name in names:
            if name not in _NAMED and not re.fullmatch(r"p(0?[1-9]|[1-9][0-9])", name):
                raise InputError(
                    f"There is no indicator '{name}'.{suggestion(name, _NAMED)} Choose from {', '.join(_NAMED)} and "
                    "the percentiles p1 to p99; the median is p50."
                )
        of_poverty = [name for name in names if name in POVERTY_POWER]
        if of_poverty and self.threshold is None:
            raise InputError(
                f"A poverty line is needed for {some(of_poverty)}. Pass --threshold with an income, or with a share "
                "of the median such as 60%."
            )
        if self.threshold is not None and not of_poverty:
            raise InputError(
                "--threshold serves headcount, gap and severity. Add one to --indicators, or leave it out."
            )


def _default_model(request: UnitRequest, _has_boundaries: bool) -> str | None:
    return "normal" if request.cluster and not request.indicator_names else None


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
_FLEXIBLE = (
    "level_i ~ N(xbar_i'beta, s_v),  slope_i ~ N(1 + trend level_i, s_b),  spread_i = sigma exp(2 tanh(h_i / 2))",
    "h_i ~ N(0, s_h),  e = (sinh(tail z + skew) - sinh(skew)) / (cosh(skew) sinh(tail)),  z ~ N(0, 1)",
    "With y standardised and x whitened, each beta but the intercept ~ N(0, 10^2), and trend ~ N(0, 0.5^2).",
    "tail / 1.5 ~ Beta(2, 4),  skew ~ N(0, 0.5^2),  s_v and log sigma flat,  s_b and s_h exponential with mean 0.1",
)

MODELS = (
    Model(
        "unit",
        "mixture",
        "Errors from two normal components; resists outliers. The default, unless they are skewed.",
        _NESTED_ERROR + "Errors come from two normal components with different variances, and the primary one "
        "holds more than half of the units (Goyal, Datta and Mandal, 2019).",
        (*_EQUATIONS, f"{_MIXTURE},  p(s_1, s_2) = 1 / (s_1 + s_2)^2,  p ~ U(1/2, 1)", _WEIGHTS),
        {"template": "areas", "errors": "mixture", "moves": True},
        aliases=("gdm",),
        plain="nested_error",
    ),
    Model(
        "unit",
        "contaminated",
        "As mixture, with the wider component taken as the outliers.",
        _NESTED_ERROR + "Errors come from two normal components, and the one with the larger variance holds "
        "the outliers (Chakraborty, Datta and Mandal, 2019).",
        (*_EQUATIONS, f"{_MIXTURE},  p(s_1, s_2) = 1 / s_2^2 on s_1 < s_2,  p ~ U(0, 1)", _WEIGHTS),
        {"template": "areas", "errors": "contaminated", "moves": True},
        aliases=("cdm",),
        plain="nested_error",
    ),
    Model(
        "unit",
        "normal",
        "Normal errors: the nested error model. Quick at any sample size.",
        _NESTED_ERROR + "Errors are normal with one variance (Datta and Ghosh, 1991). If clusters are named, "
        "each has a normal effect too.",
        (*_EQUATIONS, _NORMAL, _WEIGHTS),
        {"template": "areas", "errors": "normal"},
        aliases=("dg",),
        variants={"clusters": {"template": "clusters", "equations": _WITH_CLUSTERS}},
        supports=("cluster",),
        plain="nested_error",
    ),
    Model(
        "unit",
        "flexible",
        "Each area has its own slope and spread; errors may be skewed. Default with --indicators.",
        "Each area has its own level, its own slope on the prediction from the covariates, and its own spread, all "
        "drawn towards those of the other areas. Errors follow Johnson's (1949) S_U law, which may be skewed and "
        "long-tailed, and has the normal as its limit. If clusters are named, each has a normal effect too.",
        ("y_ij = level_i + slope_i (x_ij - xbar_i)'beta + spread_i e_ij,  xbar_i the population's means", *_FLEXIBLE),
        {"template": "flexible", "clusters": False},
        variants={
            "clusters": {
                "clusters": True,
                "equations": (
                    "y_ikj = level_i + slope_i (x_ikj - xbar_i)'beta + spread_i (u_ik + e_ikj),  u_ik ~ N(0, s_u)",
                    *_FLEXIBLE,
                    "s_u exponential with mean 2",
                ),
            }
        },
        supports=("cluster",),
        plain="flexible",
    ),
)
FAMILY = Family("unit", HELP, UnitRequest, MODELS, _default_model)
