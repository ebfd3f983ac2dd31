"""The figures that every family has."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sae_stan.arrays import spaced
from sae_stan.report import canvas
from sae_stan.report.canvas import GREY, MOST_PANELS, ORANGE, Picture
from sae_stan.report.family_figures import family_pictures

if TYPE_CHECKING:
    import pandas as pd

    from sae_stan.results.fit import Fit

_TRACED_DRAWS = 500


def pictures(fit: Fit) -> dict[str, Picture]:
    """By name. A figure with nothing to show is left out."""
    found = {
        "estimates": _estimates(fit),
        "direct": _against_direct(fit),
        **family_pictures(fit),
        "predictive": _predictive(fit),
        "traces": _traces(fit),
    }
    return {name: picture for name, picture in found.items() if picture is not None}


def _by_quantity(fit: Fit) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    groups = list(fit.estimates.groupby("quantity", sort=False))
    remark = f" The first {MOST_PANELS} of {len(groups)} quantities are shown." if len(groups) > MOST_PANELS else ""
    return groups[:MOST_PANELS], remark


def _estimates(fit: Fit) -> Picture:
    groups, remark = _by_quantity(fit)
    order = groups[0][1].sort_values("median", ascending=False)["area"]
    figure, axes = canvas.panels(len(groups), canvas.height_for(len(order)))
    for k, (panel, (quantity, rows)) in enumerate(zip(axes, groups, strict=True)):
        rows = rows.set_index("area").loc[order]
        model = canvas.draw_intervals(panel, rows)
        direct = panel.scatter(
            rows["direct"], np.arange(len(rows)), marker="D", zorder=2, **canvas.marks(len(rows), ORANGE)
        )
        canvas.title(panel, x=canvas.short(quantity))
        canvas.label_rows(panel, list(order), "areas")
        if k % 3:
            panel.set(yticks=[], ylabel="")
    level = f"{100 * fit.run['options']['level']:g}%"
    canvas.legend(figure, [model, direct], [f"model median, {level} interval", "direct estimate"])
    return canvas.picture(figure, f"Each area's estimate, in order of {groups[0][0]}.{remark}")


def _against_direct(fit: Fit) -> Picture | None:
    groups, remark = _by_quantity(fit)
    groups = [(name, rows) for name, rows in groups if (rows["direct"] + rows["median"]).notna().any()]
    if not groups:
        return None
    figure, axes = canvas.panels(2 * len(groups), 2.9 if len(groups) == 1 else 2.2, columns=2)
    for (quantity, rows), estimates, errors in zip(groups, axes[::2], axes[1::2], strict=True):
        for panel, x, y in ((estimates, "direct", "median"), (errors, "direct_se", "sd")):
            pairs = rows[[x, y]].replace(np.inf, np.nan).dropna()
            panel.scatter(pairs[x], pairs[y], **canvas.marks(len(pairs)))
            if len(pairs):
                ends = [pairs.min().min(), pairs.max().max()]
                panel.plot(ends, ends, color=GREY, lw=0.8, zorder=0)
        canvas.title(estimates, quantity, "direct estimate", "model median")
        canvas.title(errors, "", "direct standard error", "posterior SD")
    caption = (
        "Left: the model draws extreme direct estimates in, so a cloud flatter than the line of equality is expected. "
        "Right: areas below the line gained precision."
    )
    return canvas.picture(figure, caption + remark)


def _predictive(fit: Fit) -> Picture | None:
    if "predictive_check" not in fit.run:
        return None
    counts = np.array(fit.run["predictive_check"]["pit_counts"])
    figure, (panel,) = canvas.panels(1, 2.2)
    panel.bar(np.arange(len(counts)) / len(counts), counts, 0.95 / len(counts), align="edge", color="#8fb4d6")
    expected = counts.mean()
    spread = 2 * np.sqrt(counts.mean() * (1 - 1 / len(counts)))
    panel.axhspan(max(expected - spread, 0), expected + spread, color=GREY, alpha=0.15, lw=0)
    panel.axhline(expected, color=GREY, lw=0.8)
    canvas.title(panel, x="share of the model's replicates below the observed value", y="observations")
    caption = (
        "If the model fits, the bars are level and mostly end in the grey band. Tall bars at both ends mean that the "
        "data vary more than the model expects; a hump, that they vary less."
    )
    return canvas.picture(figure, caption)


def _traces(fit: Fit) -> Picture:
    """The scale parameters; for a model with none, the first estimates."""
    draws = fit._draws
    names = fit.run["scale_parameters"][:9]
    series = [(name, draws.parameters[:, :, draws.parameter_names.index(name)]) for name in names]
    series = series or [(area, draws.estimates[:, :, k, 0]) for k, area in enumerate(draws.areas[:3])]
    figure, axes = canvas.panels(len(series), 1.9, columns=2 if len(series) == 4 else 3)
    for panel, (name, values) in zip(axes, series, strict=True):
        shown = spaced(values.shape[1], _TRACED_DRAWS)
        on_logs = values.min() > 0 and values.max() > 50 * np.median(values)
        panel.plot(shown, (np.log10(values) if on_logs else values)[:, shown].T, lw=0.4, alpha=0.7, rasterized=True)
        canvas.title(panel, name, "draw", "log10" if on_logs else "")
    return canvas.picture(figure, "One colour a chain. Chains that have converged overlap in one level band.")
