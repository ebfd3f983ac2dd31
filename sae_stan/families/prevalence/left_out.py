"""Each row's predictive distribution, given the other rows.

A row that says much about its group's effect, as an area's only count does, cannot be left out by reweighting the
draws. For such a row the effect is integrated out, given the group's other rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from numpy.random import Generator
from scipy import sparse
from scipy.special import betaln, expit, logsumexp

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.families.prevalence.draws import PrevalenceDraws
from sae_stan.families.prevalence.scaled import ScaledOutcomes
from sae_stan.survey.outcomes import Outcomes

_INFLUENTIAL = 0.2  # a row's share of all that is known of its group's effect
_NODES, _NODE_WEIGHTS = hermegauss(7)
_MOST_NEWTON_STEPS = 50


@dataclass(frozen=True)
class LeftOut:
    """Each is (row, draw)."""

    log_density: Floats
    log_contribution: Floats  # the same with the row's weight, up to a constant
    logits: Floats  # from which to draw replicates


@dataclass(frozen=True)
class _Effect:
    """A group's effect given some of its rows. Each is (group, draw)."""

    mode: Floats
    sd: Floats
    log_marginal: Floats  # of those rows, up to a constant of the draw


def leave_rows_out(
    outcomes: Outcomes, sample: ScaledOutcomes, draws: PrevalenceDraws, chosen: Integers, rates: Floats, rng: Generator
) -> LeftOut:
    """`rates` holds each row's fitted rate."""
    successes = outcomes.successes
    trials = outcomes.trials
    logits = _logits(sample, draws, chosen)
    log_density = _log_kernel(logits, successes[chosen, None], trials[chosen, None])
    log_contribution = sample.weight[chosen, None] * log_density

    effect, sd = _group_effects(draws)
    information = sample.weight * trials * rates * (1 - rates)
    known = np.bincount(sample.group, information) + 1 / np.mean(sd**2)
    influential = np.flatnonzero((information / known[sample.group])[chosen] > _INFLUENTIAL)
    if len(influential):
        own = chosen[influential]
        owner, member = _members(sample.group, own)
        summing = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))

        def given(own_weight: Floats | float, offsets: Floats, start: Floats, sd: Floats) -> _Effect:
            weight = np.where(member == own[owner], own_weight, sample.weight[member])[:, None]
            counts = weight * successes[member, None], weight * trials[member, None]
            return _integrate(offsets, *counts, owner, summing, start, sd)

        for block in blocks(len(draws), len(member)):
            drawn = effect[block, sample.group[own]].T
            rest = (_logits(sample, draws.subset(block), member) - drawn[owner], drawn, sd[block])
            without = given(0.0, *rest)
            log_density[influential, block] = given(1.0, *rest).log_marginal - without.log_marginal
            log_contribution[influential, block] = (
                log_density[influential, block]
                if np.allclose(sample.weight[own], 1)
                else given(sample.weight[member], *rest).log_marginal - without.log_marginal
            )
            logits[influential, block] += without.mode + without.sd * rng.standard_normal(drawn.shape) - drawn

    log_choices = -np.log1p(trials) - betaln(successes + 1, trials - successes + 1)
    return LeftOut(log_density + log_choices[chosen, None], log_contribution, logits)


def _group_effects(draws: PrevalenceDraws) -> tuple[Floats, Floats]:
    if draws.cluster_effect is None:
        return draws.area_effect, draws.sds[:, 0]
    return draws.cluster_effect, draws.sds[:, -1]


def _logits(sample: ScaledOutcomes, draws: PrevalenceDraws, rows: Integers) -> Floats:
    logits = sample.rows.take(rows).logits(draws.coefficients, draws.area_effect)
    return logits if draws.cluster_effect is None else logits + draws.cluster_effect[:, sample.group[rows]].T


def _log_kernel(logits: Floats, successes: Floats, trials: Floats) -> Floats:
    return successes * logits - trials * (np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits))))


def _members(group: Integers, own: Integers) -> tuple[Integers, Integers]:
    """Pairs of a position in `own` and a row of the same group."""
    owners = pd.DataFrame({"group": group[own], "owner": np.arange(len(own))})
    pairs = owners.merge(pd.DataFrame({"group": group, "row": np.arange(len(group))}))
    return pairs["owner"].to_numpy(), pairs["row"].to_numpy()


def _integrate(
    offsets: Floats,
    successes: Floats,
    trials: Floats,
    owner: Integers,
    summing: sparse.csr_array,
    start: Floats,
    prior_sd: Floats,
) -> _Effect:
    """Gauss-Hermite quadrature about the mode. `offsets` are the rows' logits without the effect."""
    mode = start.copy()
    for _ in range(_MOST_NEWTON_STEPS):
        rates = expit(offsets + mode[owner])
        precision = summing @ (trials * rates * (1 - rates)) + 1 / prior_sd**2
        step = (summing @ (successes - trials * rates) - mode / prior_sd**2) / precision
        mode += np.clip(step, -1, 1)
        if (step**2 * precision).max() < 0.01:
            break
    sd = 1 / np.sqrt(precision)
    terms = []
    for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        effect = mode + sd * node
        log_likelihood = summing @ _log_kernel(offsets + effect[owner], successes, trials)
        terms.append(log_likelihood - (effect / prior_sd) ** 2 / 2 + node**2 / 2 + np.log(weight))
    return _Effect(mode, sd, logsumexp(terms, axis=0) + np.log(sd))
