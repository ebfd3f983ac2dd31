"""How many decimals to show. Each quantity has its own, since an income may stand beside a rate."""

from __future__ import annotations

import math

import pandas as pd

ON_THE_DATA_SCALE = ("mean", "sd", "median", "lower", "upper", "direct", "direct_se")
_MOST_DECIMALS = 8
_WITHOUT_INTERVALS = 4


def decimals_for(rows: pd.DataFrame) -> int | None:
    """For one quantity: as many as give a typical interval's half-width three figures; None if too many to read."""
    half_width = float((rows["upper"] - rows["lower"]).dropna().median()) / 2
    places = max(0, 2 - math.floor(math.log10(half_width))) if half_width > 0 else _WITHOUT_INTERVALS
    return places if places <= _MOST_DECIMALS else None


def decimals_by_row(estimates: pd.DataFrame) -> list[int | None]:
    """The groups of a batch may be different indicators, so each has its own decimals too."""
    scale = estimates.groupby([name for name in ("group", "quantity") if name in estimates], sort=False).ngroup()
    places = {number: decimals_for(rows) for number, rows in estimates.groupby(scale)}
    return [places[number] for number in scale]


def number_style(places: int | None, grouped: bool = True) -> str:
    """The format of a number with these decimals, and with commas between thousands if `grouped`."""
    return ".4g" if places is None else f"z{',' if grouped else ''}.{places}f"
