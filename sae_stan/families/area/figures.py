"""The area family's own pictures, drawn from what its result holds."""

from __future__ import annotations

import pandas as pd

from sae_stan import canvas
from sae_stan.canvas import BLUE, GREY, Picture
from sae_stan.results.result import Result

_MOST_SOURCES = 10


def pictures(result: Result) -> dict[str, Picture | None]:
    return {"sources": _sources(result.tables["sources"]) if "sources" in result.tables else None}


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
            axes[0].scatter(
                rows["discrepancy"], rows["weight"], **canvas.marks(len(sources), canvas.colour_of(k, len(groups)))
            )
            for k, (_, rows) in enumerate(groups)
        ]
        canvas.legend(figure, handles, [name for name, _ in groups])
        canvas.title(axes[0], x="source less the area's estimate", y="weight within the area")
        caption = f"Left: each source's weight against how far it strays. Right: t{caption[1:]}"
    return canvas.picture(figure, caption)
