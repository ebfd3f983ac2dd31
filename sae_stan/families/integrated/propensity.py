"""The chance of joining the non-probability sample, by the pseudo-likelihood of Chen, Li and Wu (2020)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from sae_stan.arrays import Floats

# Degrees of freedom, and their weights (Nandram and Rao, 2024, Section 5.2.2).
T_LINKS = {1: 0.125, 4: 0.125, 8: 0.25, 13: 0.125, 20: 0.125, 30: 0.125, 40: 0.08, 50: 0.045}
_MOST_STEPS = 200
_LEAST_INFORMATION = 1e-6  # one unit in a category gives about 1, on covariates of unit variance

Link = Callable[[Floats], tuple[Floats, Floats, Floats]]  # the log of the link, and its first two derivatives


class NoSolution(Exception):
    """The pseudo-likelihood keeps rising along `direction`."""

    def __init__(self, direction: Floats) -> None:
        self.direction = direction


@dataclass(frozen=True)
class Point:
    coefficients: Floats
    value: float
    gradient: Floats
    hessian: Floats


@dataclass(frozen=True)
class PseudoLikelihood:
    """sum_nonprob logit(p) + sum_survey W log(1 - p), on covariates of unit variance whose first is constant."""

    nonprob: Floats
    survey: Floats
    weight: Floats

    def at(self, link: Link, coefficients: Floats) -> Point:
        value = 0.0
        gradient = np.zeros(len(coefficients))
        hessian = np.zeros((len(coefficients),) * 2)
        ones = np.ones(len(self.nonprob))
        for rows, sign, weight in ((self.nonprob, 1, ones), (self.nonprob, -1, -ones), (self.survey, -1, self.weight)):
            log_chance, slope, curvature = link(sign * (rows @ coefficients))  # the links are symmetric
            value += float(weight @ log_chance)
            gradient += sign * (weight * slope) @ rows
            hessian += rows.T @ (rows * (weight * curvature)[:, None])
        return Point(coefficients, value, gradient, hessian)

    def equal_chances(self, quantile: Callable[[float], float]) -> Floats:
        return np.eye(self.survey.shape[1])[0] * quantile(len(self.nonprob) / self.weight.sum())


def fit_logit(likelihood: PseudoLikelihood) -> tuple[Floats, Floats]:
    """The coefficients, and each non-probability unit's propensity."""
    top = _climb(partial(likelihood.at, _logit_link), likelihood.equal_chances(special.logit))
    information, directions = np.linalg.eigh(-top.hessian)
    if information[0] < _LEAST_INFORMATION:  # it only levelled off, on the way to infinity
        raise NoSolution(directions[:, 0])
    return top.coefficients, special.expit(likelihood.nonprob @ top.coefficients)


def fit_t_mixture(likelihood: PseudoLikelihood) -> tuple[Floats, Floats]:
    """The mode of the paper's equation 4, a mixture of whole pseudo-likelihoods that may peak near each one's mode."""
    links = [partial(_t_link, df) for df in T_LINKS]
    log_shares = np.log(list(T_LINKS.values()))

    def mixture(coefficients: Floats) -> Point:
        points = [likelihood.at(link, coefficients) for link in links]
        values = log_shares + [point.value for point in points]
        shares = special.softmax(values)
        gradients = np.array([point.gradient for point in points])
        apart = gradients - shares @ gradients
        hessian = np.tensordot(shares, [point.hessian for point in points], 1) + apart.T @ (apart * shares[:, None])
        return Point(coefficients, float(special.logsumexp(values)), shares @ gradients, hessian)

    peaks = [
        _climb(partial(likelihood.at, link), likelihood.equal_chances(partial(special.stdtrit, df)))
        for df, link in zip(T_LINKS, links, strict=True)
    ]
    heights = log_shares + [peak.value for peak in peaks]
    # At the highest mode some link supplies at least an equal share, so lower peaks need no visit.
    contenders = np.flatnonzero(heights >= heights.max() - np.log(len(peaks)))
    top = max((_climb(mixture, peaks[k].coefficients) for k in contenders), key=lambda point: point.value)
    score = likelihood.nonprob @ top.coefficients
    return top.coefficients, np.sum([share * special.stdtr(df, score) for df, share in T_LINKS.items()], axis=0)


def _logit_link(score: Floats) -> tuple[Floats, Floats, Floats]:
    rest = special.expit(-score)
    return special.log_expit(score), rest, rest * (rest - 1)


def _t_link(df: int, score: Floats) -> tuple[Floats, Floats, Floats]:
    tail = np.maximum(special.stdtr(df, -np.abs(score)), np.finfo(float).tiny)
    log_chance = np.where(score < 0, np.log(tail), np.log1p(-tail))
    log_density = -0.5 * ((df + 1) * np.log1p(score**2 / df) + np.log(df)) - special.betaln(df / 2, 0.5)
    slope = np.exp(log_density - log_chance)
    return log_chance, slope, -slope * (slope + (df + 1) * score / (df + score**2))


def _climb(evaluate: Callable[[Floats], Point], start: Floats) -> Point:
    """Newton's method with halved steps. Taking curvatures by their size keeps it going uphill."""
    point = evaluate(start)
    for _ in range(_MOST_STEPS):
        curvatures, directions = np.linalg.eigh(point.hessian)
        sizes = np.maximum(np.abs(curvatures), max(1e-14 * np.abs(curvatures).max(), 1e-30))
        step = directions @ (point.gradient @ directions / sizes)
        if point.gradient @ step < 1e-12:
            return point
        rounding = 1e-12 * abs(point.value)
        while not (trial := evaluate(point.coefficients + step)).value >= point.value - rounding:
            step = step / 2
        point = trial
        if point.value > 0 and np.abs(point.coefficients).max() > 1e6:
            break
    raise NoSolution(point.coefficients - start)
