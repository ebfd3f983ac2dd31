"""The result of a fit as users hold it: in memory, saved to a folder, or loaded from one."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

from sae_stan.errors import ConvergenceWarning
from sae_stan.families import find_family
from sae_stan.families.contract import Family
from sae_stan.fitting.pipeline import fit_and_keep_run, fit_family
from sae_stan.fitting.stan_folder import check_stan_folder, write_stan_folder
from sae_stan.options.fitting import Settings
from sae_stan.options.survey import Request
from sae_stan.progress import Progress
from sae_stan.results import adequacy, arviz_bridge, convergence
from sae_stan.results.folder import read_folder, write_folder
from sae_stan.results.result import Result
from sae_stan.results.safe_writing import REPORT_FILE, WORKBOOK_FILE, check_destination, whole_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Result):
    """Estimates with their uncertainty and checks. Made by the `fit_*` functions and by `load`.

    Attributes:
        estimates: One row an area and quantity, and with time a period.
        parameters: One row a parameter, on the scale of the data.
        tables: The other tables of the result folder, by name, such as `checks` and `loo`.
        run: The contents of run.json.
        program: The Stan program that ran.
    """

    def to_arviz(self) -> Any:
        """The draws, as an `InferenceData` (ArviZ 0.23) or a `DataTree` (ArviZ 1.x)."""
        return arviz_bridge.as_inference_data(self.draws.groups())

    def figures(self) -> dict[str, Figure]:
        """The report's plots as matplotlib figures, by name."""
        from sae_stan.report.figures import pictures  # matplotlib is slow to import
        from sae_stan.report.map_figures import map_pictures

        drawn = pictures(self, self._family) | map_pictures(self)
        return {name: picture.figure for name, picture in drawn.items()}

    def save(
        self, out: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True, excel: bool = False
    ) -> None:
        """Write the result folder, whole or not at all."""
        with whole_folder(out, overwrite) as folder:
            write_folder(folder, self)
            if report:
                from sae_stan.report.page import render_report

                (folder / REPORT_FILE).write_text(render_report(self, self._family), encoding="utf-8")
            if excel:
                from sae_stan.report.workbook import fit_workbook

                (folder / WORKBOOK_FILE).write_bytes(fit_workbook(self))

    @property
    def _family(self) -> Family:
        return find_family(self.run["family"])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        state += ", NOT adequate" if self.adequate is False else ""
        areas = len(self.draws.keys.areas)
        return f"<Fit: {self.run['family']} model '{self.run['model']}', {areas:,} areas, {state}>"


def as_fit(result: Result) -> Fit:
    return Fit(
        result.estimates, result.parameters, result.tables, result.run, result.program, result.draws, result.attachments
    )


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a result folder written by this or any earlier release."""
    result, notices = read_folder(path)
    Progress(quiet=False).say(*notices)
    return as_fit(result)


def make_fit(family: Family, request: Request, settings: Settings) -> Fit:
    """Fit, and save if that was asked for. The caller gives the verdicts."""
    check_output(settings)
    if settings.save_stan is None:  # Stan's data are then freed before the report is drawn
        return deliver(fit_family(family, request, settings), settings)
    check_stan_folder(settings.save_stan, settings.overwrite, settings.out)
    result, run = fit_and_keep_run(family, request, settings)
    fit = deliver(result, settings)
    Progress(settings.quiet).say(write_stan_folder(settings.save_stan, settings.overwrite, run))
    return fit


def check_output(settings: Settings) -> None:
    if settings.out is not None:
        check_destination(settings.out, settings.overwrite)


def deliver(result: Result, settings: Settings) -> Fit:
    fit = as_fit(result)
    if settings.out is not None:
        with Progress(settings.quiet).task("Writing"):
            fit.save(settings.out, overwrite=settings.overwrite, report=settings.report, excel=settings.excel)
    return fit


def say_unless_adequate(result: Result) -> None:
    if result.adequate is False:
        Progress(quiet=False).say(adequacy.verdict(result.tables["checks"]))


def warn_unless_converged(result: Result, stacklevel: int = 3) -> None:
    if not result.converged:
        warnings.warn(convergence.verdict(result.diagnostics), ConvergenceWarning, stacklevel=stacklevel)
