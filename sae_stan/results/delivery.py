"""The first and last steps of every function that makes a result."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from sae_stan.errors import ConvergenceWarning
from sae_stan.progress import Progress
from sae_stan.results.convergence import verdict
from sae_stan.results.destination import check_destination
from sae_stan.results.fit import Fit
from sae_stan.settings import Settings


def check_output(settings: Settings) -> None:
    if settings.out is not None:
        check_destination(settings.out, settings.overwrite)


def deliver(fit: Fit, settings: Settings, notices: Sequence[str] = (), stacklevel: int = 3) -> Fit:
    """Save the result if that was asked for, and then warn if it failed its checks."""
    progress = Progress(settings.quiet)
    progress.say(*notices)
    if settings.out is not None:
        with progress.task("Writing"):
            fit.save(settings.out, overwrite=settings.overwrite, report=settings.report, excel=settings.excel)
    if not fit.converged:
        warnings.warn(verdict(fit.diagnostics), ConvergenceWarning, stacklevel=stacklevel)
    return fit
