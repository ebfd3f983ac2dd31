"""The area-level models."""

from sae_stan.families.catalog import Model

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


def _model(name: str, summary: str, description: str, local: str | None, *aliases: str) -> Model:
    nested = name.startswith("nested")
    variants = {} if nested else {ONE_SOURCE: {"several_sources": False}}
    choices = {"local": local, "nested": nested, "several_sources": True}
    return Model("area", name, summary, description, choices, aliases, variants)


MODELS = (
    _model(
        "horseshoe",
        "Lets a few areas or sources stray far. Default with several sources.",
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
)
