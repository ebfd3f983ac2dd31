"""The unit family's own pictures, drawn from what its result holds."""

from __future__ import annotations

import pandas as pd

from sae_stan import canvas
from sae_stan.canvas import Picture
from sae_stan.results.result import Result

_NAMED_OUTLIERS = 4


def pictures(result: Result) -> dict[str, Picture | None]:
    return {"outliers": _outliers(result.tables["units"]) if "units" in result.tables else None}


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
