"""Sampling variances, from whichever form the table gives them in. Each moves to the modelled scale first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted
from sae_stan.options.declaring import name_list, require_probability
from sae_stan.options.survey import PublishedOptions
from sae_stan.parts.transforms import Transform
from sae_stan.results.ranges import apparent_range
from sae_stan.tables.table import Table

_USUAL_CONFIDENCE = {"moe": 0.90, "interval": 0.95}  # margins of error follow the US Census Bureau
_NEGLIGIBLE = 1e-14  # as a share of the variance between the estimates
_CONTROLLED = 1e-4  # stands in for no sampling error, as a share of the least other variance
_LOPSIDED = 0.2  # the difference between an interval's two sides, as a share of its width


@dataclass(frozen=True)
class SamplingErrors:
    own: Floats  # each row's variance as published, on the user's scale; NaN where it gives none
    modelled: Floats  # the variance that the model takes: on its scale, and smoothed if that was asked for
    controlled: Mask  # estimates that were fixed to a known total, and have no sampling error


@dataclass(frozen=True)
class Uncertainty:
    form: str
    columns: Sequence[str]
    confidence: float | None
    sizes: str | None  # the column that the variances are smoothed on

    @classmethod
    def given(cls, request: PublishedOptions) -> Uncertainty:
        forms = {"se": request.se, "variance": request.variance, "moe": request.moe, "interval": request.interval}
        chosen = {form: columns for form, columns in forms.items() if columns is not None}
        if len(chosen) != 1:
            raise InputError("Give exactly one of --se, --variance, --moe and --interval.")
        ((form, named),) = chosen.items()
        columns = name_list(named) if form == "interval" else [str(named)]
        if form == "interval" and len(columns) != 2:
            raise InputError(f"--interval takes two columns, as LO,HI, not '{named}'.")
        if request.confidence is not None:
            require_probability("--confidence", request.confidence)
            if form not in _USUAL_CONFIDENCE:
                raise InputError(f"--confidence describes --moe or --interval, and has no meaning with --{form}.")
        return cls(form, columns, request.confidence or _USUAL_CONFIDENCE.get(form), request.smooth_variances)

    def complete(self, rows: Table) -> Table:
        """The rows that have what their variance needs."""
        if self.sizes:
            return rows.complete(numbers=[self.sizes])
        controlled = self._controlled(rows)
        usable = rows.subset(~controlled).complete(numbers=self.columns)
        return rows.subset(controlled | np.isin(rows.rows, usable.rows))

    def read(self, rows: Table, estimates: Floats, transform: Transform, source: Integers, area: str) -> SamplingErrors:
        """For `complete` rows. Each `source` is smoothed apart."""
        controlled = self._controlled(rows)
        surveyed = rows.subset(~controlled)
        own = np.zeros(len(rows))
        modelled = np.empty(len(rows))
        own[~controlled], variances = self._variances(surveyed, estimates[~controlled], transform, area)
        negligible = ~(own[~controlled] > _NEGLIGIBLE * estimates.var())
        usable = np.isfinite(variances) & ~negligible
        if self.sizes:
            variances = _smoothed(surveyed, variances, usable, source[~controlled], self.sizes, area)
        else:
            advice = (
                "No survey estimate is exact. Correct it, or pass --smooth-variances with a column of sample sizes."
            )
            problem = "gives a variance that is zero or negligible"
            surveyed.refuse(negligible, self.columns[0], problem, advice, area=area)
            advice = "It has no variance on the modelled scale. Pass --smooth-variances with a column of sample sizes."
            surveyed.refuse(~usable, self.columns[0], "belongs to a rate at the end of its range", advice, area=area)
        modelled[~controlled] = variances
        modelled[controlled] = _CONTROLLED * variances.min()
        if controlled.any():
            rows.notify(f"{counted(int(controlled.sum()), 'estimate')} with a controlled margin: no sampling error.")
        return SamplingErrors(own, modelled, controlled)

    def _controlled(self, rows: Table) -> Mask:
        controlled = rows.controlled(self.columns[0])
        if len(rows) and controlled.all():
            raise InputError(f"{rows.name}: every margin in '{self.columns[0]}' is controlled, so no model is needed.")
        return controlled

    def _variances(self, rows: Table, estimates: Floats, transform: Transform, area: str) -> tuple[Floats, Floats]:
        """On the user's scale, and on the modelled one."""
        multiple = 1.0
        if self.confidence is not None:
            what = "margins of error" if self.form == "moe" else "intervals"
            rows.notify(f"{what} are taken at {100 * self.confidence:g}% confidence (--confidence sets it).")
            multiple = ndtri((1 + self.confidence) / 2)
        if self.form == "interval":
            own, modelled = self._half_widths(rows, estimates, transform, area)
            return (own / multiple) ** 2, (modelled / multiple) ** 2
        values = rows.numbers(self.columns[0])
        advice = "It cannot be; if it is a code for a missing value, empty the cell."
        rows.refuse(values < 0, self.columns[0], "is negative", advice, area=area)
        own = values if self.form == "variance" else (values / multiple) ** 2
        with np.errstate(invalid="ignore"):
            return own, own * transform.slope(estimates) ** 2

    def _half_widths(self, rows: Table, estimates: Floats, transform: Transform, area: str) -> tuple[Floats, Floats]:
        lower = rows.numbers(self.columns[0])
        upper = rows.numbers(self.columns[1])
        advice = "Give the lower limit first, in the units of the estimate."
        rows.refuse(lower > estimates, self.columns[0], "is above the estimate", advice, area=area)
        rows.refuse(upper < estimates, self.columns[1], "is below the estimate", advice, area=area)
        # An estimate at the end of its range has no other side, and no slope.
        cut_off = _cut_off(lower, upper, transform) & (lower < estimates) & (estimates < upper)
        lopsided = (np.abs(upper + lower - 2 * estimates) > _LOPSIDED * (upper - lower)) & ~cut_off
        if transform.name is None and lopsided.any():
            rows.notify(
                f"the limits are lopsided in {counted(int(lopsided.sum()), 'row')}, but are taken as symmetric. "
                "If they were made on the logit or log scale, pass that as --transform."
            )
        if cut_off.any():
            rows.notify(
                f"a limit is at the end of its range in {counted(int(cut_off.sum()), 'row')}, so the error there "
                "comes from the interval's longer side."
            )
        own = np.where(cut_off, np.maximum(upper - estimates, estimates - lower), (upper - lower) / 2)
        with np.errstate(all="ignore"):
            transformed = (transform.forward(upper) - transform.forward(lower)) / 2
            from_slope = own * transform.slope(estimates)
        return own, np.where(cut_off | ~np.isfinite(transformed), from_slope, transformed)


def _cut_off(lower: Floats, upper: Floats, transform: Transform) -> Mask:
    """The intervals that reach the end of the range, and so were cut off there or made without a transform."""
    least, most = transform.bounds if transform.lower is not None else apparent_range(np.r_[lower, upper])
    return (lower <= least) | (upper >= most)


def _smoothed(table: Table, variances: Floats, usable: Mask, source: Integers, sizes: str, area: str) -> Floats:
    """A generalised variance function: for each source, log V on log n, scaled to keep the mean of V."""
    n = table.numbers(sizes)
    table.refuse(n <= 0, sizes, "is not a positive sample size", "Correct it, or empty the estimate.", area=area)
    fitted = np.empty_like(variances)
    for rows in (source == k for k in np.unique(source)):
        used = rows & usable
        if used.sum() < 3:
            advice = "--smooth-variances needs at least 3 rows with a positive variance from each source."
            table.refuse(rows, sizes, "belongs to a source with too few usable variances", advice, area=area)
        log_n = np.log(n) - np.log(n[used]).mean()
        slope = np.polyfit(log_n[used], np.log(variances[used]), 1)[0] if np.ptp(log_n[used]) > 0 else 0.0
        curve = np.exp(slope * log_n)
        fitted[rows] = curve[rows] * variances[used].mean() / curve[used].mean()
    table.notify(f"variances are smoothed on '{sizes}'; {int((~usable).sum()):,} were zero or missing.")
    return fitted
