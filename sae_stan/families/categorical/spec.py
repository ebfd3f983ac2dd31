"""The categorical family's options and models. Each alias is the model's number in Jo, Nandram and Kim (2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sae_stan.errors import InputError
from sae_stan.families.contract import Family, Model
from sae_stan.options.declaring import Source, option, require_whole
from sae_stan.options.survey import Request, shared

HELP = """Categories, as counts or one row a person: estimates each area's shares.

\b
Example:
  sae-stan fit categorical bmd.csv --area county --counts normal,osteopenia,osteoporosis --out run
"""
MOST_STICKS = 200


@dataclass(frozen=True, kw_only=True)
class CategoricalRequest(Request):
    area: str = shared("area", required=True)
    counts: str | Sequence[str] | None = shared("counts")
    category: str | None = shared("category")
    count: str | None = shared("count")
    weight: str | None = shared("weight")
    strata: str | None = shared("strata")
    cluster: str | None = shared("cluster")
    population: Source | None = shared("population")
    size: str | None = shared("size", help="The people in each row of the population, or each area's in the data.")
    census: Source | None = shared("census")
    trust_population: bool = shared(
        "trust_population", help="Changes nothing here, as there are no covariates to compare."
    )
    reference_category: str | None = shared("reference_category")
    truncation: int | None = option("Sticks in a Dirichlet process model. Raise it if the fit says so.", "N", kind=int)

    def __post_init__(self) -> None:
        require_whole("--truncation", self.truncation, 2, MOST_STICKS)
        if (self.counts is None) == (self.category is None) or (self.count is not None and self.category is None):
            raise InputError(
                "Give either --counts A,B,C, for one row an area, or --category COL, for one row a person. "
                "For one row an area and category, add --count COL to --category."
            )
        design = [f"--{name}" for name in ("weight", "strata", "cluster") if getattr(self, name) is not None]
        if design and (self.counts is not None or self.count is not None):
            raise InputError(
                f"Counts no longer show each person's place in the design, so they take no {' or '.join(design)}. "
                "Give one row a person, with --category and no --count."
            )


_DIRICHLET = "mu uniform on the simplex,  p(tau) = 1 / (1 + tau)^2"
_RESTRICTED = "phi Dirichlet(mu tau) + (1 - phi) Dirichlet(1),  phi ~ U(1/2, 1)"
_STICKS = "Each DP is a truncated stick-breaking process, and each concentration has density 1 / (1 + alpha)^2."
_LOGITS = "log(p_ik / p_iK) = theta + eta_ik,  phi ~ U(1/2, 1),  each variance s has density 1 / (1 + s)^2"


def _model(number: int, name: str, summary: str, prior: str, equations: Sequence[str], **choices: object) -> Model:
    description = f"Each area's counts are multinomial. {prior} (Jo, Nandram and Kim, 2021, model {number})."
    return Model(
        "categorical",
        name,
        summary,
        description,
        ("n_i ~ Multinomial(p_i)", *equations),
        choices | {"moves": choices["template"] == "dp_dirichlet"},
        aliases=(str(number),),
        supports=("truncation",) * name.startswith("dp-"),
        plain=name.replace("-", "_") if name.endswith("adaptive") else None,
    )


MODELS = (
    _model(
        3,
        "adaptive",
        "Pulls each area toward a common mean, as far as the data warrant. The default.",
        "The areas' shares come from one Dirichlet distribution, whose mean and concentration are estimated",
        ["p_i ~ Dirichlet(mu tau)", _DIRICHLET],
        template="adaptive",
    ),
    _model(
        1,
        "none",
        "No pooling: each area stands alone.",
        "Each area has its own shares, with a uniform prior, and borrows nothing from the others",
        ["p_i ~ Dirichlet(1), independently"],
        template="none",
    ),
    _model(
        2,
        "complete",
        "Complete pooling: every area has the same shares.",
        "All areas have the same shares, with a uniform prior",
        ["p_i = p,  p ~ Dirichlet(1)"],
        template="complete",
    ),
    _model(
        4,
        "restricted",
        "As adaptive, but areas unlike the rest are left unpooled.",
        "With a chance above one half an area's shares come from a common Dirichlet distribution, whose mean and "
        "concentration are estimated, and otherwise from the uniform one",
        [f"p_i ~ {_RESTRICTED}", _DIRICHLET],
        template="restricted",
    ),
    _model(
        5,
        "global-local",
        "Normal logits about one intercept; depends on the reference category.",
        "Its logits against the reference category are one intercept plus normal effects, which have one global "
        "variance or, with a chance below one half, a local variance for each category",
        [_LOGITS, "eta_i ~ phi N(0, s I) + (1 - phi) N(0, diag(s_k)),  theta ~ Cauchy(0, 1)"],
        template="global_local",
    ),
    _model(
        6,
        "dp-adaptive",
        "Finds clusters of areas with the same shares.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure is a Dirichlet "
        "distribution with an estimated mean and concentration",
        ["p_i ~ G,  G ~ DP(alpha, Dirichlet(mu tau))", _DIRICHLET, _STICKS],
        template="dp_dirichlet",
        restricted=False,
    ),
    _model(
        7,
        "dp-restricted",
        "As dp-adaptive, but clusters unlike the rest are left unpooled.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure mixes an "
        "estimated Dirichlet distribution, with a weight above one half, and the uniform one",
        [f"p_i ~ G,  G ~ DP(alpha, H),  H = {_RESTRICTED}", _DIRICHLET, _STICKS],
        template="dp_dirichlet",
        restricted=True,
    ),
    _model(
        8,
        "dp-global-local",
        "Clusters whole areas or single logits. Slow, and for few categories.",
        "Its logits against the reference category are one intercept plus effects, which come from one global "
        "Dirichlet process or, with a chance below one half, from a local process for each category",
        [
            _LOGITS,
            "eta_i ~ phi G_0 + (1 - phi) prod_k G_k,  theta flat",
            "G_0 ~ DP(alpha_0, N(0, s I)),  G_k ~ DP(alpha_1, N(0, s_k))",
            _STICKS,
        ],
        template="dp_global_local",
    ),
)
FAMILY = Family("categorical", HELP, CategoricalRequest, MODELS, lambda *_: "adaptive")
