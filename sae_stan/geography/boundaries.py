"""The polygons of each area, joined to the areas by code."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arrays import Integers
from sae_stan.errors import InputError, counted, some
from sae_stan.geography.formats import read_features
from sae_stan.tables.areas import with_near_matches
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

_POLYGON = 3  # shapely's number for the type; those above it are collections


@dataclass(frozen=True)
class Shapes:
    """Single polygons, of which an area has one or more. They may be invalid, so they are never merged or cut."""

    source: str
    codes: Sequence[str]
    polygons: np.ndarray
    area: Integers  # each polygon's position in `codes`


@dataclass(frozen=True)
class Boundaries:
    """A boundary file as it was read, with one row a feature."""

    table: Table
    column: str
    geometries: np.ndarray

    def of(self, codes: Sequence[str]) -> Shapes:
        """The shapes of these areas. Each must have one."""
        import shapely

        table = self.table
        feature_codes = table.codes(self.column)
        area_of_feature = pd.Index(codes, dtype=object).get_indexer(feature_codes)
        polygons, feature = _polygons(self.geometries)
        if not len(polygons):
            raise InputError(f"{table.name} holds points or lines, and no polygons. Give the outlines of the areas.")
        area = area_of_feature[feature]
        self._require_shapes(codes, area_of_feature, area)
        polygons = polygons[area >= 0]
        if not np.isfinite(shapely.get_coordinates(polygons)).all():
            raise InputError(f"{table.name} has coordinates that are not numbers. Export it again.")

        unnamed = feature_codes[area_of_feature < 0].fillna("no code")
        if len(unnamed):
            table.notify(f"left out {counted(len(unnamed), 'shape')} that no table names ({some(unnamed.unique())}).")
        named = feature_codes[area_of_feature >= 0]
        if named.duplicated().any():
            table.notify(
                f"shapes that share a code are joined into one area ({some(named[named.duplicated()].unique())})."
            )
        return Shapes(table.name, codes, polygons, area[area >= 0])

    def _require_shapes(self, codes: Sequence[str], area_of_feature: Integers, area_of_polygon: Integers) -> None:
        table = self.table
        wanted = np.array(codes, dtype=object)
        absent = wanted[~np.isin(np.arange(len(codes)), area_of_feature)]
        if len(absent):
            better = [name for name in table.columns if set(codes) <= set(table.labels(name))]
            advice = f"Try --boundary-id {better[0]}." if better else "Make the codes agree, or add the shapes."
            known = table.codes(self.column).dropna().unique()
            raise InputError(
                f"{table.name} has no shape for {with_near_matches(absent, known)}. "
                f"Its column '{self.column}' holds {some(known, 3)}. {advice}"
            )
        hollow = wanted[~np.isin(np.arange(len(codes)), area_of_polygon)]
        if len(hollow):
            raise InputError(f"{table.name} has points, lines or nothing for {some(hollow)}. An area needs a polygon.")


def read_boundaries(inputs: Inputs, path: str | os.PathLike[str], column: str) -> Boundaries:
    """Read the file, and add it to the run's record of its inputs."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"--boundaries takes the path of a file, not a {type(path).__name__}.")
    name = os.fspath(path)
    features = read_features(name)
    rows = len(features.geometries)
    sha256 = hashlib.sha256(features.content).hexdigest()
    table = Table(name, features.attributes.set_axis(pd.RangeIndex(1, rows + 1)), sha256, notices=inputs.notices)
    try:
        table.codes(column)
    except InputError as error:
        raise InputError(f"{error} Name its column of area codes with --boundary-id.") from None
    inputs.record["boundaries"] = {"name": name, "sha256": sha256, "rows": rows, "selected": rows}
    return Boundaries(table, column, features.geometries)


def _polygons(geometries: np.ndarray) -> tuple[np.ndarray, Integers]:
    """Every single polygon, with the position of the geometry that it is part of."""
    import shapely

    parts, owner = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) > _POLYGON).any():
        parts, parent = shapely.get_parts(parts, return_index=True)
        owner = owner[parent]
    keep = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    return parts[keep], owner[keep]
