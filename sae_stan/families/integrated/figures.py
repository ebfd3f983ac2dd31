"""The integrated family's own pictures, drawn from what its result holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan import canvas
from sae_stan.canvas import BLUE, GREY, ORANGE, Picture
from sae_stan.results.result import Result


def pictures(result: Result) -> dict[str, Picture | None]:
    return {
        "balance": _balance(result.tables["balance"]) if "balance" in result.tables else None,
        "discounts": _by_area(result, "discount"),
        "shifts": _by_area(result, "shift"),
    }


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


def _by_area(result: Result, name: str) -> Picture | None:
    rows = result.parameters[result.parameters["parameter"].str.startswith(f"{name}[")].sort_values(
        "median", ascending=False
    )
    if rows.empty:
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
