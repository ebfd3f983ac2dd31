"""The unit-level models."""

from sae_stan.families.catalog import Model

_NESTED_ERROR = (
    "Each unit's response is a linear function of its covariates, plus a normal effect shared by its area, "
    "plus an error. The coefficients and the variance of the area effects have flat priors. "
)

MODELS = (
    Model(
        "unit",
        "mixture",
        "Errors from two normal components; resists outliers. The default.",
        _NESTED_ERROR + "Errors come from two normal components with different variances, and the primary one "
        "holds more than half of the units (Goyal, Datta and Mandal, 2019).",
        {"errors": "mixture"},
        aliases=("gdm",),
    ),
    Model(
        "unit",
        "contaminated",
        "As mixture, with the wider component taken as the outliers.",
        _NESTED_ERROR + "Errors come from two normal components, and the one with the larger variance holds "
        "the outliers (Chakraborty, Datta and Mandal, 2019).",
        {"errors": "contaminated"},
        aliases=("cdm",),
    ),
    Model(
        "unit",
        "normal",
        "Normal errors: the nested error model. Quick at any sample size.",
        _NESTED_ERROR + "Errors are normal with one variance (Datta and Ghosh, 1991).",
        {"errors": "normal"},
        aliases=("dg",),
    ),
)
