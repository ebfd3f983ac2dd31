"""report.html: one page that needs no network and runs no script."""

from __future__ import annotations

import base64
import io
import warnings
from typing import TYPE_CHECKING, Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from sae_stan import resources
from sae_stan.report.checks import cv_classes, direct_checks
from sae_stan.report.commands import as_shell, repeat_commands
from sae_stan.report.figures import pictures
from sae_stan.results import convergence
from sae_stan.results.summary import decimals_for

if TYPE_CHECKING:
    from sae_stan.results.fit import Fit

_MOST_ESTIMATES = 10_000
_MOST_PARAMETERS = 100


def render_report(fit: Fit) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resources.TEMPLATES),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    # The user's own matplotlib style must not change the page. Text stays text, for the browser's fonts.
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "sae-stan"})
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        images = {name: (_as_address(each.figure), each.caption) for name, each in pictures(fit).items()}
    checks = {name: direct_checks(rows) for name, rows in fit.estimates.groupby("quantity", sort=False)}
    places = decimals_for(fit.estimates)
    return environment.get_template("report.html.j2").render(
        run=fit.run,
        verdict=convergence.verdict(fit.diagnostics),
        limits=convergence,
        areas=len(fit._draws.areas),
        images=images,
        estimates=list(fit.estimates.head(_MOST_ESTIMATES).itertuples()),
        estimate_count=len(fit.estimates),
        style=".4g" if places is None else f",.{places}f",
        parameters=list(fit.parameters.head(_MOST_PARAMETERS).itertuples()),
        parameter_count=len(fit.parameters),
        checks={name: found for name, found in checks.items() if found},
        cv_classes=cv_classes(fit.estimates, fit.run["options"]["cv_cutoffs"]),
        commands=as_shell(repeat_commands(fit.run)),
    )


def _number(value: Any, style: str = ".4g") -> str:
    return "\N{EN DASH}" if pd.isna(value) else format(value, style)


def _as_address(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
