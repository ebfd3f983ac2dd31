"""Each family's own figures, drawn from the tables that it saves."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps

from sae_stan.arrays import spaced
from sae_stan.report import canvas
from sae_stan.report.canvas import BLUE, GREY, ORANGE, Picture

if TYPE_CHECKING:
    from sae_stan.results.fit import Fit

_NAMED_OUTLIERS = 4
_MOST_CLUSTERED_AREAS = 300
_MOST_SOURCES = 10


def family_pictures(fit: Fit) -> dict[str, Picture | None]:
    from_tables: dict[str, tuple[str, Callable[[pd.DataFrame], Picture | None]]] = {
        "benchmark": ("benchmark", _benchmark),
        "outliers": ("units", _outliers),
        "sources": ("sources", _sources),
        "balance": ("balance", _balance),
        "clusters": ("clusters", _clusters),
    }
    found = {"shares": _shares(fit)}
    found |= {name: draw(fit.tables[table]) for name, (table, draw) in from_tables.items() if table in fit.tables}
    return found | {"discounts": _by_area(fit, "discount"), "shifts": _by_area(fit, "shift")}


def _colour(position: int, count: int) -> tuple[float, ...]:
    return colormaps["tab10"](position) if count <= 10 else colormaps["turbo"](position / (count - 1))


def _benchmark(moves: pd.DataFrame) -> Picture:
    figure, (panel,) = canvas.panels(1, 2.6)
    panel.scatter(moves["before"], moves["change_in_sd"], **canvas.marks(len(moves)))
    panel.axhline(0, color=GREY, lw=0.8)
    canvas.title(panel, x="estimate before benchmarking", y="change, in posterior SDs")
    return canvas.picture(figure, "How far benchmarking moved each estimate.")


def _outliers(units: pd.DataFrame) -> Picture:
    figure, (panel,) = canvas.panels(1, 2.6)
    panel.scatter(units["row"], units["p_outlier"], **canvas.marks(len(units)))
    for unit in units.nlargest(_NAMED_OUTLIERS, "p_outlier").query("p_outlier > 0.7").itertuples():
        label = f"{canvas.short(unit.area)}, row {unit.row}"
        panel.annotate(label, (unit.row, unit.p_outlier), (0, 4), textcoords="offset points", fontsize=7.5, ha="center")
    panel.set_ylim(0, 1.1)
    canvas.title(panel, x="row of the data", y="probability of the wide component")
    caption = "Units near 1 are treated as outliers and count for less. Check those records; units.csv lists them all."
    return canvas.picture(figure, caption)


def _sources(sources: pd.DataFrame) -> Picture:
    groups = list(sources.groupby("source"))[:_MOST_SOURCES]
    figure, axes = canvas.panels(1 + (len(groups) > 1), 3)
    precision = (sources["se"] ** -2).groupby(sources["area"]).sum()
    shrinkage = sources.groupby("area")["shrinkage"].first()
    axes[-1].scatter(precision**-0.5, shrinkage, **canvas.marks(len(shrinkage), GREY if len(groups) > 1 else BLUE))
    axes[-1].set_ylim(0, 1.02)
    canvas.title(axes[-1], x="standard error of the area's direct estimate", y="shrinkage factor")
    caption = "The shrinkage factor is the weight of an area's own data; the rest goes to the regression."
    if len(groups) > 1:
        handles = [
            axes[0].scatter(rows["discrepancy"], rows["weight"], **canvas.marks(len(sources), _colour(k, len(groups))))
            for k, (_, rows) in enumerate(groups)
        ]
        canvas.legend(figure, handles, [name for name, _ in groups])
        canvas.title(axes[0], x="source less the area's estimate", y="weight within the area")
        caption = f"Left: each source's weight against how far it strays. Right: t{caption[1:]}"
    return canvas.picture(figure, caption)


def _balance(balance: pd.DataFrame) -> Picture | None:
    if balance.empty:
        return None
    figure, (panel,) = canvas.panels(1, canvas.height_for(len(balance)))
    handles = [
        panel.scatter(balance[f"difference_{when}"], np.arange(len(balance)), color=colour, s=18, marker=marker)
        for when, colour, marker in (("before", ORANGE, "D"), ("after", BLUE, "o"))
    ]
    panel.axvspan(-0.1, 0.1, color=GREY, alpha=0.15, lw=0)
    canvas.title(panel, x="standardised difference from the probability sample")
    canvas.label_rows(panel, list(balance["term"]), "terms")
    canvas.legend(figure, handles, ["before weighting", "after weighting"])
    return canvas.picture(
        figure, "Covariate balance of the non-probability sample. Within the grey band is usually enough."
    )


def _by_area(fit: Fit, name: str) -> Picture | None:
    rows = fit.parameters[fit.parameters["parameter"].str.startswith(f"{name}[")].sort_values("median", ascending=False)
    if rows.empty or fit.run["family"] != "integrated":
        return None
    figure, (panel,) = canvas.panels(1, canvas.height_for(len(rows)))
    canvas.draw_intervals(panel, rows)
    panel.axvline(0, color=GREY, lw=0.8)
    canvas.title(panel, x=name)
    canvas.label_rows(panel, [label[len(name) + 1 : -1] for label in rows["parameter"]], "areas")
    meaning = {
        "discount": "The weight of a non-probability unit against a survey unit, in each area: 1 is full weight.",
        "shift": "The estimated bias of the non-probability sample in each area, which the model takes out.",
    }
    return canvas.picture(figure, meaning[name])


def _shares(fit: Fit) -> Picture | None:
    names = [quantity["name"] for quantity in fit.run["quantities"] if quantity["kind"] == "share"]
    if len(names) < 2:
        return None
    shares = fit.estimates.pivot(index="area", columns="quantity", values="mean")[names]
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
            color=_colour(k, len(names)),
            lw=0,
            rasterized=len(shares) > 100,
        )
        for k in range(len(names))
    ]
    panel.set_xlim(0, 1)
    canvas.title(panel, x="share")
    canvas.label_rows(panel, list(shares.index), "areas")
    canvas.legend(figure, handles, names)
    return canvas.picture(figure, "The estimated shares of the categories in each area.")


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
