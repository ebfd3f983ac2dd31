"""The figures that every family has."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_stan import canvas
from sae_stan.arrays import spaced
from sae_stan.canvas import GREY, MOST_PANELS, ORANGE, Picture
from sae_stan.families.contract import Family
from sae_stan.report.trends import trends
from sae_stan.results.layout import row_names
from sae_stan.results.result import Result

_TRACED_DRAWS = 500


def pictures(result: Result, family: Family) -> dict[str, Picture]:
    """By name, each with its section of the report. A figure with nothing to show is left out."""
    common = {
        "estimates": ("estimates", _estimates(result)),
        "trends": ("estimates", trends(result)),
        "benchmark": ("estimates", _benchmark(result)),
        "direct": ("precision", _against_direct(result)),
        "predictive": ("checks", _predictive(result)),
        "traces": ("convergence", _traces(result)),
    }
    drawn = {name: replace(picture, section=section) for name, (section, picture) in common.items() if picture}
    return drawn | {name: picture for name, picture in family.pictures(result).items() if picture}


def describe(result: Result, quantity: str) -> str:
    """A quantity with the response that it is of, for an axis."""
    return f"{canvas.short(result.run['response'])}: {canvas.short(quantity)}"


def _by_quantity(result: Result) -> tuple[list[tuple[str, pd.DataFrame]], str]:
    groups = list(result.estimates.groupby("quantity", sort=False))
    remark = f" The first {MOST_PANELS} of {len(groups)} quantities are shown." if len(groups) > MOST_PANELS else ""
    return groups[:MOST_PANELS], remark


def _estimates(result: Result) -> Picture:
    groups, remark = _by_quantity(result)
    periods = result.draws.keys.periods
    if periods is not None:
        groups = [(quantity, rows[rows["time"] == periods[-1]]) for quantity, rows in groups]
        remark += f" The period is {periods[-1]}."
    ordered = groups[0][1].sort_values("median", ascending=False)
    order = ordered["area"]
    names = list(row_names(ordered.drop(columns="time", errors="ignore")))
    figure, axes = canvas.panels(len(groups), canvas.height_for(len(order)))
    for k, (panel, (quantity, rows)) in enumerate(zip(axes, groups, strict=True)):
        rows = rows.set_index("area").loc[order]
        model = canvas.draw_intervals(panel, rows)
        direct = panel.scatter(
            rows["direct"], np.arange(len(rows)), marker="D", zorder=2, **canvas.marks(len(rows), ORANGE)
        )
        canvas.title(panel, x=describe(result, quantity))
        canvas.label_rows(panel, names, "areas")
        if k % 3:
            panel.set(yticks=[], ylabel="")
    level = f"{100 * result.run['options']['level']:g}%"
    canvas.legend(figure, [model, direct], [f"model median, {level} interval", "direct estimate"])
    return canvas.picture(figure, f"Each area's estimate, in order of {groups[0][0]}.{remark}")


def _benchmark(result: Result) -> Picture | None:
    if "benchmark" not in result.tables:
        return None
    moves = result.tables["benchmark"]
    figure, (panel,) = canvas.panels(1, 2.6)
    panel.scatter(moves["before"], moves["change_in_sd"], **canvas.marks(len(moves)))
    panel.axhline(0, color=GREY, lw=0.8)
    canvas.title(panel, x="estimate before benchmarking", y="change, in posterior SDs")
    return canvas.picture(figure, "How far benchmarking moved each estimate.")


def _against_direct(result: Result) -> Picture | None:
    groups, remark = _by_quantity(result)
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
        canvas.title(estimates, quantity, f"direct estimate of {canvas.short(result.run['response'])}", "model median")
        canvas.title(errors, "", "direct standard error", "posterior SD")
    caption = (
        "Left: the model draws extreme direct estimates in, so a cloud flatter than the line of equality is expected. "
        "Right: areas below the line gained precision."
    )
    return canvas.picture(figure, caption + remark)


def _predictive(result: Result) -> Picture | None:
    if "predictive_check" not in result.run:
        return None
    counts = np.array(result.run["predictive_check"]["pit_counts"])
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


def _traces(result: Result) -> Picture:
    """The scale parameters; for a model with none, the first estimates."""
    draws = result.draws
    names = result.run["scale_parameters"][:9]
    series = [(name, draws.parameters[:, :, draws.parameter_names.index(name)]) for name in names]
    series = series or [
        (area, draws.estimates[:, :, k * draws.keys.period_count, 0]) for k, area in enumerate(draws.keys.areas[:3])
    ]
    figure, axes = canvas.panels(len(series), 1.9, columns=2 if len(series) == 4 else 3)
    for panel, (name, values) in zip(axes, series, strict=True):
        shown = spaced(values.shape[1], _TRACED_DRAWS)
        on_logs = values.min() > 0 and values.max() > 50 * np.median(values)
        panel.plot(shown, (np.log10(values) if on_logs else values)[:, shown].T, lw=0.4, alpha=0.7, rasterized=True)
        canvas.title(panel, name, "draw", "log10" if on_logs else "")
    return canvas.picture(figure, "One colour a chain. Chains that have converged overlap in one level band.")
