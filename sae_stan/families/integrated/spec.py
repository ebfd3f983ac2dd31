"""The integrated family's options and models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sae_stan.families.contract import Family, Model
from sae_stan.options.declaring import Source, option, require_choice
from sae_stan.options.survey import Request, shared

HELP = """A survey joined with a non-probability sample.

\b
Example:
  sae-stan fit integrated simulated_bmi_survey.csv --nonprob simulated_bmi_panel.csv \\
      --formula "bmi ~ age + race + sex" --weight weight --area county --percentiles 85 --out run
"""
LINKS = ("logit", "t-mixture")


@dataclass(frozen=True, kw_only=True)
class IntegratedRequest(Request):
    nonprob: Source | None = shared("nonprob")
    formula: str = shared("formula", required=True)
    weight: str = shared("weight", required=True, help="Survey weights that add up to the population size.")
    strata: str | None = shared("strata")
    cluster: str | None = shared("cluster")
    area: str | None = shared("area", help="The column of area codes, in every table. Without it, one area.")
    population: Source | None = shared(
        "population", help="One row an area, with the means of any design columns; or cells, with --size."
    )
    size: str | None = shared("size")
    census: Source | None = shared("census")
    trust_population: bool = shared("trust_population")
    percentiles: str | Sequence[float] | None = option("Such as 85,95, to estimate beside the mean.", "P,Q")
    propensity: str = option("The link of the propensity model.", default="logit", kind=LINKS)

    def __post_init__(self) -> None:
        require_choice("--propensity", self.propensity, LINKS)


SINGLE_AREA = "single-area"


@dataclass(frozen=True)
class Traits:
    """How a model uses the two samples."""

    form: str  # its template
    exponents: bool = False  # weights are likelihood exponents; in the paper's models they are precisions
    uses_nonprob: bool = True
    equal_weights: bool = False  # in the non-probability sample
    needs_areas: bool = False
    single_area_form: str | None = None  # one area's effect merges with the intercept, which changes some priors

    @property
    def survey_sets_level(self) -> bool:
        return self.form == "shift" or not self.uses_nonprob


def traits_of(model: Model) -> Traits:
    traits = model.choices["traits"]
    assert isinstance(traits, Traits)
    return traits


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


_EFFECTS = "v_i ~ N(0, sigma^2 rho / (1 - rho)),  rho ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2"
_SURVEY_EXPONENTS = "survey:  N(y_ij | x_ij'beta + v_i, sigma^2)^w_ij"
_SURVEY = "survey:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)"
_DISCOUNTED = "other sample:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / (a_i w_ij))"
_BETA_PRIOR = "a_i ~ Beta(theta (1 - g) / g, (1 - theta) (1 - g) / g),  (theta, g) flat where both shapes pass 1"
_ONE_AREA = (
    "survey:  y_j ~ N(x_j'beta, sigma^2 / w_j)",
    "other sample:  y_j ~ N(x_j'beta, sigma^2 / (a w_j))",
    "a ~ U(0, 1),  p(beta, sigma^2) = 1 / sigma^2",
)


def _model(name: str, summary: str, description: str, equations: Sequence[str], traits: Traits) -> Model:
    variants = (
        {SINGLE_AREA: {"template": traits.single_area_form, "equations": _ONE_AREA}} if traits.single_area_form else {}
    )
    choices = {"template": traits.form, "traits": traits}
    needs = (("nonprob",),) * traits.uses_nonprob + (("area",),) * traits.needs_areas
    supports = ("cluster",) * traits.exponents  # as precisions, effective weights would cancel against sigma^2
    plain = "shift" if traits.exponents else name if name == "discount" else None
    return Model(
        "integrated",
        name,
        summary,
        description,
        (*equations, _EFFECTS),
        choices,
        (),
        variants,
        supports=supports,
        needs=needs,
        plain=plain,
    )


MODELS = (
    _model(
        "shift",
        "Estimates the non-probability sample's bias in each area. Default with --area or --cluster.",
        _EXPONENTS + "The non-probability sample has its own variance, and is shifted from the survey by a common "
        "amount plus a smaller one for each area.",
        (
            _SURVEY_EXPONENTS,
            "other sample:  N(y_ij | x_ij'beta + v_i + delta + delta_i, sigma^2 / a)^w_ij",
            "delta flat,  delta_i ~ N(0, sigma^2 tau^2),  tau ~ half-t(3, 0, 0.25),  log a ~ N(0, 1)",
        ),
        Traits("shift", exponents=True),
    ),
    _model(
        "survey-only",
        "As shift, from the survey alone.",
        _EXPONENTS + "Only the survey is used.",
        [_SURVEY_EXPONENTS],
        Traits("pooled", exponents=True, uses_nonprob=False),
    ),
    _model(
        "discount",
        "Nandram and Rao's model: a discount for each area. Default otherwise.",
        _PRECISIONS + _BETA + " (Nandram and Rao, 2024).",
        (_SURVEY, _DISCOUNTED, _BETA_PRIOR),
        Traits("beta", single_area_form="uniform"),
    ),
    _model(
        "logit-discount",
        "As discount, with discounts that rise with the sample size.",
        _PRECISIONS + "A discount between 0 and 1 multiplies the precision of the non-probability sample. Its logit "
        "is linear in the log of that sample's size in the area (Nandram and Rao, 2024, Section 3.2).",
        (_SURVEY, _DISCOUNTED, "logit a_i = logit phi_0 + log(n_i) phi_1 / (1 - phi_1),  each phi ~ U(0, 1)"),
        Traits("logit", needs_areas=True),
    ),
    _model(
        "no-discount",
        "As discount, with both samples trusted alike.",
        _PRECISIONS + "The two samples are pooled, with no discount (Nandram and Rao, 2024).",
        ["both samples:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / w_ij)"],
        Traits("pooled"),
    ),
    _model(
        "unweighted-discount",
        "As discount, with equal weights in the non-probability sample.",
        _PRECISIONS + "The non-probability sample has equal weights. " + _BETA + " (Nandram and Rao, 2024).",
        (_SURVEY, "other sample:  y_ij ~ N(x_ij'beta + v_i, sigma^2 / a_i)", _BETA_PRIOR),
        Traits("beta", equal_weights=True, single_area_form="uniform"),
    ),
    _model(
        "paper-survey-only",
        "As discount, from the survey alone.",
        _PRECISIONS + "Only the survey is used (Nandram and Rao, 2024, Appendix D).",
        [_SURVEY],
        Traits("pooled", uses_nonprob=False),
    ),
    _model(
        "structural",
        "As discount, with a linear bias in the non-probability sample.",
        _PRECISIONS + "The non-probability sample has equal weights, a mean that is a linear function of the "
        "survey's, and in each area a discount on its precision (Nandram and Rao, 2024, Section 5.1).",
        (
            _SURVEY,
            "other sample:  y_ij ~ N(gamma_0 + gamma_1 (x_ij'beta + v_i), sigma^2 / a_i)",
            _BETA_PRIOR,
            "gamma_0 and gamma_1 are uniform, on ranges from a bootstrap over the areas",
        ),
        Traits("structural", equal_weights=True, needs_areas=True),
    ),
    _model(
        "three-component",
        "One discount, and errors with mild and severe outliers. Slow on large samples.",
        _NESTED_ERROR + "Errors come from three normal components: ordinary, mild outliers and severe outliers. "
        "Adjusted weights multiply their precisions, as does one discount in the non-probability sample "
        "(Nandram and Rao, 2024, Section 5.2.1).",
        (
            "y_ij = x_ij'beta + v_i + e_ij / sqrt(a w_ij),  with a = 1 in the survey, and a ~ U(0, 1) in the other",
            "e_ij ~ (1 - p - q) N(0, r g sigma^2) + p N(0, g sigma^2) + q N(0, sigma^2)",
            "(p, q) flat on q < p and p + q < 1,  r and g ~ U(0, 1)",
        ),
        Traits("mixture"),
    ),
)


def _default_model(request: IntegratedRequest, _has_boundaries: bool) -> str:
    return "discount" if request.area is None and request.cluster is None else "shift"


FAMILY = Family("integrated", HELP, IntegratedRequest, MODELS, _default_model)
