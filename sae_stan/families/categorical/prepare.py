"""Assemble a categorical problem: Stan's data going in, and shares coming out."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from sae_stan.families.advice import finite_population_notices
from sae_stan.families.categorical import conjugate
from sae_stan.families.categorical.assess import assess_categorical
from sae_stan.families.categorical.dp_dirichlet import dp_dirichlet_pooling
from sae_stan.families.categorical.dp_global_local import dp_global_local_pooling
from sae_stan.families.categorical.estimates import draw_shares, share_layout
from sae_stan.families.categorical.global_local import global_local_pooling
from sae_stan.families.categorical.plain import plain_input
from sae_stan.families.categorical.pooling import Pooling
from sae_stan.families.categorical.spec import CategoricalRequest
from sae_stan.families.contract import Model, Problem, StanDraws
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import Posterior
from sae_stan.survey.counts import CountTable

_PARAMETRIC = {
    "none": conjugate.no_pooling,
    "complete": conjugate.complete_pooling,
    "adaptive": conjugate.adaptive_pooling,
    "restricted": conjugate.restricted_pooling,
    "global-local": global_local_pooling,
}
_TRUNCATED: dict[str, Callable[[CountTable, int | None], Pooling]] = {
    "dp-adaptive": dp_dirichlet_pooling,
    "dp-restricted": partial(dp_dirichlet_pooling, restricted=True),
    "dp-global-local": dp_global_local_pooling,
}


def prepare(table: CountTable, model: Model, request: CategoricalRequest) -> Problem:
    table.notices.extend(finite_population_notices(table.population, table.design, "leave out --size"))
    pooling = (
        _TRUNCATED[model.name](table, request.truncation)
        if model.name in _TRUNCATED
        else _PARAMETRIC[model.name](table)
    )
    if model.name.endswith("global-local") and len(table.categories) > 2:
        table.notices.append(
            f"The estimates of {model.name} depend on the reference category, which is '{table.categories[-1]}'. "
            "--reference-category chooses another."
        )

    def predict(stan: StanDraws, rng: Generator) -> Posterior:
        pooled = pooling.interpret(stan, rng)
        estimates = draw_shares(table, pooled, rng)
        return Posterior(estimates, pooled.parameters, lambda: assess_categorical(table, pooled, estimates, rng))

    return Problem(
        model,
        request.category or "share",
        pooling.stan_data,
        share_layout(table),
        predict,
        _advice(model),
        tuning=pooling.tuning,
        plain=lambda: plain_input(table, pooling.stan_data.get("J")),
    )


def _advice(model: Model) -> Advice:
    if model.name == "adaptive":
        return Advice.alike("Use --model dp-adaptive, which allows for several kinds of area.")
    if model.name == "dp-adaptive":
        return Advice.alike("Give each category in turn to `sae-stan fit prevalence`, with covariates of the areas.")
    return Advice.alike("Use --model adaptive, which learns from the data how alike the areas are.")
