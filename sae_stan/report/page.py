"""report.html: one page that needs no network and runs no script."""

from __future__ import annotations

import base64
import io
import warnings
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from sae_stan import resources
from sae_stan.families.contract import Family
from sae_stan.report.commands import as_shell, repeat_commands
from sae_stan.report.figures import pictures
from sae_stan.report.maps import maps_of
from sae_stan.report.precision import cv_classes, precision_gain
from sae_stan.results import adequacy, convergence
from sae_stan.results.decimals import decimals_by_row, number_style
from sae_stan.results.result import Result

_MOST_ESTIMATES = 10_000
_MOST_PARAMETERS = 100


def render_report(result: Result, family: Family) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.TEMPLATES / "report"),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    environment.tests["known"] = pd.notna
    # The user's own matplotlib style must not change the page. Text stays text, for the browser's fonts.
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "sae-stan"})
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        images = {
            name: (_as_address(each.figure), each.caption, each.section)
            for name, each in pictures(result, family).items()
        }
    gains = {name: precision_gain(rows) for name, rows in result.estimates.groupby("quantity", sort=False)}
    checks = result.tables.get("checks")
    styles = [number_style(places) for places in decimals_by_row(result.estimates)]
    outlines, map_sets = maps_of(result)
    return environment.get_template("report.html.j2").render(
        run=result.run,
        verdict=convergence.verdict(result.diagnostics),
        model_verdict=adequacy.verdict(checks),
        checks=[] if checks is None else list(checks.itertuples()),
        notices=[text for text in result.run["notices"] if text not in adequacy.failures(checks)],
        limits=convergence,
        keys=result.draws.keys,
        images=images,
        outlines=outlines,
        map_sets=map_sets,
        estimates=list(result.estimates.assign(style=styles).head(_MOST_ESTIMATES).itertuples()),
        estimate_count=len(result.estimates),
        parameters=list(result.parameters.head(_MOST_PARAMETERS).itertuples()),
        parameter_count=len(result.parameters),
        gains={name: gain for name, gain in gains.items() if gain},
        cv_classes=cv_classes(result.estimates, result.run["options"]["cv_cutoffs"]),
        commands=as_shell(repeat_commands(result.run)),
    )


def _number(value: Any, style: str = ".4g") -> str:
    return "\N{EN DASH}" if pd.isna(value) else format(value, style)


def _as_address(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
