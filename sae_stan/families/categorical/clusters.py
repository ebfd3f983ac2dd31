"""What the Dirichlet process models share: their limits, and the summaries that no relabelling changes."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, blocks, spaced
from sae_stan.errors import InputError
from sae_stan.results.posterior import Parameter
from sae_stan.survey.counts import CountTable

MOST_AREAS = 5000
MOST_PAIRS = 100_000
_MOST_LEFTOVER = 0.05
_COMPARISONS = 2_000_000_000  # of two labels, for the table of pairs
_FEWEST_DRAWS = 500


def require_few_areas(table: CountTable) -> None:
    if len(table.sampled) > MOST_AREAS:
        raise InputError(
            f"{table.source} has {len(table.sampled):,} sampled areas, and the Dirichlet process models take at most "
            f"{MOST_AREAS:,}. Use --model adaptive, or fit one region at a time with --where."
        )


def count_clusters(labels: Integers) -> Floats:
    return 1.0 + np.count_nonzero(np.diff(np.sort(labels, axis=1), axis=1), axis=1)


def process_parameters(dp_concentration: Floats, labels: Integers, leftover: Floats) -> list[Parameter]:
    return [
        Parameter("dp_concentration", dp_concentration, moments=0, is_scale=True),
        Parameter("clusters", count_clusters(labels)),
        Parameter("leftover_mass", leftover),
    ]


def truncation_notices(leftover: Floats, sticks: int, process: str = "process") -> list[str]:
    median = np.median(leftover)
    if median <= _MOST_LEFTOVER:
        return []
    return [
        f"The truncation is too short: {median:.0%} of the {process} lies beyond its last stick, and more than "
        f"{_MOST_LEFTOVER:.0%} may distort the clusters and the estimates. Fit again with --truncation above {sticks}, "
        "or use --model adaptive if the areas form no clusters."
    ]


def pair_table(codes: np.ndarray, labels: Integers, most_pairs: int = MOST_PAIRS) -> pd.DataFrame:
    """The chance that two areas share a cluster, once for each pair.

    Past `most_pairs`, each area keeps only its likeliest partners, as many as leave the table within that size.
    """
    areas = len(codes)
    partners = areas - 1 if areas * (areas - 1) // 2 <= most_pairs else most_pairs // areas
    by_area = np.ascontiguousarray(labels[spaced(len(labels), max(_COMPARISONS // areas**2, _FEWEST_DRAWS))].T)
    others = np.empty((areas, partners), dtype=int)
    chances = np.empty((areas, partners))
    for block in blocks(areas, by_area.size):
        chance = np.count_nonzero(by_area[block, None] == by_area, axis=2) / by_area.shape[1]
        np.fill_diagonal(chance[:, block], -1)
        others[block] = np.argsort(-chance, axis=1, kind="stable")[:, :partners]
        chances[block] = np.take_along_axis(chance, others[block], axis=1)
    own = np.arange(areas)[:, None]
    pairs, first = np.unique(np.minimum(own, others) * areas + np.maximum(own, others), return_index=True)
    columns = {"area": codes[pairs // areas], "other_area": codes[pairs % areas], "probability": chances.ravel()[first]}
    return pd.DataFrame(columns).astype({"area": str, "other_area": str})
