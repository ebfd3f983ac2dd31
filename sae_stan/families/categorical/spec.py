"""The categorical family's options and models. Each alias is the model's number in Jo, Nandram and Kim (2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sae_stan.arguments import FIRST_FIT, option, required, table
from sae_stan.families.contract import Model, Request

if TYPE_CHECKING:
    from sae_stan.tables.inputs import Source

HELP = """Counts by area and category: estimates each area's shares.

\b
Example:
  sae-stan fit categorical bmd.csv --area county --counts normal,osteopenia,osteoporosis --out run
"""


@dataclass(frozen=True, kw_only=True)
class CategoricalRequest(Request):
    area: str = required("The column of area codes, in every table.", "COL")
    counts: str | Sequence[str] | None = option(
        "For one row an area: a column of counts for each category.", "A,B,C", heading=FIRST_FIT
    )
    category: str | None = option(
        "Instead of --counts: the column that names each row's category.", "COL", heading=FIRST_FIT
    )
    count: str | None = option("With --category: the counts. Without it, each row is one person.", "COL")
    population: Source | None = table("One row an area. Areas with no sample get predictions.")
    size: str | None = option("Each area's population, in either table: gives finite population shares.", "COL")
    reference_category: str | None = option("The last category, for the global-local models' logits.", "NAME")
    truncation: int | None = option("Sticks in a Dirichlet process model. Raise it if the fit says so.", "N", kind=int)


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
        choices,
        aliases=(str(number),),
    )


MODELS = (
    _model(
        3,
        "adaptive",
        "Pulls each area toward a common mean, as far as the data warrant. The default.",
        "The areas' shares come from one Dirichlet distribution, whose mean and concentration are estimated",
        ["p_i ~ Dirichlet(mu tau)", _DIRICHLET],
        pooling="adaptive",
    ),
    _model(
        1,
        "none",
        "No pooling: each area stands alone.",
        "Each area has its own shares, with a uniform prior, and borrows nothing from the others",
        ["p_i ~ Dirichlet(1), independently"],
        pooling="none",
    ),
    _model(
        2,
        "complete",
        "Complete pooling: every area has the same shares.",
        "All areas have the same shares, with a uniform prior",
        ["p_i = p,  p ~ Dirichlet(1)"],
        pooling="complete",
    ),
    _model(
        4,
        "restricted",
        "As adaptive, but areas unlike the rest are left unpooled.",
        "With a chance above one half an area's shares come from a common Dirichlet distribution, whose mean and "
        "concentration are estimated, and otherwise from the uniform one",
        [f"p_i ~ {_RESTRICTED}", _DIRICHLET],
        pooling="restricted",
    ),
    _model(
        5,
        "global-local",
        "Normal logits about one intercept; depends on the reference category.",
        "Its logits against the reference category are one intercept plus normal effects, which have one global "
        "variance or, with a chance below one half, a local variance for each category",
        [_LOGITS, "eta_i ~ phi N(0, s I) + (1 - phi) N(0, diag(s_k)),  theta ~ Cauchy(0, 1)"],
        pooling="global_local",
    ),
    _model(
        6,
        "dp-adaptive",
        "Finds clusters of areas with the same shares.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure is a Dirichlet "
        "distribution with an estimated mean and concentration",
        ["p_i ~ G,  G ~ DP(alpha, Dirichlet(mu tau))", _DIRICHLET, _STICKS],
        pooling="dp_dirichlet",
        restricted=False,
    ),
    _model(
        7,
        "dp-restricted",
        "As dp-adaptive, but clusters unlike the rest are left unpooled.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure mixes an "
        "estimated Dirichlet distribution, with a weight above one half, and the uniform one",
        [f"p_i ~ G,  G ~ DP(alpha, H),  H = {_RESTRICTED}", _DIRICHLET, _STICKS],
        pooling="dp_dirichlet",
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
        pooling="dp_global_local",
    ),
)
