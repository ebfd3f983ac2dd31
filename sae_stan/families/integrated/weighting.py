"""Weight the non-probability sample, and show how well that balances it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, counted, some
from sae_stan.families.integrated.propensity import NoSolution, PseudoLikelihood, fit_logit, fit_t_mixture
from sae_stan.families.integrated.samples import Sample, Samples
from sae_stan.families.shared.regression import standardise

_EXTREME_WEIGHT = 10  # times the mean
_FAR_OFF = 2  # a ratio between the population that the propensities imply and the survey's
_POOR_BALANCE = 0.25  # in survey SDs
_CHANCE_BALANCE = 3  # standard errors of the survey's mean


@dataclass(frozen=True)
class Weighting:
    coefficients: Floats  # of the first so many design columns
    propensity: Floats
    weight: Floats  # 1 / propensity, scaled to the survey's total


def propensity_weights(samples: Samples, nonprob: Sample, link: str) -> Weighting:
    survey = samples.survey
    basis = standardise(survey.matrix, samples.design.names, survey.response, scale=1.0)
    to_columns = basis.covariates(np.eye(survey.matrix.shape[1]))
    likelihood = PseudoLikelihood(basis.covariates(nonprob.matrix), basis.covariates(survey.matrix), survey.weight)
    try:
        rotated, propensity = fit_logit(likelihood)  # first under either link, as its failures are plain to read
    except NoSolution as failure:
        raise _no_solution(samples, nonprob, to_columns @ failure.direction) from None
    if link == "t-mixture":
        try:
            rotated, propensity = fit_t_mixture(likelihood)
        except NoSolution:
            raise InputError(
                f"{nonprob.table.name}: the t-mixture propensity model has no mode on these data. "
                "Use --propensity logit."
            ) from None
    nonprob.table.refuse(
        propensity < 1e-100,
        samples.design.formula.response_variables[0],
        "belongs to a unit whose propensity is zero",
        "Its covariates lie far from all others: correct them, or remove the row.",
        quote=False,
    )
    inverse = 1 / propensity
    reach = inverse.sum() / survey.weight.sum()
    if not 1 / _FAR_OFF < reach < _FAR_OFF:
        advice = "Its Cauchy link swamps the others, so it barely weights: prefer --propensity logit."
        nonprob.table.notify(
            f"its inverse propensities add up to {reach:.0%} of the population, where about 100% is expected. "
            + (advice if link == "t-mixture" else "The propensity model fits badly; see balance.csv.")
        )
    return Weighting(to_columns @ rotated, propensity, inverse * (survey.weight.sum() / inverse.sum()))


def equal_weights(survey: Sample, nonprob: Sample) -> Weighting:
    """The propensity model with an intercept alone."""
    chance = np.full(len(nonprob.response), len(nonprob.response) / survey.weight.sum())
    return Weighting(logit(chance[:1]), chance, 1 / chance)


def warn_of_weights(samples: Samples, nonprob: Sample) -> None:
    relative = nonprob.weight / nonprob.weight.mean()
    extreme = relative > _EXTREME_WEIGHT
    if extreme.any():
        rows = nonprob.table.rows[extreme][np.argsort(-relative[extreme])]
        nonprob.table.notify(
            f"extreme propensity weights, up to {relative.max():,.0f} times the mean, in "
            f"{counted(len(rows), 'row')} ({some(rows)}). The {len(relative):,} units count as "
            f"{_effective_size(relative):,.0f}. Check those rows, or merge rare categories."
        )
    limit = max(_POOR_BALANCE, _CHANCE_BALANCE / np.sqrt(_effective_size(samples.survey.weight)))
    balance = _balance(samples, nonprob)
    poor = np.abs(balance["difference_after"]) > limit
    if poor.any():
        nonprob.table.notify(
            f"even after weighting, its mean of {some(balance['term'][poor])} is more than {limit:.2f} SDs from the "
            "survey's. It may not cover the whole population; see balance.csv."
        )


def weighting_tables(samples: Samples, nonprob: Sample, weighting: Weighting) -> dict[str, pd.DataFrame]:
    codes = np.array(samples.areas.codes, dtype=object)[nonprob.area]
    weights = {"row": nonprob.table.rows, "area": codes, "propensity": weighting.propensity, "weight": weighting.weight}
    terms = samples.design.names[: len(weighting.coefficients)]
    return {
        "weights": pd.DataFrame(weights).astype({"area": str}),
        "propensity": pd.DataFrame({"term": terms, "coefficient": weighting.coefficients}),
        "balance": pd.DataFrame(_balance(samples, nonprob)).astype({"term": str}),
    }


def _effective_size(weight: Floats) -> float:
    return float(weight.sum() ** 2 / (weight @ weight))


def _balance(samples: Samples, nonprob: Sample) -> dict[str, np.ndarray]:
    """Each covariate's means, and their differences from the survey's in its weighted SDs."""
    surveyed = samples.survey.matrix[:, 1:]
    others = nonprob.matrix[:, 1:]
    share = samples.survey.weight / samples.survey.weight.sum()
    target = share @ surveyed
    before = others.mean(axis=0)
    after = nonprob.weight @ others / nonprob.weight.sum()
    spread = np.sqrt(share @ (surveyed - target) ** 2)
    return {
        "term": np.array(samples.design.names[1:], dtype=object),
        "survey": target,
        "nonprob": before,
        "nonprob_weighted": after,
        "difference_before": (before - target) / spread,
        "difference_after": (after - target) / spread,
    }


def _no_solution(samples: Samples, nonprob: Sample, direction: Floats) -> InputError:
    design = samples.design
    survey = samples.survey
    opening = f"{nonprob.table.name}: no propensity weights exist, because"
    for name in design.levels:
        sizes = pd.Series(survey.weight).groupby(survey.table.labels(name).to_numpy()).sum()
        units = nonprob.table.labels(name).value_counts().reindex(sizes.index)
        crowded = [f"{k} ({units[k]:,} against {sizes[k]:,.6g})" for k in sizes.index[units >= sizes]]
        if crowded:
            return InputError(
                f"{opening} it has as many units as the weights of {survey.table.name} give the whole population, "
                f"or more, where '{name}' is {some(crowded)}. Merge that level with another, or check the weights."
            )
    influence = np.abs(direction * survey.matrix.std(axis=0))
    names = some(
        name for name, size in zip(design.names[1:], influence[1:], strict=True) if size >= 0.2 * influence.max()
    )
    return InputError(
        f"{opening} it overlaps too little with {survey.table.name} in {names}: some values occur in one sample "
        "only, or more often than the survey's weights allow. Check that both files code them alike, "
        "merge categories, or drop the term."
    )
