"""Rank-normalised split R-hat, ESS and MCSE (Vehtari et al., 2021), for many quantities at once.

ArviZ takes one quantity at a time, which costs more than sampling when there are thousands of areas.
The tests hold these functions to its numbers. Arrays are (quantity, chain, draw).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import special

from sae_stan.arrays import Floats, Integers

_FIRST_LAGS = 8  # enough for most quantities; a Fourier transform gives every lag of the rest


@dataclass(frozen=True)
class Mixing:
    rhat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    ess_mean: Floats
    ordered: Floats  # (quantity, draw): the draws that were used, which is all unless a chain's number is odd


def measure_mixing(draws: Floats) -> Mixing:
    quantities, _, length = draws.shape
    half = length // 2
    whole_halves = draws if length == 2 * half else np.delete(draws, half, axis=2)
    split = whole_halves.reshape(quantities, -1, half)
    position = _in_order(split.reshape(quantities, -1))
    ordered = split.ravel()[position]
    low, median, high = (quantile_of_ordered(ordered, level)[:, None, None] for level in (0.05, 0.5, 0.95))
    scores = _normal_scores(ordered, position).reshape(split.shape)
    # The distances from the median fall and then rise, and a stable sort merges two such runs quickly.
    distances = np.abs(ordered - median[:, 0])
    by_distance = _in_order(distances, "stable")
    folded = _normal_scores(distances.ravel()[by_distance], position.ravel()[by_distance]).reshape(split.shape)
    return Mixing(
        rhat=np.maximum(_rhat(scores), _rhat(folded)),
        ess_bulk=_ess(scores - scores[:, :1, :1]),
        ess_tail=np.minimum(_ess((split <= low).astype(np.float32)), _ess((split > high).astype(np.float32))),
        ess_mean=_ess(split - median),
        ordered=ordered,
    )


def quantile_of_ordered(ordered: Floats, level: float) -> Floats:
    """As `numpy.quantile` gives it, for each sorted row."""
    below, fraction = divmod(level * (ordered.shape[1] - 1), 1)
    lower = ordered[:, int(below)]
    return lower + fraction * (ordered[:, min(int(below) + 1, ordered.shape[1] - 1)] - lower)


def _in_order(rows: Floats, kind: Literal["stable"] | None = None) -> Integers:
    """Positions in the flattened array that sort each row."""
    position = np.argsort(rows, axis=1, kind=kind)
    position += np.arange(0, rows.size, rows.shape[1])[:, None]
    return position


@lru_cache(maxsize=4)
def _score_of_double_rank(size: int) -> Floats:
    return special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))


def _normal_scores(ordered: Floats, position: Integers) -> Floats:
    """Each draw's normal score, flattened. Tied values share the mean of their first and last ranks."""
    size = ordered.shape[1]
    table = _score_of_double_rank(size)
    scores = np.empty(ordered.size)
    scores[position] = table[::2]
    # Runs of ties, which are few: the two middle draws always tie in their distance from the median.
    ties = np.zeros(ordered.shape, dtype=bool)
    np.equal(ordered[:, 1:], ordered[:, :-1], out=ties[:, :-1])
    edges = np.flatnonzero(np.diff(ties.ravel(), prepend=False))
    first = edges[::2]
    last = edges[1::2]
    lengths = last - first + 1
    members = np.arange(lengths.sum()) + np.repeat(first - (np.cumsum(lengths) - lengths), lengths)
    scores[position.ravel()[members]] = np.repeat(table[first % size + last % size], lengths)
    return scores


def _rhat(scores: Floats) -> Floats:
    length = scores.shape[2]
    means = scores.mean(axis=2)
    within = np.maximum(_lagged_products(scores, 0) - length * (means**2).mean(axis=1), 0) / (length - 1)
    between = means.var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(within + between < 1e-12, 1.0, np.sqrt((length - 1) / length + between / within))


def _lagged_products(draws: Floats, lag: int) -> Floats:
    """The sum over draws of each times the one `lag` later, averaged over the chains."""
    return (draws[:, :, None, : draws.shape[2] - lag] @ draws[:, :, lag:, None]).mean(axis=(1, 2, 3))


def _ess(draws: Floats) -> Floats:
    """Overwrites `draws`, which must be exactly 0 or exactly 1 where they are constant."""
    _, chains, length = draws.shape
    means = draws.mean(axis=2, keepdims=True)
    draws -= means
    between = means.var(axis=1, ddof=1)
    products = np.column_stack([_lagged_products(draws, lag) for lag in range(min(_FIRST_LAGS, length))])
    varies = products[:, 0] + between[:, 0] > 0
    time, ended = _autocorrelation_time(products, between, length)
    slow = varies & ~ended
    if slow.any():
        spectrum = np.fft.rfft(draws[slow], 1 << (2 * length - 1).bit_length())
        products = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :length]
        time[slow] = _autocorrelation_time(products, between[slow], length)[0]
    size = chains * length
    return np.where(varies, size / np.maximum(time, 1 / np.log10(size)), size)


def _autocorrelation_time(products: Floats, between: Floats, length: int) -> tuple[Floats, np.ndarray]:
    """By Geyer's initial monotone sequence, on sums of neighbouring lags; and whether it ended within these lags."""
    autocovariance = products / length
    within = autocovariance[:, :1] * length / (length - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlation = 1 - (within - autocovariance) / (autocovariance[:, :1] + between)
    correlation[:, 0] = 1
    count = min((length - 1) // 2, products.shape[1] // 2)
    pairs = correlation[:, 0 : 2 * count : 2] + correlation[:, 1 : 2 * count : 2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1).sum(axis=1)
    stop = np.minimum(positive, count - 1)
    kept = np.where(np.arange(count) < stop[:, None], np.minimum.accumulate(pairs, axis=1), 0)
    return 2 * kept.sum(axis=1) - 1 + np.maximum(correlation[np.arange(len(pairs)), 2 * stop], 0), positive < count
