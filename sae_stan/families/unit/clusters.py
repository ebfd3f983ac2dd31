"""The clusters of a two-stage sample, and those of the census if it names them. Codes are read within areas."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, group_sums
from sae_stan.errors import InputError, some
from sae_stan.families.shared.census import Census
from sae_stan.tables.areas import Areas
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class CensusClusters:
    of_row: Integers
    area: Integers  # each cluster's position among all areas
    size: Floats
    in_sample: Integers  # each cluster's number in the sample, or -1


@dataclass(frozen=True)
class Clusters:
    """The sampled clusters, numbered in the order of their areas."""

    of_unit: Integers
    area: Integers  # each cluster's position among all areas
    census: CensusClusters | None


def read_clusters(sample: Table, column: str, area: Integers, areas: Areas, census: Census | None) -> Clusters:
    of_unit, keys = _number(sample, column, area)
    cluster_area = keys.get_level_values(0).to_numpy()
    if len(keys) == len(np.unique(area)):
        raise InputError(
            f"{sample.name}: every area has just one cluster in column '{column}', so the effects of clusters cannot "
            "be told from those of areas. Leave out --cluster, and expect intervals that are too short."
        )
    if len(keys) == len(sample):
        raise InputError(
            f"{sample.name}: every cluster in column '{column}' has just one unit, so the effects of clusters cannot "
            "be told from errors. Leave out --cluster."
        )
    if census is None or not census.table.find(column):
        sample.notify(
            f"no census names the clusters of '{column}', so each area is taken to hold many of them. Where an area "
            "has only a few, its interval is too short. A --census with that column mends this."
        )
        return Clusters(of_unit, cluster_area, None)

    of_row, census_keys = _number(census.table, column, census.area)
    size = group_sums(census.units, of_row, len(census_keys))
    in_census = census_keys.get_indexer(keys)
    too_small = np.where(in_census < 0, 0, size[in_census]) < np.bincount(of_unit)
    if too_small.any():
        named = some(f"'{code}' in area {areas.codes[position]}" for position, code in keys[too_small])
        raise InputError(
            f"{census.table.name}: these clusters of column '{column}' are absent, or smaller than their sample in "
            f"{sample.name}: {named}. Make the codes agree, or rename the column if it means something else there."
        )
    census_area = census_keys.get_level_values(0).to_numpy()
    return Clusters(of_unit, cluster_area, CensusClusters(of_row, census_area, size, keys.get_indexer(census_keys)))


def _number(table: Table, column: str, area: Integers) -> tuple[Integers, pd.MultiIndex]:
    """Each row's cluster, and each cluster's area and code."""
    code, codes = pd.factorize(table.codes(column))
    pairs, cluster = np.unique(area * len(codes) + code, return_inverse=True)
    return cluster, pd.MultiIndex.from_arrays([pairs // len(codes), codes[pairs % len(codes)]])
