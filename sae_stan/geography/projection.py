"""Lay the areas out on a page: flatten the globe, move far parts into insets, and round to pixels."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats, Integers
from sae_stan.geography.boundaries import Shapes
from sae_stan.geography.outlines import Outlines, path_of

_SIZE = 1200  # pixels along the main map's longer side
_MARGIN = 8
_INSET_SIZE = 220
_MOST_INSETS = 6
_FAR = 0.1  # a gap that sets areas apart, as a share of the span of the middle nine tenths of them
_SPECK = np.array([[-2, -2], [2, -2], [2, 2], [-2, 2]])  # stands for an area too small to see


def draw_outlines(shapes: Shapes) -> Outlines:
    import shapely

    polygons = shapes.polygons.copy()
    boxes = shapely.bounds(polygons)
    in_degrees = bool((np.abs(boxes) <= [361, 91, 361, 91]).all())
    if in_degrees:
        cut = _emptiest_longitude(boxes)
        turns = np.floor((boxes[:, 0] - cut) / 360)
        for turn in np.unique(turns):
            polygons[turns == turn] = _moved(polygons[turns == turn], np.ones(2), np.array([-360 * turn, 0]))
    boxes = _area_boxes(shapely.bounds(polygons), shapes.area)
    main, *far_parts = _parts(boxes * np.tile(_stretch(boxes, in_degrees), 2))

    def place(part: Integers, scale: float, corner: Floats) -> None:
        factors = scale * _stretch(boxes[part], in_degrees) * [1, -1]
        top_left = np.array([boxes[part, 0].min(), boxes[part, 3].max()])
        chosen = np.isin(shapes.area, part)
        polygons[chosen] = _moved(polygons[chosen], factors, corner - factors * top_left)

    def extent(part: Integers) -> Floats:
        return np.maximum(_extent(boxes[part]) * _stretch(boxes[part], in_degrees), 1e-12)

    main_scale = _SIZE / extent(main).max()
    place(main, main_scale, np.full(2, _MARGIN))
    width, top = (np.ceil(main_scale * extent(main)).astype(int) + 2 * _MARGIN).tolist()
    insets = []
    left = _MARGIN
    for part in far_parts:
        scale = float(np.clip(main_scale, _INSET_SIZE / 4 / extent(part).max(), _INSET_SIZE / extent(part).max()))
        place(part, scale, np.array([left, top]) + _MARGIN)
        insets.append([left, top, *(np.ceil(scale * extent(part)).astype(int) + 2 * _MARGIN).tolist()])
        left += insets[-1][2] + _MARGIN
    height = top + max((inset[3] + _MARGIN for inset in insets), default=0)
    return Outlines(max(width, left), height, _paths(shapes, polygons), insets)


def _moved(polygons: np.ndarray, factors: Floats, shift: Floats) -> np.ndarray:
    import shapely

    return shapely.transform(polygons, lambda points: points * factors + shift)


def _stretch(boxes: Floats, in_degrees: bool) -> Floats:
    """What x and y are multiplied by. A degree of longitude shrinks with the cosine of the latitude."""
    latitude = (boxes[:, 1].min() + boxes[:, 3].max()) / 2
    return np.array([np.cos(np.radians(latitude)) if in_degrees else 1, 1])


def _extent(boxes: Floats) -> Floats:
    return boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)


def _area_boxes(polygon_boxes: Floats, area: Integers) -> Floats:
    """Each area's west, south, east and north."""
    order = np.argsort(area)
    starts = np.searchsorted(area[order], np.arange(area.max() + 1))
    ordered = polygon_boxes[order]
    return np.hstack([np.minimum.reduceat(ordered[:, :2], starts), np.maximum.reduceat(ordered[:, 2:], starts)])


def _widest_gap(starts: Floats, ends: Floats) -> tuple[float, float]:
    """The width and the middle of the widest stretch between intervals that none of them covers."""
    order = np.argsort(starts)
    covered_to = np.maximum.accumulate(ends[order])[:-1]
    gaps = starts[order][1:] - covered_to
    if not len(gaps):
        return 0.0, 0.0
    return float(gaps.max()), float(covered_to[gaps.argmax()] + gaps.max() / 2)


def _emptiest_longitude(boxes: Floats) -> float:
    """Where to cut the globe open, so that areas on both sides of 180 degrees stay together."""
    west, east = boxes[:, 0], boxes[:, 2]
    gap, middle = _widest_gap(west, east)
    around_the_back = 360 - (east.max() - west.min())
    return middle if gap > max(around_the_back, 1) else float(west.min() - 1e-6)


def _parts(boxes: Floats) -> list[Integers]:
    """The areas of the main map, and then of each inset. Scattered areas all stay in place."""
    everything: Integers = np.arange(len(boxes))
    core = np.quantile(boxes[:, 2:], 0.95, axis=0) - np.quantile(boxes[:, :2], 0.05, axis=0)
    parts: list[Integers] = []
    pending = [everything]
    while pending:
        part = pending.pop()
        gaps = [_widest_gap(boxes[part, axis], boxes[part, axis + 2]) for axis in (0, 1)]
        axis = int(gaps[1] > gaps[0])
        gap, middle = gaps[axis]
        if gap > _FAR * core.max():
            before = boxes[part, axis] < middle
            pending += [part[before], part[~before]]
        else:
            parts.append(part)
    parts.sort(key=len, reverse=True)
    holds_most = len(parts[0]) >= 0.7 * len(boxes)
    gains_room = _extent(boxes[parts[0]]).max() < 0.75 * _extent(boxes).max()
    return parts if holds_most and gains_room and len(parts) <= 1 + _MOST_INSETS else [everything]


def _paths(shapes: Shapes, polygons: np.ndarray) -> dict[str, str]:
    import shapely

    rings, polygon = shapely.get_rings(polygons, return_index=True)
    is_hole = np.r_[False, polygon[1:] == polygon[:-1]]
    rings_by_area: list[list[Integers]] = [[] for _ in shapes.codes]
    for ring, area, hole in zip(shapely.simplify(rings, 0.5), shapes.area[polygon], is_hole, strict=True):
        points = shapely.get_coordinates(ring).round().astype(int)
        points = points[:-1][np.diff(points, axis=0).any(axis=1)]
        x, y = points.T
        twice_the_area = x @ np.roll(y, -1) - y @ np.roll(x, -1)
        if abs(twice_the_area) >= 4:
            # A hole must wind the other way round from its polygon to be left unfilled.
            rings_by_area[area].append(points if (twice_the_area < 0) == hole else points[::-1])
    for area, kept in enumerate(rings_by_area):
        if not kept:
            kept.append(shapely.get_coordinates(polygons[shapes.area == area])[0].round().astype(int) + _SPECK)
    largest_first = np.argsort(-np.bincount(shapes.area, shapely.area(polygons)), kind="stable")
    return {shapes.codes[area]: path_of(rings_by_area[area]) for area in largest_first}
