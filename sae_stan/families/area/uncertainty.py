"""Sampling variances, from whichever form the table gives them in."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError
from sae_stan.settings import name_list, require_probability
from sae_stan.tables.table import Table

_USUAL_CONFIDENCE = {"moe": 0.90, "interval": 0.95}  # margins of error follow the US Census Bureau
_NEGLIGIBLE = 1e-14  # as a share of the variance between the estimates


@dataclass(frozen=True)
class Uncertainty:
    form: str
    columns: Sequence[str]
    confidence: float | None

    @classmethod
    def given(cls, confidence: float | None, **forms: str | Sequence[str] | None) -> Uncertainty:
        chosen = {form: columns for form, columns in forms.items() if columns is not None}
        if len(chosen) != 1:
            raise InputError("Give exactly one of --se, --variance, --moe and --interval.")
        ((form, named),) = chosen.items()
        columns = name_list(named) if form == "interval" else [str(named)]
        if form == "interval" and len(columns) != 2:
            raise InputError(f"--interval takes two columns, as LO,HI, not '{named}'.")
        if confidence is not None:
            require_probability("--confidence", confidence)
            if form not in _USUAL_CONFIDENCE:
                raise InputError(f"--confidence describes --moe or --interval, and has no meaning with --{form}.")
        return cls(form, columns, confidence or _USUAL_CONFIDENCE.get(form))

    def variances(self, table: Table, estimates: Floats, area: str) -> Floats:
        """NaN where the table gives none."""
        values = table.numbers(self.columns[0])
        if self.form == "interval":
            upper = table.numbers(self.columns[1])
            advice = "Give the lower limit first, in the units of the estimate."
            table.refuse(values > estimates, self.columns[0], "is above the estimate", advice, area=area)
            table.refuse(upper < estimates, self.columns[1], "is below the estimate", advice, area=area)
            values = (upper - values) / 2
        advice = "It cannot be; if it is a code for a missing value, empty the cell."
        table.refuse(values < 0, self.columns[0], "is negative", advice, area=area)
        if self.confidence is not None:
            what = "margins of error" if self.form == "moe" else "intervals"
            table.notify(f"{what} are taken at {100 * self.confidence:g}% confidence (--confidence sets it).")
            values = values / ndtri((1 + self.confidence) / 2)
        return values if self.form == "variance" else values**2


def usable(variances: Floats, estimates: Floats) -> np.ndarray:
    return variances > _NEGLIGIBLE * estimates.var()


def smoothed(table: Table, variances: Floats, estimates: Floats, source: Integers, sizes: str, area: str) -> Floats:
    """A generalised variance function: for each source, log V on log n, scaled to keep the mean of V."""
    n = table.numbers(sizes)
    table.refuse(n <= 0, sizes, "is not a positive sample size", "Correct it, or empty the estimate.", area=area)
    good = usable(variances, estimates)
    fitted = np.empty_like(variances)
    for rows in (source == k for k in np.unique(source)):
        used = rows & good
        if used.sum() < 3:
            advice = "--smooth-variances needs at least 3 rows with a positive variance from each source."
            table.refuse(rows, sizes, "belongs to a source with too few usable variances", advice, area=area)
        log_n = np.log(n) - np.log(n[used]).mean()
        slope = np.polyfit(log_n[used], np.log(variances[used]), 1)[0] if np.ptp(log_n[used]) > 0 else 0.0
        curve = np.exp(slope * log_n)
        fitted[rows] = curve[rows] * variances[used].mean() / curve[used].mean()
    table.notify(f"variances are smoothed on '{sizes}'; {int((~good).sum()):,} were zero or missing.")
    return fitted
