"""What a reproduction collects: tables, figures, and verdicts on printed values."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sae_stan import canvas
from sae_stan.batch.runner import task_seed
from sae_stan.families.contract import Family
from sae_stan.fitting.pipeline import fit_family
from sae_stan.progress import Progress
from sae_stan.results.result import Result

AGREES = "agrees"
DIFFERS = "differs"
OTHER_DATA = "other data"
UNSOUND = "not converged"
COLUMNS = ["table", "model", "item", "measure", "printed", "ours", "tolerance", "verdict"]
_MONTE_CARLO_ERRORS = 3


@dataclass
class Findings:
    seed: int
    engine: str
    progress: Progress
    folder: Path | None = None
    data: str | os.PathLike[str] | None = None  # the user's stand-in for data that are not public
    nonprob: str | os.PathLike[str] | None = None
    formula: str | None = None
    area: str | None = None
    study_options: Mapping[str, Any] = field(default_factory=dict)
    rows: list[tuple[Any, ...]] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    unsound: set[str] = field(default_factory=set)

    def fit(self, family: Family, model: str, label: str = "", /, **keywords: Any) -> Result:
        """Fit at default settings, and remember a model that fails its checks."""
        self.progress.say(f"Fitting {model} {label}".strip() + ".")
        seed = task_seed(self.seed, model + label)
        fit = fit_family(
            family,
            *family.split(keywords | {"model": model, "engine": self.engine, "seed": seed, "quiet": True}),
        )
        if not fit.converged:
            self.unsound.add(model)
            self.notices.append(f"{model} {label} failed its checks. {' '.join(fit.diagnostics['failures'])}")
        return fit

    def judge(
        self,
        table: str,
        model: str,
        item: object,
        measure: str,
        printed: float,
        ours: float,
        *,
        within: float,
        error: float = 0.0,
    ) -> None:
        """Ours agrees if it is `within` the printed value, plus three of its Monte Carlo `error`s."""
        tolerance = within + _MONTE_CARLO_ERRORS * error
        verdict = UNSOUND if model in self.unsound else AGREES if abs(ours - printed) <= tolerance else DIFFERS
        self.rows.append((table, model, str(item), measure, printed, ours, tolerance, verdict))

    def set_beside(self, table: str, model: str, item: object, measure: str, printed: float, ours: float) -> None:
        """For a value from other data than the paper's, where agreement would mean nothing."""
        self.rows.append((table, model, str(item), measure, printed, ours, np.nan, OTHER_DATA))

    def plot_by_area(self, name: str, panels: Mapping[str, pd.DataFrame], x: str = "area") -> None:
        """One panel for each table, and in it one series for each column."""
        figure, axes = canvas.panels(len(panels), 2.6, columns=1 if len(panels) < 4 else 2)
        handles = {}
        for panel, (heading, table) in zip(axes, panels.items(), strict=True):
            for marker, column in zip("osD^v<>Px" * 2, table, strict=False):
                (handles[column],) = panel.plot(np.arange(1, len(table) + 1), table[column], marker, ms=3, alpha=0.75)
            canvas.title(panel, heading, x)
        canvas.legend(figure, list(handles.values()), handles)
        self.figures[name] = canvas.picture(figure, name).figure


def sd_error(row: Any) -> float:
    """The Monte Carlo error of a posterior SD, as if the posterior were normal."""
    return float(row.sd / np.sqrt(2 * min(row.ess_bulk, row.ess_tail)))


def parameter_draws(fit: Result, name: str) -> np.ndarray:
    return fit.draws.parameters[:, :, fit.draws.parameter_names.index(name)].ravel()


def column_by_model(fits: Mapping[str, Result], column: str, quantity: str | None = None) -> pd.DataFrame:
    """One row an area, and one column a fit."""
    chosen = {
        name: fit.estimates[fit.estimates["quantity"] == (quantity or fit.estimates["quantity"][0])]
        for name, fit in fits.items()
    }
    return pd.DataFrame({name: rows.set_index("area")[column] for name, rows in chosen.items()})
