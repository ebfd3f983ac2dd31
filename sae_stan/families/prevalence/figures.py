"""The prevalence family's own pictures, drawn from what its result holds."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from sae_stan import canvas
from sae_stan.canvas import GREY, ORANGE, Picture
from sae_stan.families.prevalence.spec import PREVALENCE
from sae_stan.results.result import Result


def pictures(result: Result) -> dict[str, Picture | None]:
    return {
        "shrinkage": _shrinkage(result.estimates),
        "effects": _effects(result.tables["effects"]) if "effects" in result.tables else None,
    }


def _shrinkage(estimates: pd.DataFrame) -> Picture | None:
    rows = estimates[(estimates["quantity"] == PREVALENCE) & (estimates["n"].fillna(0) > 0)].dropna(subset="direct")
    if rows.empty:
        return None
    n = rows["n"].to_numpy(dtype=float)
    figure, (panel,) = canvas.panels(1, 3.0)
    style = canvas.marks(len(rows))
    panel.vlines(n, rows["direct"], rows["mean"], GREY, lw=0.4, alpha=0.5, rasterized=style["rasterized"])
    direct = panel.scatter(n, rows["direct"], marker="D", **canvas.marks(len(rows), ORANGE))
    model = panel.scatter(n, rows["mean"], zorder=3, **style)
    panel.set_xscale("log")
    plain = StrMethodFormatter("{x:,.0f}")
    panel.xaxis.set_major_formatter(plain)
    panel.xaxis.set_minor_formatter(plain if n.max() < 10 * n.min() else NullFormatter())
    canvas.title(panel, x="sample size", y=PREVALENCE)
    canvas.legend(figure, [model, direct], ["model mean", "direct estimate"])
    caption = (
        "Small samples give direct shares that scatter widely, often to exactly 0 or 1. The model moves those the "
        "most, and leaves large samples nearly as they are."
    )
    return canvas.picture(figure, caption)


def _effects(effects: pd.DataFrame) -> Picture:
    intervals = pd.DataFrame(
        {
            "median": effects["mean"],
            "lower": effects["mean"] - 2 * effects["sd"],
            "upper": effects["mean"] + 2 * effects["sd"],
        }
    )
    figure, (panel,) = canvas.panels(1, canvas.height_for(len(effects)))
    canvas.draw_intervals(panel, intervals)
    panel.axvline(0, color=GREY, lw=0.8)
    for boundary in np.flatnonzero(~effects["factor"].duplicated())[1:]:
        panel.axhline(boundary - 0.5, color=GREY, lw=0.4)
    canvas.title(panel, x="effect on the log odds")
    canvas.label_rows(panel, list(effects["factor"] + " = " + effects["level"]), "levels")
    caption = "The effect of each level of the varying factors, with two SDs on either side. effects.csv lists them."
    return canvas.picture(figure, caption)
