"""What to try when an area-level fit fails a check, or leaves its response's range."""

from __future__ import annotations

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.families.area.spec import AreaRequest
from sae_stan.results.advice import ADD_A_CURVE, Advice
from sae_stan.results.ranges import Range, apparent_range

_SMOOTH = "Pass --smooth-variances, with a column of sample sizes."
_BY_SIZE = "Areas with large samples differ from the rest. Add the log of each area's size to the formula."
_UNDERSTATED = "If the errors leave out the survey's clusters, work them out again with `sae-stan direct`."


def area_advice(request: AreaRequest, estimates: Floats) -> Advice:
    is_smoothed = request.smooth_variances is not None
    least, most = (0, 100) if request.percent else apparent_range(estimates)
    in_range = _transform_for(estimates, least, most, is_smoothed)
    overstated = _slip_that_overstates(request)
    wrong_variances = f"{overstated} {_UNDERSTATED}" if is_smoothed else _SMOOTH

    if request.transform is None:
        total = _BY_SIZE if is_smoothed else f"The variances may follow the estimates, which biases them. {_SMOOTH}"
        by_level = in_range or wrong_variances
    else:
        total = (
            f"The {request.transform} transform is biased with errors this large. {_without_bias(most, is_smoothed)}"
        )
        by_level = _without_bias(most, is_smoothed)
    return Advice(
        total=total,
        more_varied=_UNDERSTATED if is_smoothed else f"{_SMOOTH} {_UNDERSTATED}",
        less_varied=overstated,
        spread_by_level=by_level,
        spread_by_precision=wrong_variances,
        curve=ADD_A_CURVE,
        range=Range(most, in_range if request.transform is None else "Change the transform to arcsine.")
        if least == 0
        else None,
    )


def _transform_for(estimates: Floats, least: float, most: float, is_smoothed: bool) -> str | None:
    """The one that takes these estimates and keeps to their range."""
    at_an_end = np.isin(estimates, (least, most)).any()
    if least < 0 or (at_an_end and most == np.inf):
        return None
    if most == np.inf:
        return "Pass --transform log."
    smoothing = "" if is_smoothed or not at_an_end else ", and --smooth-variances with a column of sample sizes"
    return f"Pass --transform arcsine{smoothing}."


def _without_bias(most: float, is_smoothed: bool) -> str:
    if np.isfinite(most):
        return "For rates, use `sae-stan fit prevalence`, with each area's effective sample size as its trials."
    return "Fit without the transform" + (
        "." if is_smoothed else ", and pass --smooth-variances if the check still fails."
    )


def _slip_that_overstates(request: AreaRequest) -> str:
    if request.se is not None:
        return f"If '{request.se}' holds margins of error, name it with --moe instead."
    if request.variance is not None:
        return f"If '{request.variance}' holds standard errors, name it with --se instead."
    return "Check the confidence level of the margins or limits."
