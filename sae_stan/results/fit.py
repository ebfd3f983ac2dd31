"""The result of a fit, in memory or from a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from sae_stan.results import arviz_bridge
from sae_stan.results.destination import REPORT_FILE, WORKBOOK_FILE, whole_folder
from sae_stan.results.draws import Draws
from sae_stan.results.folder import read_folder, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates with their uncertainty and checks. Made by the `fit_*` functions and by `load`.

    Attributes:
        estimates: One row an area and quantity.
        parameters: One row a parameter, on the scale of the data.
        tables: The other tables of the result folder, by name, such as `units` and `loo`.
        run: The contents of run.json.
        program: The Stan program that ran.
    """

    estimates: pd.DataFrame
    parameters: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    run: Mapping[str, Any]
    program: str
    _draws: Draws

    @property
    def converged(self) -> bool:
        """Whether every convergence check passed."""
        return bool(self.run["converged"])

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        """The worst R-hat and ESS, the sampler's own statistics, and the `failures` in words."""
        return self.run["diagnostics"]

    def to_arviz(self) -> Any:
        """The draws, as an `InferenceData` (ArviZ 0.23) or a `DataTree` (ArviZ 1.x)."""
        return arviz_bridge.as_inference_data(self._draws.groups())

    def figures(self) -> dict[str, Figure]:
        """The report's plots as matplotlib figures, by name."""
        from sae_stan.report.figures import pictures

        return {name: picture.figure for name, picture in pictures(self).items()}

    def save(
        self, out: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True, excel: bool = False
    ) -> None:
        """Write the result folder, whole or not at all."""
        with whole_folder(out, overwrite) as folder:
            tables = {"estimates": self.estimates, "parameters": self.parameters, **self.tables}
            write_folder(folder, self.run, tables, self._draws, self.program)
            if report:
                from sae_stan.report.page import render_report

                (folder / REPORT_FILE).write_text(render_report(self), encoding="utf-8")
            if excel:
                from sae_stan.report.workbook import fit_workbook

                (folder / WORKBOOK_FILE).write_bytes(fit_workbook(self))

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<Fit: {self.run['family']} model '{self.run['model']}', {len(self._draws.areas):,} areas, {state}>"


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a result folder written by this or any earlier release."""
    run, tables, draws, program = read_folder(path)
    return Fit(tables.pop("estimates"), tables.pop("parameters"), tables, run, program, draws)
