"""The area family's options and models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_stan.arguments import FIRST_FIT, option, required, switch, table
from sae_stan.families.area.space_time_models import SPACE_TIME_MODELS
from sae_stan.families.contract import Model, Request

if TYPE_CHECKING:
    from sae_stan.tables.inputs import Source

HELP = """Published estimates: one row an area and source.

\b
Example:
  sae-stan fit area milk.csv --formula "estimate ~ C(major_area)" --area area --se se --out run
"""
TRANSFORMS = ("logit", "arcsine", "log")


@dataclass(frozen=True, kw_only=True)
class AreaRequest(Request):
    formula: str = required('Such as "estimate ~ income", or "estimate ~ 1" for no covariates.', "TEXT")
    area: str = required("The column of area codes, in every table.", "COL")
    se: str | None = option("Standard errors. Give this, --variance, --moe or --interval.", "COL", heading=FIRST_FIT)
    variance: str | None = option("Sampling variances.", "COL")
    moe: str | None = option("Margins of error.", "COL")
    interval: str | Sequence[str] | None = option("The two columns of confidence limits.", "LO,HI")
    confidence: float | None = option("Of --moe (default 0.90) or --interval (default 0.95).", "P", kind=float)
    source: str | None = option("Which source each row is from, where there are several.", "COL")
    reference_source: str | None = option("The unbiased source. Each other one gets an offset.", "NAME")
    population: Source | None = table("One row for every area, with its covariates.")
    transform: str | None = option(
        "logit and arcsine keep rates within 0 to 1; log keeps values above 0.", kind=TRANSFORMS
    )
    percent: bool = switch("The rates, and their errors, are in per cent.")
    smooth_variances: str | None = option("Replace the variances by a function of these sample sizes.", "COL")
    prior_scale: float | None = option(
        "Of each tau. Default: 10 SDs of the direct estimates; over space or time, 1.", "S", kind=float
    )
    neighbours: Source | None = table("Pairs of codes of areas that touch, in place of --boundaries.")
    time: str | None = option("The periods, as numbers or ISO dates, with one row an area and period.", "COL")
    error_correlation: str | float | Sequence[float] | None = option(
        "Of an area's sampling errors 1, 2, ... steps apart, where samples overlap.", "R1,R2"
    )


_TWO_LEVELS = (
    "Each direct estimate is normal, with known variance, about its source's value for the area. That value is "
    "normal about the area's true mean (and equal to it if there is one source), and the true means are normal about "
    "a regression on the covariates. The coefficients have a flat prior, and the global scales half-Cauchy priors. "
)
_LOCAL = "Each area and each estimate has a local scale of its own, "
_NESTED = " An area's local scale also multiplies those of its sources."
_HORSESHOE = _TWO_LEVELS + _LOCAL + "half-Cauchy, so that a few may stray far (Cahoy and Sedransk, 2025)."
_LASSO = _TWO_LEVELS + _LOCAL + "whose square is exponential (Cahoy and Sedransk, 2025)."
ONE_SOURCE = "one-source"


_LOCAL_EQUATIONS = {
    None: "every lambda = 1",
    "horseshoe": "lambda ~ half-Cauchy(0, 1)",
    "lasso": "lambda^2 ~ Exponential(1)",
}
_AREA_MEAN = "mu_i ~ N(x_i'beta, lambda_i^2 tau_area^2)"


def _model(name: str, summary: str, description: str, local: str | None, *aliases: str) -> Model:
    nested = name.startswith("nested")
    priors = f"beta flat,  each tau ~ half-Cauchy(0, prior_scale),  {_LOCAL_EQUATIONS[local]}"
    sources = f"theta_ij ~ N(mu_i, lambda_ij^2 {'lambda_i^2 ' if nested else ''}tau_source^2)"
    equations = ("y_ij ~ N(theta_ij, V_ij),  V_ij known", sources, _AREA_MEAN, priors)
    one_source = {"several_sources": False, "equations": ("y_i ~ N(mu_i, V_i),  V_i known", _AREA_MEAN, priors)}
    choices = {"local": local, "nested": nested, "several_sources": True, "floors": False}
    return Model(
        "area", name, summary, description, equations, choices, aliases, {} if nested else {ONE_SOURCE: one_source}
    )


_ROBUST_PRIORS = "beta flat,  each sigma and tau ~ half-Cauchy(0, prior_scale),  each lambda ~ half-Cauchy(0, 1)"
_ROBUST_MEAN = "mu_i ~ N(x_i'beta, sigma_0^2 + lambda_i^2 tau_0^2)"

MODELS = (
    Model(
        "area",
        "robust",
        "Allows for noisy sources as well as stray values. Default with several sources.",
        _TWO_LEVELS + "At each level the variance has a part that all share and a half-Cauchy local part, so that "
        "many may stray a little and a few far. Each source has scales of its own.",
        ("y_ij ~ N(mu_i, V_ij + sigma_j^2 + lambda_ij^2 tau_j^2),  V_ij known", _ROBUST_MEAN, _ROBUST_PRIORS),
        {"local": "horseshoe", "nested": False, "several_sources": True, "floors": True},
        variants={
            ONE_SOURCE: {
                "several_sources": False,
                "equations": ("y_i ~ N(mu_i, V_i),  V_i known", _ROBUST_MEAN, _ROBUST_PRIORS),
            }
        },
    ),
    _model(
        "horseshoe",
        "Lets a few areas or sources stray far.",
        _HORSESHOE,
        "horseshoe",
        "m1a",
    ),
    _model(
        "normal",
        "One variance at each level. Default with one source.",
        _TWO_LEVELS + "With one source this is the model of Fay and Herriot (1979).",
        None,
        "m12",
        "fay-herriot",
    ),
    _model("lasso", "Tails between those of normal and horseshoe.", _LASSO, "lasso", "m1b"),
    _model(
        "nested-horseshoe",
        "As horseshoe; an unusual area has unusual sources.",
        _HORSESHOE + _NESTED,
        "horseshoe",
        "m11a",
    ),
    _model("nested-lasso", "As lasso; an unusual area has unusual sources.", _LASSO + _NESTED, "lasso", "m11b"),
    *SPACE_TIME_MODELS,
)
