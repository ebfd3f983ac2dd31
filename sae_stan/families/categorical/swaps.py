"""Model 8: move whole clusters between the global process and the local ones, in each of Stan's draws.

A cluster's logits can be one global atom, or one local atom for each category. Stan crosses between the two only
area by area, and so hardly ever. A swap keeps every area's logits, and so the likelihood. With the mixing weight, the
concentrations and the variances integrated out it is a plain Gibbs step on the untruncated posterior.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.random import Generator
from scipy.special import betaincc, betainccinv, betaln, gammaln

from sae_stan.arrays import Floats, Integers, Mask, blocks
from sae_stan.families.categorical.pooling import draw_choices

_STEPS = 16
_COARSE = np.arange(-12, 12.1, 0.75)  # logs of a variance or concentration, for integrating it out
_FINE = np.arange(-16, 16, 0.1)  # and for drawing it


@dataclass(frozen=True)
class Clusters:
    """Groups of areas with the same logits, as (draw, slot). Empty slots come last, and have size 0."""

    size: Floats
    logits: Floats  # (draw, slot, logit)
    is_global: Mask
    counts_atom: Mask  # (draw, slot, logit): a local atom that clusters share is counted in the first of them
    can_swap: Mask  # global, or the only user of each of its local atoms

    @classmethod
    def of(cls, labels: Integers, atoms: Floats, combinations: Integers) -> Clusters:
        """`atoms` is (draw, label, logit): the global ones, then every combination of the local ones."""
        draws, width, _ = atoms.shape
        row = np.arange(draws)[:, None]
        sizes = np.bincount((row * width + labels).ravel(), minlength=draws * width).reshape(draws, width)
        label = np.argsort(sizes == 0, axis=1, kind="stable")[:, : np.count_nonzero(sizes, axis=1).max()]
        size = sizes[row, label].astype(float)
        combination = label - (width - combinations.shape[1])
        is_local = (combination >= 0) & (size > 0)
        local_atom = combinations.T[np.maximum(combination, 0)]
        both_local = is_local[:, :, None] & is_local[:, None]
        shares_atom = (local_atom[:, :, None] == local_atom[:, None]) & both_local[..., None]
        earlier = np.tri(label.shape[1], k=-1, dtype=bool)[..., None]
        can_swap = (size > 0) & (shares_atom.sum(axis=2) <= 1).all(axis=2)
        return cls(size, atoms[row, label], ~is_local, ~(shares_atom & earlier).any(axis=2), can_swap)


@dataclass(frozen=True)
class Hyperparameters:
    """Named as in the Stan program."""

    intercept: Floats
    log_global_variance: Floats
    log_local_variance: Floats
    global_weight: Floats
    log_dp_concentration: Floats
    log_local_dp_concentration: Floats


def swap_clusters(
    labels: Integers, atoms_of: Callable[[slice], Floats], combinations: Integers, intercept: Floats, rng: Generator
) -> dict[str, Floats]:
    """New draws of every hyperparameter. `atoms_of` gives the logits of every label, for some draws."""
    results = []
    for block in blocks(len(labels), max(combinations.size, labels.shape[1] * 10)):
        state = _State(Clusters.of(labels[block], atoms_of(block), combinations), intercept[block])
        for _ in range(_STEPS):
            state = state.after_swap(rng).after_intercept_step(rng)
        results.append(state.draw_hyperparameters(rng))
    return {
        each.name: np.concatenate([getattr(result, each.name) for result in results])
        for each in fields(Hyperparameters)
    }


@dataclass(frozen=True)
class _State:
    clusters: Clusters
    intercept: Floats

    def after_swap(self, rng: Generator) -> _State:
        clusters = self.clusters
        row = np.arange(len(self.intercept))
        slot = rng.integers(np.count_nonzero(clusters.size, axis=1))
        swapped = clusters.is_global.copy()
        swapped[row, slot] ^= clusters.can_swap[row, slot]
        proposed = _State(replace(clusters, is_global=swapped), self.intercept)
        # A cluster's size enters once for each process that it is in.
        more_processes = (clusters.logits.shape[2] - 1) * np.where(clusters.is_global[row, slot], 1, -1)
        gain = proposed._log_density() - self._log_density() + more_processes * gammaln(clusters.size[row, slot])
        accept = gain > rng.logistic(size=len(row))
        return _State(
            replace(clusters, is_global=np.where(accept[:, None], swapped, clusters.is_global)), self.intercept
        )

    def after_intercept_step(self, rng: Generator) -> _State:
        size = np.exp(rng.uniform(-3, 1, len(self.intercept)))
        proposed = _State(self.clusters, self.intercept + size * rng.standard_normal(len(size)))
        accept = proposed._log_atoms() - self._log_atoms() > -rng.standard_exponential(len(size))
        return _State(self.clusters, np.where(accept, proposed.intercept, self.intercept))

    def draw_hyperparameters(self, rng: Generator) -> Hyperparameters:
        def draw(log_density: Floats) -> Floats:
            return _FINE[draw_choices(log_density, rng)] + rng.uniform(-0.05, 0.05, log_density.shape[:-1])

        log_variances = draw(self._variance_densities(_FINE))
        log_concentrations = draw(self._concentration_densities(_FINE))
        shapes = 1 + self._areas().T
        weight = betainccinv(*shapes, (1 - rng.random(len(self.intercept))) * betaincc(*shapes, 0.5))
        return Hyperparameters(self.intercept, log_variances[:, 0], log_variances[:, 1:], weight, *log_concentrations.T)

    def _log_density(self) -> Floats:
        """Up to the factorials of the clusters' sizes."""
        shapes = 1 + self._areas().T
        with np.errstate(divide="ignore"):
            weight = betaln(*shapes) + np.log(betaincc(*shapes, 0.5))
        return weight + _log_sum(self._concentration_densities(_COARSE)).sum(axis=1) + self._log_atoms()

    def _log_atoms(self) -> Floats:
        return _log_sum(self._variance_densities(_COARSE)).sum(axis=1)

    def _areas(self) -> Floats:
        """(draw, 2): how many are global, and how many local."""
        is_global = self.clusters.is_global
        return np.column_stack([(self.clusters.size * chosen).sum(axis=1) for chosen in (is_global, ~is_global)])

    def _atoms(self) -> tuple[Mask, Mask]:
        """Which (draw, slot, logit) hold a global atom's coordinate, and which a local atom."""
        clusters = self.clusters
        is_global = (clusters.is_global & (clusters.size > 0))[..., None]
        return np.broadcast_to(is_global, clusters.logits.shape), ~clusters.is_global[..., None] & clusters.counts_atom

    def _variance_densities(self, logs: Floats) -> Floats:
        """(draw, variance, point): the global variance, then each local one."""
        in_global, in_local = self._atoms()
        squares = (self.clusters.logits - self.intercept[:, None, None]) ** 2
        count = np.column_stack([in_global.sum(axis=(1, 2)), in_local.sum(axis=1)])
        total = np.column_stack([(squares * in_global).sum(axis=(1, 2)), (squares * in_local).sum(axis=1)])
        return _log_prior(logs) - 0.5 * (count[..., None] * logs + total[..., None] * np.exp(-logs))

    def _concentration_densities(self, logs: Floats) -> Floats:
        """(draw, 2, point): the global concentration, and the one that the local processes share."""
        in_global, in_local = self._atoms()
        atoms = np.column_stack([in_global[..., 0].sum(axis=1), in_local.sum(axis=(1, 2))])
        areas = self._areas().astype(int)
        rising = gammaln(np.exp(logs) + np.arange(areas.max() + 1)[:, None]) - gammaln(np.exp(logs))
        processes = np.array([[1], [in_local.shape[2]]])
        return _log_prior(logs) + atoms[..., None] * logs - processes * rising[areas]


def _log_prior(logs: Floats) -> Floats:
    """Of log(x), where x has density 1 / (1 + x)^2."""
    return logs - 2 * np.logaddexp(0, logs)


def _log_sum(log_values: Floats) -> Floats:
    top = log_values.max(axis=-1)
    return top + np.log(np.exp(np.maximum(log_values - top[..., None], -50)).sum(axis=-1))
