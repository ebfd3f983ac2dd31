"""The maps as matplotlib figures, for `Fit.figures()`. The page draws its own, which answer to the pointer."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path

from sae_stan import canvas
from sae_stan.canvas import GREY, Picture
from sae_stan.geography.outlines import Outlines, rings_of
from sae_stan.report.maps import SUPPRESSED, UNSAMPLED, Map, MapSet, maps_of
from sae_stan.results.result import Result

_HATCHES = {SUPPRESSED: "////", UNSAMPLED: "...."}


def map_pictures(result: Result) -> dict[str, Picture]:
    outlines, sets = maps_of(result)
    if outlines is None:
        return {}
    paths = {
        area: Path.make_compound_path(*(Path(np.vstack([ring, ring[0]]), closed=True) for ring in rings_of(path)))
        for area, path in outlines.paths.items()
    }
    return {name: _picture(each, outlines, paths) for name, each in sets.items()}


def _picture(maps: MapSet, outlines: Outlines, paths: Mapping[str, Path]) -> Picture:
    height = min(canvas.WIDTH / maps.columns * outlines.height / outlines.width, 5) + 0.7
    figure, axes = canvas.panels(len(maps.maps), height, maps.columns)
    for panel, each in zip(axes, maps.maps, strict=True):
        _draw(panel, each, outlines, paths)
    if maps.scale is not None:
        colours = ListedColormap(list(maps.scale.colours))
        classes = ScalarMappable(BoundaryNorm(maps.scale.breaks, colours.N, extend="both"), colours)
        bar = figure.colorbar(classes, ax=axes, location="bottom", shrink=0.7, aspect=40)
        bar.set_ticks(list(maps.scale.breaks), labels=maps.scale.labels, fontsize=8)
    if maps.swatches:
        handles = [Patch(fc=colour, ec=GREY, hatch=_HATCHES.get(texture)) for colour, texture, _ in maps.swatches]
        canvas.legend(figure, handles, [meaning for _, _, meaning in maps.swatches])
    return canvas.picture(figure, maps.caption)


def _draw(panel: Axes, shown: Map, outlines: Outlines, paths: Mapping[str, Path]) -> None:
    areas = shown.areas.loc[list(paths)]
    line = min(0.4, 4 / np.sqrt(len(paths)))
    panel.add_collection(PathCollection(list(paths.values()), facecolors=areas["colour"], edgecolors=GREY, lw=line))
    for texture, hatch in _HATCHES.items():
        marked = [paths[area] for area in areas.index[areas["texture"].str.contains(texture)]]
        panel.add_collection(PathCollection(marked, facecolors="none", edgecolors="black", lw=0, hatch=hatch))
    for left, top, width, height in outlines.insets:
        panel.add_patch(Rectangle((left, top), width, height, fill=False, edgecolor=GREY, lw=0.4))
    panel.set(xlim=(0, outlines.width), ylim=(outlines.height, 0), aspect="equal")
    panel.set_axis_off()
    canvas.title(panel, shown.title)
