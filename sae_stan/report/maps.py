"""What each map shows: a colour, a texture and some words for every area. The page and the figures both draw these."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from sae_stan.arrays import Floats
from sae_stan.canvas import MOST_PANELS
from sae_stan.geography.outlines import OUTLINES_FILE, Outlines
from sae_stan.results.decimals import decimals_for, number_style
from sae_stan.results.result import Result

SUPPRESSED = "suppressed"
UNSAMPLED = "unsampled"
NO_VALUE = "#d4d4d4"
# All of these stay distinct under the common kinds of colour blindness, and the first two in black and white.
_RISING = "YlGnBu"
_FLAG_COLOURS = {"publish": "#fff7bc", "caution": "#fe9929", "suppress": "#8c2d04"}
_DIVERGING = "PuOr"
_MOST_PERIODS = 12
_MOST_AREAS_AT_HALF_WIDTH = 1000
_MOST_BYTES = 7_000_000  # for all the maps of a page, which keeps it under 10 MB
_BYTES_A_SHAPE = 72  # beside its name


@dataclass(frozen=True)
class Map:
    title: str
    areas: pd.DataFrame  # indexed by area, with `colour`, `texture` (empty for none) and `words`

    def layers(self, outlines: Outlines) -> Iterator[tuple[str, Iterable[tuple[int, str]]]]:
        """Each colour with its areas' numbers and words. The smallest tenth of the areas come last, on top."""
        areas = self.areas.loc[list(outlines.paths)].reset_index(drop=True)
        for (_, colour), words in areas.groupby([areas.index > 0.9 * len(areas), "colour"])["words"]:
            yield colour, words.items()

    def with_texture(self, texture: str, outlines: Outlines) -> list[int]:
        return np.flatnonzero(self.areas.loc[list(outlines.paths), "texture"].str.contains(texture)).tolist()


@dataclass(frozen=True)
class Scale:
    """Classes of equal width, but that the first and the last are open."""

    breaks: Floats
    colours: Sequence[str]

    @classmethod
    def over(cls, breaks: Floats, palette: str) -> Scale:
        shades = matplotlib.colormaps[palette](np.linspace(0.06, 0.9, len(breaks) + 1))
        return cls(breaks, [to_hex(shade) for shade in shades])

    @property
    def labels(self) -> list[str]:
        step = np.diff(self.breaks).min()
        places = max(0, 1 - int(np.floor(np.log10(step))))
        if places and np.allclose(self.breaks.round(places - 1), self.breaks, rtol=0, atol=step / 100):
            places -= 1
        return [f"{value:z,.{places}f}" if places <= 8 else f"{value:.3g}" for value in self.breaks]

    def colour(self, values: pd.Series) -> np.ndarray:
        return np.where(values.isna(), NO_VALUE, np.array(self.colours)[np.digitize(values, self.breaks)])


@dataclass(frozen=True)
class MapSet:
    """Maps that share a legend."""

    maps: Sequence[Map]
    columns: int
    caption: str
    scale: Scale | None
    swatches: Sequence[tuple[str, str, str]]  # the rest of the legend: colour, texture and meaning


def maps_of(result: Result) -> tuple[Outlines | None, dict[str, MapSet]]:
    """There are none unless the fit was given boundaries."""
    if OUTLINES_FILE not in result.attachments:
        return None, {}
    cutoffs = result.run["options"]["cv_cutoffs"]
    sets = map_sets(result.in_order(), result.tables.get("changes"), result.run["response"], cutoffs)
    return Outlines.from_bytes(result.attachments[OUTLINES_FILE]), sets


def map_sets(
    estimates: pd.DataFrame, changes: pd.DataFrame | None, response: str, cutoffs: Sequence[float]
) -> dict[str, MapSet]:
    """By name. With periods, `estimates` has them in order of time within each area."""
    groups = [(name, rows) for name, rows in estimates.groupby("quantity", sort=False) if rows["median"].notna().any()]
    names = _names(estimates.drop_duplicates("area"))
    room = _MOST_BYTES // sum(_BYTES_A_SHAPE + len(name.encode()) for name in names)  # in maps
    shown = groups[: min(MOST_PANELS, max(room // 6, 1))]
    remark = f" The first {len(shown)} of {len(groups)} quantities are mapped." if len(shown) < len(groups) else ""
    sets = {}
    flag_maps = []
    for number, (quantity, rows) in enumerate(shown, 1):
        latest, when = _latest(rows)
        subject = (response if len(groups) == 1 else quantity) + when
        name = "map" if number == 1 else f"map_{number}"
        sets[name] = _beside_direct(latest, subject, _level_scale(rows), number_style(decimals_for(rows)), remark)
        flag_maps.append(_flag_map(latest, subject))
    if flag_maps:
        sets["map_cv"] = _precision(flag_maps, cutoffs)
    periods_shown = min(_MOST_PERIODS, (room - 2) // 2)
    if changes is not None and len(groups) == 1 and periods_shown > 1:
        sets |= _over_time(
            estimates, changes, periods_shown, _level_scale(estimates), number_style(decimals_for(estimates))
        )
    return sets


def _precision(maps: Sequence[Map], cutoffs: Sequence[float]) -> MapSet:
    meanings = (f"publish: CV up to {cutoffs[0]:.1%}", f"caution: up to {cutoffs[1]:.1%}", "suppress")
    swatches = [(colour, "", meaning) for colour, meaning in zip(_FLAG_COLOURS.values(), meanings, strict=True)]
    caption = "Each area's class by its coefficient of variation (CV). A failed check also lowers the class."
    return MapSet(maps, _columns(maps), caption, None, swatches + _swatches(maps))


def _columns(maps: Sequence[Map]) -> int:
    """Thousands of areas need the page's whole width."""
    if len(maps) > 2:
        return 3
    return 1 if len(maps[0].areas) > _MOST_AREAS_AT_HALF_WIDTH else 2


def _latest(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the last period that has data, and its name."""
    if "time" not in rows:
        return rows, ""
    has_data = rows.groupby("time", sort=False)["direct"].count() > 0
    period = has_data.index[has_data][-1] if has_data.any() else has_data.index[-1]
    return rows[rows["time"] == period], f", {period}"


def _beside_direct(rows: pd.DataFrame, subject: str, scale: Scale, style: str, remark: str) -> MapSet:
    maps = [_estimate_map(rows, f"Model estimate: {subject}", scale, style)]
    caption = "The model's estimate, which is the posterior median."
    if rows["direct"].notna().any():
        words = [
            "no direct estimate"
            if np.isnan(value)
            else f"{value:{style}}" + ("" if np.isnan(se) else f" (SE {se:{style}})")
            for value, se in zip(rows["direct"], rows["direct_se"], strict=True)
        ]
        maps.append(_map(f"Direct estimate: {subject}", rows, scale.colour(rows["direct"]), "", words))
        caption = "The model's estimate (the posterior median) beside the direct estimate, on one scale."
    return MapSet(maps, _columns(maps), caption + remark, scale, _swatches(maps))


def _over_time(rows: pd.DataFrame, changes: pd.DataFrame, count: int, scale: Scale, style: str) -> dict[str, MapSet]:
    periods = list(rows.groupby("time", sort=False))
    remark = f" The last {count} of {len(periods)} periods are shown." if len(periods) > count else ""
    levels = [_estimate_map(in_period, period, scale, style) for period, in_period in periods[-count:]]

    changes = changes[changes["time"].isin([period for period, _ in periods[-count:]][1:])]
    change_scale = _change_scale(changes["median"])
    steps = [
        _map(
            f"{start} to {end}",
            step,
            change_scale.colour(step["median"]),
            "",
            _intervals(step, style.replace("z", "+z")),
        )
        for (start, end), step in changes.groupby(["from", "time"], sort=False)
    ]
    caution = "The change from each period to the next. A change whose interval includes zero may be no change at all."
    return {
        "map_periods": MapSet(
            levels, 3, f"The estimate in each period, on one scale.{remark}", scale, _swatches(levels)
        ),
        "map_changes": MapSet(steps, 3, caution + remark, change_scale, _swatches(steps)),
    }


def _estimate_map(rows: pd.DataFrame, title: str, scale: Scale, style: str) -> Map:
    suppressed = ((rows["flag"] == "suppress") & rows["median"].notna()).to_numpy()
    unsampled = _unsampled(rows) & rows["median"].notna().to_numpy()
    texture = np.select(
        [suppressed & unsampled, suppressed, unsampled], [f"{SUPPRESSED} {UNSAMPLED}", SUPPRESSED, UNSAMPLED], ""
    )
    words = [
        ", ".join([interval, *marks.split()]) for interval, marks in zip(_intervals(rows, style), texture, strict=True)
    ]
    return _map(title, rows, scale.colour(rows["median"]), texture, words)


def _flag_map(rows: pd.DataFrame, subject: str) -> Map:
    words = [
        flag if np.isnan(cv) else f"CV {cv:.1%}, {flag}" for cv, flag in zip(rows["cv"], rows["flag"], strict=True)
    ]
    texture = np.where(_unsampled(rows), UNSAMPLED, "")
    return _map(f"Precision: {subject}", rows, rows["flag"].map(_FLAG_COLOURS).to_numpy(), texture, words)


def _unsampled(rows: pd.DataFrame) -> np.ndarray:
    return rows["n"].to_numpy(dtype=float, na_value=np.nan) == 0


def _intervals(rows: pd.DataFrame, style: str) -> list[str]:
    return [
        "no estimate" if np.isnan(median) else f"{median:{style}} ({lower:{style}} to {upper:{style}})"
        for median, lower, upper in zip(rows["median"], rows["lower"], rows["upper"], strict=True)
    ]


def _names(rows: pd.DataFrame) -> list[str]:
    return list(rows["label"] if "label" in rows else rows["area"])


def _map(title: str, rows: pd.DataFrame, colour: np.ndarray, texture: np.ndarray | str, words: Sequence[str]) -> Map:
    named = [f"{name}: {text}" for name, text in zip(_names(rows), words, strict=True)]
    return Map(title, pd.DataFrame({"colour": colour, "texture": texture, "words": named}, rows["area"].to_numpy()))


def _swatches(maps: Sequence[Map]) -> list[tuple[str, str, str]]:
    """The legend's entries for the textures and gaps that these maps have."""
    areas = pd.concat([each.areas for each in maps])
    textures = " ".join(areas["texture"].unique())
    swatches = [("#ffffff", texture, texture) for texture in (SUPPRESSED, UNSAMPLED) if texture in textures]
    return swatches + ([(NO_VALUE, "", "no estimate")] if (areas["colour"] == NO_VALUE).any() else [])


def _level_scale(rows: pd.DataFrame) -> Scale:
    """It spans the model's estimates, and the middle of the direct ones so that slight differences stay slight."""
    ends = pd.concat([rows["median"].quantile([0.03, 0.97]), rows["direct"].quantile([0.25, 0.75])])
    ends = ends[np.isfinite(ends)]
    return Scale.over(_round_breaks(ends.min(), ends.max(), 6), _RISING)


def _change_scale(changes: pd.Series) -> Scale:
    """As many classes of falls as of rises, with a break at zero."""
    reach = changes.abs().quantile(0.97) or 1
    breaks = _round_breaks(0, reach, 3)[1:]
    return Scale.over(np.r_[-breaks[::-1], 0, breaks], _DIVERGING)


def _round_breaks(low: float, high: float, most_classes: int) -> Floats:
    return np.asarray(MaxNLocator(most_classes, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
