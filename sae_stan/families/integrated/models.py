"""The models that join a survey with a non-probability sample."""

from sae_stan.families.catalog import Model

SINGLE_AREA = "single-area"
WITH_EXPONENTS = ("shift", "survey-only")  # weights are likelihood exponents; in the paper's they are precisions
WITHOUT_NONPROB = ("survey-only", "paper-survey-only")
NEED_AREAS = ("logit-discount", "structural")

_NESTED_ERROR = (
    "Each unit's response is a linear function of its covariates, plus a normal effect shared by its area, "
    "plus an error. "
)
_EXPONENTS = _NESTED_ERROR + "Errors are normal, and each unit's likelihood is raised to its adjusted weight. "
_PRECISIONS = _NESTED_ERROR + "Errors are normal, with a precision in proportion to the unit's adjusted weight. "
_BETA = (
    "A discount between 0 and 1 multiplies the precision of the non-probability sample. Each area has its own, "
    "from a common beta distribution; a single area has one with a uniform prior"
)


def _model(name: str, summary: str, description: str, form: str, structural: bool = False) -> Model:
    # One area's effect merges with the intercept, so only a prior that changes needs a program of its own.
    variants = {SINGLE_AREA: {"form": "uniform"}} if form == "beta" and not structural else {}
    return Model("integrated", name, summary, description, {"form": form, "structural": structural}, (), variants)


MODELS = (
    _model(
        "shift",
        "Estimates the non-probability sample's bias in each area. Default with --area.",
        _EXPONENTS + "The non-probability sample has its own variance, and is shifted from the survey by a common "
        "amount plus a smaller one for each area.",
        "shift",
    ),
    _model("survey-only", "As shift, from the survey alone.", _EXPONENTS + "Only the survey is used.", "pooled"),
    _model(
        "discount",
        "Nandram and Rao's model: a discount for each area. Default without --area.",
        _PRECISIONS + _BETA + " (Nandram and Rao, 2024).",
        "beta",
    ),
    _model(
        "logit-discount",
        "As discount, with discounts that rise with the sample size.",
        _PRECISIONS + "A discount between 0 and 1 multiplies the precision of the non-probability sample. Its logit "
        "is linear in the log of that sample's size in the area (Nandram and Rao, 2024, Section 3.2).",
        "logit",
    ),
    _model(
        "no-discount",
        "As discount, with both samples trusted alike.",
        _PRECISIONS + "The two samples are pooled, with no discount (Nandram and Rao, 2024).",
        "pooled",
    ),
    _model(
        "unweighted-discount",
        "As discount, with equal weights in the non-probability sample.",
        _PRECISIONS + "The non-probability sample has equal weights. " + _BETA + " (Nandram and Rao, 2024).",
        "beta",
    ),
    _model(
        "paper-survey-only",
        "As discount, from the survey alone.",
        _PRECISIONS + "Only the survey is used (Nandram and Rao, 2024, Appendix D).",
        "pooled",
    ),
    _model(
        "structural",
        "As discount, with a linear bias in the non-probability sample.",
        _PRECISIONS + "The non-probability sample has equal weights, a mean that is a linear function of the "
        "survey's, and in each area a discount on its precision (Nandram and Rao, 2024, Section 5.1).",
        "beta",
        structural=True,
    ),
    _model(
        "three-component",
        "One discount, and errors with mild and severe outliers. Slow on large samples.",
        _NESTED_ERROR + "Errors come from three normal components: ordinary, mild outliers and severe outliers. "
        "Adjusted weights multiply their precisions, as does one discount in the non-probability sample "
        "(Nandram and Rao, 2024, Section 5.2.1).",
        "mixture",
    ),
)
