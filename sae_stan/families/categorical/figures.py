"""The categorical family's own pictures, drawn from what its result holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan import canvas
from sae_stan.arrays import spaced
from sae_stan.canvas import Picture
from sae_stan.results.result import Result

_MOST_CLUSTERED_AREAS = 300


def pictures(result: Result) -> dict[str, Picture | None]:
    return {
        "shares": _shares(result),
        "clusters": _clusters(result.tables["clusters"]) if "clusters" in result.tables else None,
    }


def _shares(result: Result) -> Picture | None:
    names = [quantity["name"] for quantity in result.run["quantities"] if quantity["kind"] == "share"]
    if len(names) < 2:
        return None
    shares = result.estimates.pivot(index="area", columns="quantity", values="mean")[names]
    shares = shares.sort_values(names[0], ascending=False)
    figure, (panel,) = canvas.panels(1, canvas.height_for(len(shares)) + 0.05 * len(names))
    edges = np.arange(len(shares) + 1) - 0.5
    ends = np.pad(shares.cumsum(axis=1).to_numpy(), ((0, 1), (1, 0)))
    handles = [
        panel.fill_betweenx(
            edges,
            ends[:, k],
            ends[:, k + 1],
            step="post",
            color=canvas.colour_of(k, len(names)),
            lw=0,
            rasterized=len(shares) > 100,
        )
        for k in range(len(names))
    ]
    panel.set_xlim(0, 1)
    canvas.title(panel, x="share")
    labels = dict(zip(result.draws.keys.areas, result.draws.keys.names, strict=True))
    canvas.label_rows(panel, [labels[code] for code in shares.index], "areas")
    canvas.legend(figure, handles, names)
    return canvas.picture(figure, "The estimated shares of the categories in each area.", "estimates")


def _clusters(pairs: pd.DataFrame) -> Picture | None:
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    every = pd.unique(pd.concat([pairs["area"], pairs["other_area"]]))
    areas = pd.Index(every[spaced(len(every), _MOST_CLUSTERED_AREAS)])
    if len(areas) < 2:
        return None
    first = areas.get_indexer(pairs["area"])
    second = areas.get_indexer(pairs["other_area"])
    shown = (first >= 0) & (second >= 0)
    together = np.eye(len(areas))
    together[first[shown], second[shown]] = together[second[shown], first[shown]] = pairs["probability"][shown]
    order = hierarchy.leaves_list(hierarchy.linkage(squareform(1 - together, checks=False), "average"))
    figure, (panel,) = canvas.panels(1, max(canvas.height_for(len(areas)), 4))
    image = panel.imshow(together[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1, interpolation="none")
    panel.set_xticks([])
    canvas.label_rows(panel, list(areas[order]), "areas")
    figure.colorbar(image, shrink=0.6, label="probability of sharing a cluster")
    return canvas.picture(figure, "Which areas are pooled together. The columns are in the order of the rows.")
