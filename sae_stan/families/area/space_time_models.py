"""The three models of the package `space_time`. Light enough for `--help` to import."""

from __future__ import annotations

from sae_stan.families.contract import Model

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


def _model(name: str, summary: str, *, space: bool, time: bool) -> Model:
    description = _KNOWN_VARIANCE + _LASTING + (_SPACE if space else "") + (_TIME if time else "") + _TABLE
    choices = {"space": space, "time": time}
    return Model("area", name, summary, description, _equations(space, time), choices, template="space_time")


SPACE_TIME_MODELS = (
    _model("spatial", "Borrows from neighbours. Default with --boundaries or --neighbours.", space=True, time=False),
    _model("temporal", "Borrows from other periods. Default with --time.", space=False, time=True),
    _model("space-time", "Borrows from neighbours and from other periods. Default with both.", space=True, time=True),
)
