"""What the figures share. Labels are users' text, so none is ever read as mathematics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

BLUE = "#1f5f99"
ORANGE = "#d95f02"
GREY = "#777777"
WIDTH = 7.5  # inches: fits a printed page
MOST_LABELS = 65
MOST_PANELS = 6
_MOST_VECTOR_MARKS = 300  # past this, marks are drawn as pixels to keep the page small
_LONGEST_LABEL = 32


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str
    section: str = "model"  # of the report, for a family's own picture: `estimates` or `model`


def panels(count: int, height: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """`count` panels, each `height` inches tall. No pyplot, so no global state and no window."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
    return figure, axes


def picture(figure: Figure, caption: str, section: str = "model") -> Picture:
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return Picture(figure, caption, section)


def short(label: object) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in str(label))
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def title(panel: Axes, heading: str = "", x: str = "", y: str = "") -> None:
    panel.set_title(short(heading), fontsize=10, loc="left")
    panel.set_xlabel(x, fontsize=9)
    panel.set_ylabel(y, fontsize=9)


def legend(figure: Figure, handles: Sequence[Any], labels: Iterable[object]) -> None:
    # A leading underscore would hide the entry.
    texts = [f" {short(label)}" for label in labels]
    figure.legend(handles, texts, fontsize=8, frameon=False, loc="outside upper center", ncols=min(len(texts), 4))


def colour_of(position: int, count: int) -> tuple[float, ...]:
    return colormaps["tab10"](position) if count <= 10 else colormaps["turbo"](position / (count - 1))


def marks(count: int, colour: Any = BLUE) -> dict[str, Any]:
    many = count > _MOST_VECTOR_MARKS
    return {"color": colour, "s": 4 if many else 14, "alpha": 0.5 if many else 0.9, "linewidths": 0, "rasterized": many}


def height_for(rows: int) -> float:
    return 4.5 if rows > MOST_LABELS else max(2.4, 1.1 + 0.135 * rows)


def label_rows(panel: Axes, labels: Sequence[object], noun: str) -> None:
    """Name each row from the top, or count them where names would not fit."""
    if len(labels) <= MOST_LABELS:
        panel.set_yticks(np.arange(len(labels)), [short(label) for label in labels], fontsize=7.5, parse_math=False)
    else:
        panel.set_yticks([])
        panel.set_ylabel(f"{len(labels):,} {noun}", fontsize=9)
    panel.set_ylim(len(labels) - 0.4, -0.6)


def draw_intervals(panel: Axes, rows: Any) -> Any:
    """Each row's interval and median, from the top down."""
    position = np.arange(len(rows))
    style = marks(len(rows))
    thin = len(rows) > MOST_LABELS
    panel.hlines(
        position, rows["lower"], rows["upper"], "#8fb4d6", lw=0.5 if thin else 1.6, rasterized=style["rasterized"]
    )
    return panel.scatter(rows["median"], position, zorder=3, **style)
