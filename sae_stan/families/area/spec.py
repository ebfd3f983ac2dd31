"""The area family's options and models."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sae_stan.errors import InputError
from sae_stan.families.contract import Family, Model
from sae_stan.options.declaring import option
from sae_stan.options.survey import PublishedOptions

HELP = """Published estimates: one row an area and source.

\b
Example:
  sae-stan fit area milk.csv --formula "estimate ~ C(major_area)" --area area --se se --out run
"""
_KNOWN_VARIANCE = (
    "Each direct estimate is normal, with known variance, about the true value. That is a regression plus "
)
_LASTING = "an effect for the area"
_SPACE = ", part of which it shares with its neighbours (BYM2; Riebler et al., 2016)"
_TIME = ", a random walk common to all areas, and the area's own autoregressive path about it (after Rao and Yu, 1994)"
_TABLE = (
    ". Stan does not see the data: it samples the variance parameters from a table of their likelihood, with all "
    "else integrated out. Each draw is then corrected to the exact likelihood, and given its effects exactly."
)


@dataclass(frozen=True, kw_only=True)
class AreaRequest(PublishedOptions):
    prior_scale: float | None = option(
        "Of each tau. Default: 10 SDs of the direct estimates; over space or time, 1.", "S", kind=float
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior_scale is not None and not 0 < self.prior_scale < math.inf:
            raise InputError(f"--prior-scale must be a positive number, not {self.prior_scale}.")


_SOURCES = ("source", "reference_source")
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
    choices = {"template": "sources", "local": local, "nested": nested, "several_sources": True, "floors": False}
    choices["moves"] = local == "horseshoe"
    return Model(
        "area",
        name,
        summary,
        description,
        equations,
        choices,
        aliases,
        {} if nested else {ONE_SOURCE: one_source},
        supports=_SOURCES,
        plain=None if nested else "sources",
    )


_ROBUST_PRIORS = "beta flat,  each sigma and tau ~ half-Cauchy(0, prior_scale),  each lambda ~ half-Cauchy(0, 1)"
_ROBUST_MEAN = "mu_i ~ N(x_i'beta, sigma_0^2 + lambda_i^2 tau_0^2)"


def _equations(space: bool, time: bool) -> list[str]:
    lines = ["y_i ~ N(theta_i, V_i),  theta_i = x_i'beta + a_i"]
    if time:
        lines = ["y_it ~ N(theta_it, V_it),  theta_it = x_it'beta + a_i + g_t + w_it"]
    if space:
        lines += [
            "a_i = tau_area (sqrt(1 - spatial_share) v_i + sqrt(spatial_share) u_i),  v_i ~ N(0, 1)",
            "u is an ICAR field, centred and scaled in each component; spatial_share ~ U(0, 1)",
        ]
    else:
        lines += ["a_i ~ N(0, tau_area^2)"]
    if time:
        lines += [
            "g_t - g_s ~ N(0, tau_time^2 |t - s|), with g = 0 in the first period",
            "w_i is an AR(1) path less its mean; rho ~ U(0, 1)",
            "Var(w_it - w_is) = tau_change^2 (1 - rho^|t - s|) / (1 - rho)",
        ]
    return [*lines, "beta is flat, and each tau exponential with mean prior_mean"]


def _space_time_model(name: str, summary: str, *, space: bool, time: bool) -> Model:
    description = _KNOWN_VARIANCE + _LASTING + (_SPACE if space else "") + (_TIME if time else "") + _TABLE
    choices = {"template": "space_time", "space": space, "time": time}
    supports = ("neighbours",) * space + ("time", "error_correlation") * time
    needs = (("boundaries", "neighbours"),) * space + (("time",),) * time
    equations = _equations(space, time)
    return Model(
        "area", name, summary, description, equations, choices, supports=supports, needs=needs, plain="space_time"
    )


SPACE_TIME_MODELS = (
    _space_time_model(
        "spatial", "Borrows from neighbours. Default with --boundaries or --neighbours.", space=True, time=False
    ),
    _space_time_model("temporal", "Borrows from other periods. Default with --time.", space=False, time=True),
    _space_time_model(
        "space-time", "Borrows from neighbours and from other periods. Default with both.", space=True, time=True
    ),
)

MODELS = (
    Model(
        "area",
        "robust",
        "Allows for noisy sources as well as stray values. Default with several sources.",
        _TWO_LEVELS + "At each level the variance has a part that all share and a half-Cauchy local part, so that "
        "many may stray a little and a few far. Each source has scales of its own.",
        ("y_ij ~ N(mu_i, V_ij + sigma_j^2 + lambda_ij^2 tau_j^2),  V_ij known", _ROBUST_MEAN, _ROBUST_PRIORS),
        {
            "template": "sources",
            "local": "horseshoe",
            "nested": False,
            "several_sources": True,
            "floors": True,
            "moves": True,
        },
        variants={
            ONE_SOURCE: {
                "several_sources": False,
                "equations": ("y_i ~ N(mu_i, V_i),  V_i known", _ROBUST_MEAN, _ROBUST_PRIORS),
            }
        },
        supports=_SOURCES,
        plain="sources",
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


def _default_model(request: AreaRequest, has_boundaries: bool) -> str | None:
    choices = {"space": has_boundaries or request.neighbours is not None, "time": request.time is not None}
    return next((model.name for model in SPACE_TIME_MODELS if choices.items() <= model.choices.items()), None)


FAMILY = Family("area", HELP, AreaRequest, MODELS, _default_model)
