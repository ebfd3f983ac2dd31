"""The estimates over time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sae_stan import canvas
from sae_stan.arrays import Floats, spaced
from sae_stan.canvas import BLUE, GREY, ORANGE, Picture
from sae_stan.results.result import Result

_SINGLE_AREAS = 8
_MOST_LINES = 300
_MOST_TICKS = 4


def trends(result: Result) -> Picture | None:
    """Of the first quantity."""
    keys = result.draws.keys
    if keys.periods is None:
        return None
    periods = list(keys.periods)
    times = np.array(result.run["details"].get("steps", range(len(periods))))
    estimates = result.in_order()

    def by_area(column: str) -> np.ndarray:
        return estimates[column].to_numpy().reshape(len(keys.areas), len(periods), -1)[..., 0]

    medians, lower, upper, direct = map(by_area, ("median", "lower", "upper", "direct"))
    widths = pd.DataFrame(upper - lower).mean(axis=1).dropna()
    by_precision = widths.sort_values(kind="stable").index.to_numpy()
    chosen = by_precision[spaced(len(by_precision), _SINGLE_AREAS)]

    figure, (overview, *axes) = canvas.panels(1 + len(chosen), 2.0)
    overview.plot(times, medians[spaced(len(medians), _MOST_LINES)].T, color=GREY, lw=0.4, alpha=0.5, rasterized=True)
    overview.plot(times, pd.DataFrame(medians).median(), color=BLUE, lw=2)
    canvas.title(overview, "All areas, and their median", y=canvas.short(result.run["response"]))
    for panel, area in zip(axes, chosen, strict=True):
        band = panel.fill_between(times, lower[area], upper[area], color="#8fb4d6", alpha=0.5, lw=0)
        (line,) = panel.plot(times, medians[area], color=BLUE, lw=1.4)
        points = panel.scatter(times, direct[area], marker="D", zorder=3, **canvas.marks(len(times), ORANGE))
        panel.sharey(overview)
        canvas.title(panel, keys.names[area])
    overview.autoscale(axis="y")
    for panel in (overview, *axes):
        _label_periods(panel, times, periods)
    level = result.run["options"]["level"]
    canvas.legend(figure, [line, band, points], ["model median", f"{100 * level:g}% interval", "direct estimate"])
    caption = f"The estimates over time: all areas, and then {len(chosen)} from the most precise to the least."
    return canvas.picture(figure, caption)


def _label_periods(panel: Axes, times: Floats, periods: list[str]) -> None:
    """Name as many periods as have room."""
    most = _MOST_TICKS if max(map(len, periods)) < 7 else 2
    shown = [0]
    for index, time in enumerate(times):
        if time - times[shown[-1]] >= np.ptp(times) / most:
            shown.append(index)
    panel.set_xticks(times[shown], [canvas.short(periods[index]) for index in shown])
