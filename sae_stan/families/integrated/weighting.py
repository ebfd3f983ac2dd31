"""Weight the non-probability sample, and show how well that balances it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, counted, some
from sae_stan.families.integrated.propensity import NoSolution, PseudoLikelihood, fit_logit, fit_t_mixture
from sae_stan.parts.regression import standardise
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.design import kish_size
from sae_stan.survey.records import Sample, Survey

_EXTREME_WEIGHT = 10  # times the mean
_FAR_OFF = 2  # a ratio between the population that the propensities imply and the survey's
_POOR_BALANCE = 0.25  # in survey SDs
_CHANCE_BALANCE = 3  # standard errors of the survey's mean


@dataclass(frozen=True)
class Weighting:
    coefficients: Floats  # of the first so many design columns
    propensity: Floats
    weight: Floats  # 1 / propensity, scaled to the survey's total


def propensity_weights(samples: Survey[Amounts], nonprob: Sample[Amounts], link: str) -> Weighting:
    survey = samples.sample
    basis = standardise(survey.x, samples.matrix.names, survey.response.modelled, scale=1.0)
    to_columns = basis.covariates(np.eye(survey.x.shape[1]))
    likelihood = PseudoLikelihood(basis.covariates(nonprob.x), basis.covariates(survey.x), survey.design.weight)
    try:
        rotated, propensity = fit_logit(likelihood)  # first under either link, as its failures are plain to read
    except NoSolution as failure:
        raise _no_solution(samples, nonprob, to_columns @ failure.direction) from None
    if link == "t-mixture":
        try:
            rotated, propensity = fit_t_mixture(likelihood)
        except NoSolution:
            raise InputError(
                f"{nonprob.source}: the t-mixture propensity model has no mode on these data. Use --propensity logit."
            ) from None
    remedy = "Its covariates lie far from all others: correct them, or remove the row."
    nonprob.refuse(propensity < 1e-100, "belongs to a unit whose propensity is zero", remedy)
    inverse = 1 / propensity
    reach = inverse.sum() / survey.design.weight.sum()
    if not 1 / _FAR_OFF < reach < _FAR_OFF:
        advice = "Its Cauchy link swamps the others, so it barely weights: prefer --propensity logit."
        nonprob.notify(
            f"its inverse propensities add up to {reach:.0%} of the population, where about 100% is expected. "
            + (advice if link == "t-mixture" else "The propensity model fits badly; see balance.csv.")
        )
    return Weighting(to_columns @ rotated, propensity, inverse * (survey.design.weight.sum() / inverse.sum()))


def equal_weights(survey: Sample[Amounts], nonprob: Sample[Amounts]) -> Weighting:
    """The propensity model with an intercept alone."""
    chance = np.full(len(nonprob.response.modelled), len(nonprob.response.modelled) / survey.design.weight.sum())
    return Weighting(logit(chance[:1]), chance, 1 / chance)


def warn_of_weights(samples: Survey[Amounts], nonprob: Sample[Amounts]) -> None:
    relative = nonprob.design.weight / nonprob.design.weight.mean()
    extreme = relative > _EXTREME_WEIGHT
    if extreme.any():
        rows = nonprob.rows[extreme][np.argsort(-relative[extreme])]
        nonprob.notify(
            f"extreme propensity weights, up to {relative.max():,.0f} times the mean, in "
            f"{counted(len(rows), 'row')} ({some(rows)}). The {len(relative):,} units count as "
            f"{kish_size(relative):,.0f}. Check those rows, or merge rare categories."
        )
    limit = max(_POOR_BALANCE, _CHANCE_BALANCE / np.sqrt(kish_size(samples.sample.design.weight)))
    balance = _balance(samples, nonprob)
    poor = np.abs(balance["difference_after"]) > limit
    if poor.any():
        nonprob.notify(
            f"even after weighting, its mean of {some(balance['term'][poor])} is more than {limit:.2f} SDs from the "
            "survey's. It may not cover the whole population; see balance.csv."
        )


def weighting_tables(
    samples: Survey[Amounts], nonprob: Sample[Amounts], weighting: Weighting
) -> dict[str, pd.DataFrame]:
    codes = np.array(samples.areas.codes, dtype=object)[nonprob.design.area]
    weights = {"row": nonprob.rows, "area": codes, "propensity": weighting.propensity, "weight": weighting.weight}
    terms = samples.matrix.names[: len(weighting.coefficients)]
    return {
        "weights": pd.DataFrame(weights).astype({"area": str}),
        "propensity": pd.DataFrame({"term": terms, "coefficient": weighting.coefficients}),
        "balance": pd.DataFrame(_balance(samples, nonprob)).astype({"term": str}),
    }


def _balance(samples: Survey[Amounts], nonprob: Sample[Amounts]) -> dict[str, np.ndarray]:
    """Each covariate's means, and their differences from the survey's in its weighted SDs."""
    surveyed = samples.sample.x[:, 1:]
    others = nonprob.x[:, 1:]
    share = samples.sample.design.weight / samples.sample.design.weight.sum()
    target = share @ surveyed
    before = others.mean(axis=0)
    after = nonprob.design.weight @ others / nonprob.design.weight.sum()
    spread = np.sqrt(share @ (surveyed - target) ** 2)
    return {
        "term": np.array(samples.matrix.names[1:], dtype=object),
        "survey": target,
        "nonprob": before,
        "nonprob_weighted": after,
        "difference_before": (before - target) / spread,
        "difference_after": (after - target) / spread,
    }


def _no_solution(samples: Survey[Amounts], nonprob: Sample[Amounts], direction: Floats) -> InputError:
    matrix = samples.matrix
    survey = samples.sample
    opening = f"{nonprob.source}: no propensity weights exist, because"
    for name in matrix.levels:
        sizes = pd.Series(survey.design.weight).groupby(survey.factors[name]).sum()
        units = pd.Series(nonprob.factors[name]).value_counts().reindex(sizes.index)
        crowded = [f"{k} ({units[k]:,} against {sizes[k]:,.6g})" for k in sizes.index[units >= sizes]]
        if crowded:
            return InputError(
                f"{opening} it has as many units as the weights of {survey.source} give the whole population, "
                f"or more, where '{name}' is {some(crowded)}. Merge that level with another, or check the weights."
            )
    influence = np.abs(direction * survey.x.std(axis=0))
    names = some(
        name for name, size in zip(matrix.names[1:], influence[1:], strict=True) if size >= 0.2 * influence.max()
    )
    return InputError(
        f"{opening} it overlaps too little with {survey.source} in {names}: some values occur in one sample "
        "only, or more often than the survey's weights allow. Check that both files code them alike, "
        "merge categories, or drop the term."
    )
