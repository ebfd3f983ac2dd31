"""Model 8: logits from one global Dirichlet process, or from a local one for each category."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import logsumexp

from sae_stan.arrays import Floats, Integers, blocks
from sae_stan.errors import InputError
from sae_stan.families.categorical.clusters import process_parameters, require_few_areas, truncation_notices
from sae_stan.families.categorical.global_local import bounds_intercept, log_shares, logit_parameters
from sae_stan.families.categorical.pilot import overall_shares, rough_concentration
from sae_stan.families.categorical.pooling import PooledDraws, Pooling, by_blocks, draw_choices
from sae_stan.families.contract import StanDraws, Tuning
from sae_stan.results.posterior import Parameter
from sae_stan.survey.counts import CountTable

MOST_CATEGORIES = 5
_MOST_COMBINATIONS = 1500
_LOCAL_STICKS = 0.6  # for each global one
_TUNING = Tuning(draws=1500, target_acceptance=0.9, max_depth=8, start_radius=1, most_iterations=25_000)


def dp_global_local_pooling(table: CountTable, truncation: int | None) -> Pooling:
    counts = table.counts
    logits = len(table.categories) - 1
    sticks = truncation or (10 if logits < 3 else 8)
    local_sticks = math.ceil(_LOCAL_STICKS * sticks)
    _check(table, sticks, local_sticks**logits)
    combinations = np.indices([local_sticks] * logits).reshape(logits, -1)

    def interpret(stan: StanDraws, rng: Generator) -> PooledDraws:
        atoms = Atoms(stan, combinations)
        total = len(stan["intercept"])
        width = sticks + combinations.shape[1]
        labels = np.empty((total, len(counts)), dtype=np.int16)
        shares = np.empty((total, *counts.shape))
        for block in blocks(total, width * len(counts)):
            labels[block], shares[block] = atoms.draw(np.arange(total)[block], counts, rng)
        leftover = stan["global_sticks"][:, -1]
        local_leftover = stan["local_sticks"][:, -1].mean(axis=1)
        return PooledDraws(
            shares=shares,
            parameters=[
                *logit_parameters(table, stan, intercept_moments=1),
                *process_parameters(np.exp(stan["log_dp_concentration"]), labels, leftover),
                Parameter("local_dp_concentration", np.exp(stan["log_local_dp_concentration"]), 0, is_scale=True),
                Parameter("local_leftover_mass", local_leftover),
            ],
            new_shares=lambda draws, areas: by_blocks(
                lambda few: atoms.draw(few, np.zeros((areas, logits + 1)), rng)[1], draws, width * areas
            ),
            log_predictive=lambda draws, areas: by_blocks(
                lambda few: atoms.log_mass(few, counts[areas]), draws, width * len(areas)
            ),
            labels=labels,
            notices=truncation_notices(leftover, sticks, "global process")
            + truncation_notices(local_leftover, sticks, "average local process"),
        )

    overall = np.log(overall_shares(counts))
    stan_data = table.stan_data | {"J": sticks, "L": local_sticks, "C": combinations.shape[1]}
    stan_data |= {"combination": combinations + 1, "overall_logit": overall[:-1] - overall[-1]}
    stan_data |= {"evidence": rough_concentration(counts)}
    return Pooling(stan_data, _TUNING, interpret)


def _check(table: CountTable, sticks: int, combinations: int) -> None:
    require_few_areas(table)
    if len(table.categories) > MOST_CATEGORIES:
        raise InputError(
            f"{table.source} has {len(table.categories)} categories, and dp-global-local takes at most "
            f"{MOST_CATEGORIES}: its cost multiplies with each. Merge categories, or use --model dp-adaptive."
        )
    if combinations > _MOST_COMBINATIONS:
        raise InputError(
            f"--truncation {sticks} with {len(table.categories)} categories gives dp-global-local {combinations:,} "
            f"combinations of local atoms, and the limit is {_MOST_COMBINATIONS:,}. Lower it, or merge categories."
        )
    if not bounds_intercept(table):
        raise InputError(
            f"{table.source}: {'everyone' if table.counts[:, -1].any() else 'nobody'} is in the reference category "
            f"'{table.categories[-1]}', so the posterior of dp-global-local is improper. It needs a count in that "
            "category and one outside it. Choose another with --reference-category, or use another model."
        )


@dataclass(frozen=True)
class Atoms:
    """Each draw as one finite mixture: the global atoms, then every combination of the local ones."""

    stan: StanDraws
    combinations: Integers  # (logit, combination): which local atom

    def draw(self, draws: Integers, counts: Floats, rng: Generator) -> tuple[Integers, Floats]:
        """Each area's atom given its counts, and that atom's shares."""
        log_atoms, log_joint = self._joint(draws, counts)
        labels = draw_choices(log_joint, rng)
        return labels, np.exp(np.take_along_axis(log_atoms, labels[..., None], axis=1))

    def log_mass(self, draws: Integers, counts: Floats) -> Floats:
        return logsumexp(self._joint(draws, counts)[1], axis=2)

    def logits(self, draws: Integers | slice) -> Floats:
        """(draw, atom, logit)."""
        return np.hstack([self.stan["global_logits"][draws], self.stan["local_logits"][draws][self._picks]])

    @property
    def _picks(self) -> tuple[slice, Integers, Integers]:
        """Takes (draw, local atom, logit) to (draw, combination, logit)."""
        return slice(None), self.combinations.T, np.arange(len(self.combinations))

    def _joint(self, draws: Integers, counts: Floats) -> tuple[Floats, Floats]:
        """The log shares (draw, atom, category), and the log mass (draw, area, atom) of counts and label."""
        stan = self.stan
        log_atoms = log_shares(self.logits(draws))
        global_weights, local_weights = (
            _spread_leftover(stan[f"{process}_sticks"][draws]) for process in ("global", "local")
        )
        weight = stan["global_weight"][draws, None]
        weights = np.hstack([weight * global_weights, (1 - weight) * local_weights[self._picks].prod(axis=2)])
        with np.errstate(divide="ignore"):
            return log_atoms, counts @ log_atoms.transpose(0, 2, 1) + np.log(weights)[:, None]


def _spread_leftover(sticks: Floats) -> Floats:
    return sticks[:, :-1] + sticks[:, -1:] / (sticks.shape[1] - 1)
