"""The categorical pooling models. Each alias is the model's number in Jo, Nandram and Kim (2021)."""

from sae_stan.families.catalog import Model


def _model(number: int, name: str, summary: str, prior: str, **choices: object) -> Model:
    description = f"Each area's counts are multinomial. {prior} (Jo, Nandram and Kim, 2021, model {number})."
    return Model("categorical", name, summary, description, choices, aliases=(str(number),))


MODELS = (
    _model(
        3,
        "adaptive",
        "Pulls each area toward a common mean, as far as the data warrant. The default.",
        "The areas' shares come from one Dirichlet distribution, whose mean and concentration are estimated",
        pooling="adaptive",
    ),
    _model(
        1,
        "none",
        "No pooling: each area stands alone.",
        "Each area has its own shares, with a uniform prior, and borrows nothing from the others",
        pooling="none",
    ),
    _model(
        2,
        "complete",
        "Complete pooling: every area has the same shares.",
        "All areas have the same shares, with a uniform prior",
        pooling="complete",
    ),
    _model(
        4,
        "restricted",
        "As adaptive, but areas unlike the rest are left unpooled.",
        "With a chance above one half an area's shares come from a common Dirichlet distribution, whose mean and "
        "concentration are estimated, and otherwise from the uniform one",
        pooling="restricted",
    ),
    _model(
        5,
        "global-local",
        "Normal logits about one intercept; depends on the reference category.",
        "Its logits against the reference category are one intercept plus normal effects, which have one global "
        "variance or, with a chance below one half, a local variance for each category",
        pooling="global_local",
    ),
    _model(
        6,
        "dp-adaptive",
        "Finds clusters of areas with the same shares.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure is a Dirichlet "
        "distribution with an estimated mean and concentration",
        pooling="dp_dirichlet",
        restricted=False,
    ),
    _model(
        7,
        "dp-restricted",
        "As dp-adaptive, but clusters unlike the rest are left unpooled.",
        "Areas fall into clusters with the same shares, by a Dirichlet process whose base measure mixes an "
        "estimated Dirichlet distribution, with a weight above one half, and the uniform one",
        pooling="dp_dirichlet",
        restricted=True,
    ),
    _model(
        8,
        "dp-global-local",
        "Clusters whole areas or single logits. Slow, and for few categories.",
        "Its logits against the reference category are one intercept plus effects, which come from one global "
        "Dirichlet process or, with a chance below one half, from a local process for each category",
        pooling="dp_global_local",
    ),
)
