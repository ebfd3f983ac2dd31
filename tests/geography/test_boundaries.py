"""Boundary files, the neighbours that they give, and their outlines."""

import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from shapely import affinity, box

from sae_stan.errors import InputError
from sae_stan.geography.boundaries import read_boundaries
from sae_stan.geography.neighbours import listed_neighbours, neighbours_in_contact
from sae_stan.geography.outlines import Outlines, rings_of
from sae_stan.geography.projection import draw_outlines
from sae_stan.resources import DATA
from sae_stan.tables.inputs import Inputs

# Two squares side by side, one that meets the second at a corner, and an island.
SQUARES = [("01", box(0, 0, 1, 1)), ("02", box(1, 0, 2, 1)), ("03", box(2, 1, 3, 2)), ("04", box(0, 1.5, 0.5, 2))]
CODES = [code for code, _ in SQUARES]


def write(path, features=SQUARES, **options):
    codes, shapes = zip(*features, strict=True)
    if path.suffix == ".geojson":
        listed = [
            {"properties": {"code": code, "name": f"n{code}"}, "geometry": shape and shape.__geo_interface__}
            for code, shape in features
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    else:
        packed = shapely.to_wkb(shapes)
        kind = shapes[0].geom_type
        pyogrio.raw.write(
            path, packed, [np.array(codes, object)], ["code"], geometry_type=kind, crs="EPSG:4326", **options
        )
    return path


def shapes_of(path, codes=CODES, column="code"):
    inputs = Inputs()
    return read_boundaries(inputs, path, column).of(codes), " ".join(inputs.notices)


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".zip"])
def test_every_format_gives_the_same_neighbours(suffix, tmp_path):
    path = write(tmp_path / f"areas{suffix.replace('zip', 'shp')}")
    if suffix == ".zip":
        with zipfile.ZipFile(path := tmp_path / "é!.zip", "w") as archive:
            for part in tmp_path.glob("areas.*"):
                archive.write(part, f"inner/{part.name.upper()}")
    neighbours = neighbours_in_contact(shapes_of(path, CODES[::-1])[0])
    assert neighbours.pairs.tolist() == [[1, 2], [2, 3]]
    assert neighbours.is_island.tolist() == [True, False, False, False]


def test_borders_need_not_meet_exactly_in_any_units(tmp_path):
    inputs = Inputs()
    boundaries = read_boundaries(inputs, DATA / "michigan.geojson", "FIPS")
    codes = list(boundaries.table.codes("fips"))
    rng = np.random.default_rng(0)
    in_metres = [
        affinity.affine_transform(each, [8e4, 0, 0, 1.1e5, *rng.normal(size=2)]) for each in boundaries.geometries
    ]
    shifted, _ = shapes_of(write(tmp_path / "shifted.geojson", list(zip(codes, in_metres, strict=True))), codes)
    listed = listed_neighbours(inputs.read("neighbours", DATA / "michigan_neighbours.csv"), codes)
    assert listed.component.max() == 1  # the two peninsulas
    for shapes in (boundaries.of(codes), shifted):
        np.testing.assert_array_equal(neighbours_in_contact(shapes).pairs, listed.pairs)


def test_odd_shapes_are_joined_left_out_or_put_up_with(tmp_path):
    bow_tie = shapely.Polygon([(3, 1), (4, 2), (4, 1), (3, 2)])
    no_area = shapely.Polygon([(0, 0), (-1, 0), (0, 0)])
    features = [*SQUARES, ("04", box(0, 1, 0.2, 1.2)), ("05", bow_tie), ("06", no_area), ("99", box(8, 8, 9, 9))]
    shapes, notices = shapes_of(write(tmp_path / "a.geojson", features), [*CODES, "05", "06"])
    assert neighbours_in_contact(shapes).pairs.tolist() == [[0, 1], [0, 3], [0, 5], [1, 2], [2, 4]]
    assert "1 shape that no table names (99)" in notices and "joined into one area (04)" in notices
    drawn = {code for code, path in draw_outlines(shapes).paths.items() if rings_of(path)}
    assert drawn == {*CODES, "05", "06"}


@pytest.mark.parametrize(
    ("features", "codes", "column", "message"),
    [
        (SQUARES, ["1", "02"], "code", r"no shape for '1' \(near '01'\)"),
        (SQUARES, CODES, "name", "Try --boundary-id code"),
        (SQUARES, CODES, "fips", "no column 'fips'.*--boundary-id"),
        ([(code, shape.centroid) for code, shape in SQUARES], CODES, "code", "points or lines"),
        ([*SQUARES, ("05", box(5, 5, 6, 6).boundary), ("06", None)], ["01", "05", "06"], "code", "nothing for 05, 06"),
        (SQUARES, ["01", "03"], "code", "no two areas touch"),
    ],
)
def test_unusable_shapes_are_named(features, codes, column, message, tmp_path):
    with pytest.raises(InputError, match=message):
        neighbours_in_contact(shapes_of(write(tmp_path / "a.geojson", features), codes, column)[0])


def test_only_a_local_file_that_holds_its_own_shapes_is_read(tmp_path):
    real = write(tmp_path / "real.geojson")
    layer = f'<OGRVRTLayer name="real"><SrcDataSource>{real}</SrcDataSource></OGRVRTLayer>'
    pointer = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    for name in ("a.vrt", "a.shp", "a.gpkg", "a.geojson"):
        (tmp_path / name).write_text(pointer)
        with pytest.raises(InputError, match="format that is not read"):
            shapes_of(tmp_path / name)
    for address in (real.as_uri(), f"/vsizip/{real}"):
        with pytest.raises(InputError, match="local file"):
            shapes_of(address)
    with closing(sqlite3.connect(write(tmp_path / "view.gpkg", layer="areas"))) as database:
        database.executescript("ALTER TABLE areas RENAME TO stored; CREATE VIEW areas AS SELECT * FROM stored")
    with pytest.raises(InputError, match="points elsewhere"):
        shapes_of(tmp_path / "view.gpkg")


def test_incomplete_or_ambiguous_files_are_refused(tmp_path):
    write(tmp_path / "a.shp").with_suffix(".dbf").unlink()
    write(write(tmp_path / "two.gpkg", layer="counties"), layer="tracts")
    (tmp_path / "cut.gpkg").write_bytes((tmp_path / "two.gpkg").read_bytes()[:3000])
    zipfile.ZipFile(tmp_path / "empty.zip", "w").writestr("notes.txt", "")
    messages = {
        "a.shp": "needs its .dbf",
        "two.gpkg": "counties, tracts",
        "cut.gpkg": "damaged",
        "empty.zip": "holds none",
    }
    for name, message in (messages | {"absent.shp": "not there"}).items():
        with pytest.raises(InputError, match=message):
            shapes_of(tmp_path / name)


def pairs_from(rows, columns=("area", "neighbour"), elsewhere=()):
    inputs = Inputs()
    table = inputs.read("neighbours", pd.DataFrame(rows, columns=list(columns)))
    return listed_neighbours(table, list("abcd"), elsewhere).pairs.tolist(), " ".join(inputs.notices)


def test_listed_pairs_are_mended():
    pairs, notices = pairs_from([*map(list, ["ab", "ba", "ab", "cb", "cc", "az"]), ["d", None]], ("i", "j"), {"z"})
    assert pairs == [[0, 1], [1, 2]]
    assert all(words in notices for words in ("1 one-way pair", "1 repeated pair", "1 pair of an area with itself"))


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        (["aB"], "ij", r"'B' \(near 'b'\)"),
        (["aa"], "ij", "no pair"),
        (["abc"], "ijk", "two columns"),
        (["cd"], "ab", "header"),
    ],
)
def test_unusable_pairs_are_refused(rows, columns, message):
    with pytest.raises(InputError, match=message):
        pairs_from(list(map(list, rows)), columns)


def outlines_of(features, tmp_path):
    shapes, _ = shapes_of(write(tmp_path / "a.geojson", features), list(dict(features)))
    outlines = Outlines.from_bytes(draw_outlines(shapes).to_bytes())
    return outlines, {code: np.vstack(rings_of(path)) for code, path in outlines.paths.items()}


def test_a_map_has_north_up_true_proportions_and_no_seam_at_180_degrees(tmp_path):
    features = [("west", box(179, 59, 180, 60)), ("east", box(-180, 60, -179, 61))]
    outlines, points = outlines_of(features, tmp_path)
    assert np.ptp(points["west"], axis=0).tolist() == [300, 600]
    assert (points["east"].min(axis=0) - points["west"].min(axis=0)).tolist() == [300, -600] and not outlines.insets


def test_a_far_part_becomes_an_inset_and_a_hole_stays_open(tmp_path):
    grid = [(f"{x} {y}", box(x, y, x + 1, y + 1)) for x in range(6) for y in range(5)]
    ring = box(-40, 0, -38, 2).difference(box(-39.5, 0.5, -38.5, 1.5))
    outlines, points = outlines_of([*grid, ("far", ring)], tmp_path)
    ((left, top, width, height),) = outlines.insets
    assert ((points["far"] > [left, top]) & (points["far"] < [left + width, top + height])).all()
    assert np.ptp(points["0 0"][:, 0]) == 200 and points["0 0"][:, 1].max() < top
    outer, hole = map(shapely.LinearRing, rings_of(outlines.paths["far"]))
    assert outer.is_ccw != hole.is_ccw
