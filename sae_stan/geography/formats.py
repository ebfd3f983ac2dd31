"""Read the features of a boundary file.

GDAL follows addresses in a file's name, and many of its formats point at other sources. So the bytes are read here,
their format is told from their first bytes, and GDAL sees only a copy under a plain name.
"""

from __future__ import annotations

import importlib.util
import io
import json
import re
import sqlite3
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.errors import InputError, some

_SHAPEFILE = b"\x00\x00\x27\x0a"
_GEOPACKAGE = b"SQLite format 3\x00"
_ZIP = b"PK\x03\x04"
_SHAPEFILE_PARTS = (".shx", ".dbf", ".cpg")
_MAIN_SUFFIXES = (".shp", ".gpkg", ".geojson")
_FORMATS = "Boundaries must be GeoJSON, a shapefile, a GeoPackage, or a zip that holds one of them."


@dataclass(frozen=True)
class Features:
    attributes: pd.DataFrame
    geometries: np.ndarray  # of shapely's geometries, with None where a feature has none
    content: bytes  # all that was read, for its fingerprint


def read_features(name: str) -> Features:
    if re.match(r"[A-Za-z][\w+.-]+://|[/\\]vsi", name):
        raise InputError(f"--boundaries takes a local file, not the address {name}. Download it first.")
    if not all(importlib.util.find_spec(library) for library in ("shapely", "pyogrio")):
        raise InputError("--boundaries needs two more libraries (the extra 'maps'): pip install shapely pyogrio")
    content, companions = _fetch(name)
    if content.startswith(_ZIP):
        content, companions = _unzip(content, name)
    if content.startswith(_SHAPEFILE):
        attributes, geometries = _read_shapefile(content, companions, name)
    elif content.startswith(_GEOPACKAGE):
        attributes, geometries = _read_geopackage(content, name)
    else:
        attributes, geometries = _read_geojson(content, name)
    if not len(geometries):
        raise InputError(f"{name} holds no shapes.")
    return Features(attributes, geometries, b"".join([content, *companions.values()]))


def _fetch(name: str) -> tuple[bytes, dict[str, bytes]]:
    """The file's bytes and, for a shapefile, those of its companions by suffix."""
    path = Path(name).expanduser()
    if not path.is_file():
        raise InputError(f"Cannot read {name}: it is {'a folder' if path.is_dir() else 'not there'}. {_FORMATS}")
    try:
        _require_modest(path.stat().st_size, name)
        content = path.read_bytes()
        if not content.startswith(_SHAPEFILE):
            return content, {}
        beside = [other for other in sorted(path.parent.iterdir()) if other.stem == path.stem and other.is_file()]
        return content, {p.suffix.lower(): p.read_bytes() for p in beside if p.suffix.lower() in _SHAPEFILE_PARTS}
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error


def _unzip(content: bytes, name: str) -> tuple[bytes, dict[str, bytes]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_modest(sum(entry.file_size for entry in archive.infolist()), name)
            entries = {PurePosixPath(entry.lower()): entry for entry in archive.namelist() if "__MACOSX" not in entry}
            candidates = [path for path in entries if path.suffix in _MAIN_SUFFIXES]
            if len(candidates) != 1:
                listed = some(entries[path] for path in candidates) or "none"
                raise InputError(f"{name} must hold one .shp, .gpkg or .geojson file, and holds {listed}.")
            wanted = [candidates[0].with_suffix(suffix) for suffix in _SHAPEFILE_PARTS]
            companions = {path.suffix: archive.read(entries[path]) for path in wanted if path in entries}
            return archive.read(entries[candidates[0]]), companions
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise _damaged(name, "a zip", error) from error


def _read_geojson(content: bytes, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        try:
            collection = json.loads(content)
        except UnicodeDecodeError:
            collection = json.loads(content.decode("cp1252"))
        features = collection["features"]
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{name} is damaged, or in a format that is not read. {_FORMATS}") from error
    try:
        rows = [_properties(feature) for feature in features]
        geometries = np.empty(len(features), dtype=object)
        with np.errstate(invalid="ignore"):
            geometries[:] = [shape(feature["geometry"]) if feature.get("geometry") else None for feature in features]
    except (ShapelyError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise _damaged(name, "GeoJSON", error) from error
    return pd.DataFrame(rows, dtype=object), geometries


def _properties(feature: Mapping[str, Any]) -> dict[str, Any]:
    """A feature's own `id` counts as one of them. Lists and objects cannot be codes."""
    given = ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
    return {key: value for key, value in given.items() if not isinstance(value, list | dict)}


def _read_shapefile(content: bytes, companions: Mapping[str, bytes], name: str) -> tuple[pd.DataFrame, np.ndarray]:
    lacking = [suffix for suffix in (".shx", ".dbf") if suffix not in companions]
    if lacking:
        raise InputError(f"{name}: a shapefile needs its {' and '.join(lacking)} beside it, under the same name.")
    with tempfile.TemporaryDirectory() as folder:
        for suffix, part in {".shp": content, **companions}.items():
            Path(folder, f"boundaries{suffix}").write_bytes(part)
        return _read_with_gdal(Path(folder, "boundaries.shp"), None, name, "a shapefile")


def _read_geopackage(content: bytes, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "boundaries.gpkg")
        path.write_bytes(content)
        try:
            with closing(sqlite3.connect(path)) as database:
                layer = _only_layer(database, name)
        except sqlite3.Error as error:
            raise _damaged(name, "a GeoPackage", error) from error
        return _read_with_gdal(path, layer, name, "a GeoPackage")


def _only_layer(database: sqlite3.Connection, name: str) -> str:
    """The layer of polygons. It must be a stored table: a view or a virtual table can draw on other files."""
    kinds = dict(database.execute("SELECT table_name, upper(geometry_type_name) FROM gpkg_geometry_columns"))
    layers = [layer for layer, kind in kinds.items() if not re.search("POINT|LINE", str(kind))] or list(kinds)
    if len(layers) != 1:
        raise InputError(f"{name} must hold one layer of polygons, and holds {some(layers) or 'none'}. Export one.")
    # Only stored tables have pages of their own.
    unstored = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND rootpage = 0")
    for (table,) in unstored:
        if table.casefold() == layers[0].casefold() or table.casefold().startswith("gpkg_"):
            raise InputError(f"{name}: '{table}' is not stored in the file, but points elsewhere. Export the layer.")
    return str(layers[0])


def _read_with_gdal(path: Path, layer: str | None, name: str, kind: str) -> tuple[pd.DataFrame, np.ndarray]:
    import pyogrio
    import shapely

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of rings that wind the wrong way, and the like
            about, _, packed, columns = pyogrio.raw.read(path, layer=layer, force_2d=True)
        geometries = shapely.from_wkb(packed, on_invalid="fix")
    except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise _damaged(name, kind, str(error).replace(str(path), name)) from error
    return pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), range(len(geometries))), geometries


def _require_modest(size: int, name: str) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(f"{name} holds more than the limit of {limits.FILE_BYTES:,} bytes. Keep only your areas.")


def _damaged(name: str, kind: str, cause: object) -> InputError:
    reason = " ".join(str(cause).split())[:120].rstrip(".")
    return InputError(f"{name} cannot be read as {kind} ({reason}). It may be damaged: export or fetch it again.")
