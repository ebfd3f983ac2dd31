"""Rank-normalised split R-hat, ESS and MCSE (Vehtari et al., 2021), for many quantities at once.

ArviZ takes one quantity at a time, which costs more than sampling when there are thousands of areas.
The tests hold these functions to its numbers. Arrays are (quantity, chain, draw).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from sae_stan.arrays import Floats


@dataclass(frozen=True)
class Mixing:
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    ess_mean: Floats


def measure_mixing(draws: Floats) -> Mixing:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    return Mixing(
        rhat=np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(split - median)))),
        ess_bulk=_ess(scores),
        ess_tail=np.minimum(_ess((split <= low).astype(float)), _ess((split <= high).astype(float))),
        ess_mean=_ess(split - median),
    )


def _normal_scores(draws: Floats) -> Floats:
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    # Tied values share the mean of their first and last positions.
    changes = ordered[:, 1:] != ordered[:, :-1]
    position = np.arange(1, size)
    first = np.maximum.accumulate(np.pad(changes * position, ((0, 0), (1, 0))), axis=1)
    ends = np.pad(np.where(changes, position - 1, size - 1), ((0, 0), (0, 1)), constant_values=size - 1)
    last = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    score_of_double_rank = special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, score_of_double_rank[first + last], axis=1)
    return scores.reshape(draws.shape)


def _is_constant(draws: Floats) -> np.ndarray:
    return np.ptp(draws, axis=(1, 2)) == 0


def _rhat(draws: Floats) -> Floats:
    length = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(_is_constant(draws), 1.0, np.sqrt((length - 1) / length + between / within))


def _ess(draws: Floats) -> Floats:
    quantities, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    autocovariance = fft.irfft(power, padded)[:, :length] / length
    within = autocovariance[:, :1] * length / (length - 1)
    total = autocovariance[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - autocovariance) / total
    correlation[:, 0] = 1
    # Geyer's initial monotone sequence, on sums of neighbouring lags.
    count = (length - 1) // 2
    pairs = correlation[:, 0 : 2 * count : 2] + correlation[:, 1 : 2 * count : 2]
    stop = np.minimum(np.logical_and.accumulate(pairs > 0, axis=1).sum(axis=1), count - 1)
    kept = np.where(np.arange(count) < stop[:, None], np.minimum.accumulate(pairs, axis=1), 0)
    time = 2 * kept.sum(axis=1) - 1 + np.maximum(correlation[np.arange(quantities), 2 * stop], 0)
    size = chains * length
    return np.where(_is_constant(draws), size, size / np.maximum(time, 1 / np.log10(size)))
