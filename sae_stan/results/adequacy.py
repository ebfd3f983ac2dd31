"""The model checks, and their verdict in plain words. The thresholds stand here alone.

A check fails only on a departure that is both significant and large enough to matter, so that a big sample
does not fail on a trifle. Together they fail fewer than 1 in 20 fits to data from the model.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc, chdtr, ndtr, ndtri

from sae_stan.arrays import Floats, Integers
from sae_stan.results.advice import Advice
from sae_stan.results.posterior import FailedCheck, Mismatch, Total
from sae_stan.results.predictions import Predictions

TOTAL = "total"
PREDICTION = "prediction"
POPULATION = "population"
_COLUMNS = ["check", "quantity", "passed", "statistic", "message"]
_TOTAL_FALSE_ALARMS = 0.02  # shared among the quantities
_PREDICTION_FALSE_ALARMS = 0.005  # for each of its tests, shared among the variables
_POPULATION_FALSE_ALARMS = 0.005  # shared among the columns
_MATERIAL_GAP = 0.25  # of a typical posterior SD
_NOMINAL_MISSES = 0.05
_MATERIAL_MISSES = 0.10
_MATERIAL_VARIANCE = 0.5  # of the errors, as a share of what the model expects
_MATERIAL_BEND = 0.25  # in predictive SDs
_VARYING_SPREAD = 0.15  # as a share of the mean. Below it, spreads differ by little but their Monte Carlo error.
_FEWEST_FOR_TREND = 15
_MOST_NAMED = 3
_TREND = (-1, 0, 1)
_BEND = (0.5, -1, 0.5)

_Fault = tuple[str, str]  # a finding, and its remedy


def mean_residual(quantity: str, residuals: Floats, weights: Floats, groups: Integers | None = None) -> Total:
    """The total check from each observation less its fitted value. `groups` number those that share an error."""
    shares = weights / weights.sum()
    gap = float(shares @ residuals)
    contributions = shares * (residuals - gap)
    if groups is not None:
        contributions = np.bincount(np.unique(groups, return_inverse=True)[1], contributions)
    count = len(contributions)
    return Total(quantity, gap, float(np.sqrt(contributions @ contributions * count / max(count - 1, 1))))


def widest_gap(totals: Sequence[Total]) -> Total:
    """The most significant of several, with its standard error raised to allow for the choice."""
    widest = max(totals, key=lambda total: abs(total.gap) / (total.standard_error or np.inf))
    allowance = ndtri(_TOTAL_FALSE_ALARMS / 2 / len(totals)) / ndtri(_TOTAL_FALSE_ALARMS / 2)
    return replace(widest, standard_error=widest.standard_error * allowance)


def check_model(
    totals: Sequence[Total],
    predictions: Sequence[Predictions],
    estimates: pd.DataFrame,
    advice: Advice,
    mismatches: Sequence[Mismatch] = (),
    faults: Sequence[FailedCheck] = (),
) -> pd.DataFrame:
    """The rows of checks.csv."""
    quantities = list(estimates["quantity"].unique())
    rows = [_check_total(total, estimates, _TOTAL_FALSE_ALARMS / len(totals), advice) for total in totals]
    for each in predictions:
        quantity = each.variable if each.variable in quantities else quantities[0]
        rows.append(
            (PREDICTION, quantity, *_check_predictions(each, _PREDICTION_FALSE_ALARMS / len(predictions), advice))
        )
    if mismatches:
        rows.append(_check_population(mismatches, estimates))
    rows += [(fault.check, quantities[0], False, fault.statistic, fault.message) for fault in faults]
    types = {"check": str, "quantity": str, "passed": bool, "statistic": float, "message": str}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(types)


def excused(mismatches: Sequence[Mismatch], estimates: pd.DataFrame) -> list[str]:
    """What would have failed the check `population`, if the sample had to be like its population."""
    faults = _population_faults(mismatches, estimates)
    return [_check_population(mismatches, estimates)[-1]] if faults and faults[0][0].excuse else []


def failures(checks: pd.DataFrame | None) -> list[str]:
    return [] if checks is None else list(checks["message"][~checks["passed"]])


def verdict(checks: pd.DataFrame | None) -> str:
    if checks is None:
        return "This result was made before there were model checks. Fit again to have them."
    if checks["passed"].all():
        has_total = checks["statistic"][checks["check"] == TOTAL].notna().any()
        level = "it matches the sample's overall level, and " if has_total else ""
        return f"The model passed its checks: {level}it predicts left-out data well."
    return " ".join(["The model does not suit these data, so do not trust its intervals.", *failures(checks)])


def _typical_sd(estimates: pd.DataFrame, quantity: str) -> float:
    rows = estimates[estimates["quantity"] == quantity]
    sampled = rows[rows["n"].fillna(0) > 0]
    rows = sampled if len(sampled) else rows
    return float(rows["sd"].fillna((rows["upper"] - rows["lower"]) / 4).median())


def _population_faults(mismatches: Sequence[Mismatch], estimates: pd.DataFrame) -> list[tuple[Mismatch, str, float]]:
    """Each with the quantity that it moves most, and that move in typical SDs. The largest come first."""
    faults = []
    for each in mismatches:
        if each.chance < _POPULATION_FALSE_ALARMS / len(mismatches):
            in_sds = {name: abs(move) / (_typical_sd(estimates, name) or np.inf) for name, move in each.moves.items()}
            faults.append((each, *max(in_sds.items(), key=lambda item: item[1])))
    return sorted((fault for fault in faults if fault[2] > _MATERIAL_GAP), key=lambda fault: -fault[2])


def _check_population(mismatches: Sequence[Mismatch], estimates: pd.DataFrame) -> tuple[str, str, bool, float, str]:
    faults = _population_faults(mismatches, estimates)
    if not faults:
        widest = min(mismatches, key=lambda each: each.chance)
        message = (
            "No covariate differs between the sample and the population both beyond chance and by enough to matter. "
            f"The widest gap is in {widest.column}, at {abs(widest.statistic):.1f} standard errors."
        )
        return POPULATION, next(iter(widest.moves)), True, widest.statistic, message
    findings = [
        f"The mean of {each.column} is {each.in_population:.4g} in the population but {each.in_sample:.4g} in the "
        f"sample ({abs(each.statistic):.1f} standard errors apart), which moves the estimates of {quantity} by "
        f"{_figure(each.moves[quantity], '+')}, or {in_sds:.1f} times a typical area's SD."
        for each, quantity, in_sds in faults[:_MOST_NAMED]
    ]
    worst, quantity, _ = faults[0]
    advice = worst.excuse or "If the population is right and the weights fall short, pass --trust-population."
    message = " ".join([*findings, "Check that both tables have the same year, units and definitions.", advice])
    return POPULATION, quantity, worst.excuse is not None, worst.statistic, message


def _check_total(
    total: Total, estimates: pd.DataFrame, false_alarms: float, advice: Advice
) -> tuple[str, str, bool, float, str]:
    if total.is_forced:
        message = f"Not tested for {total.quantity}: this fit matches the sample's overall level whatever the data."
        return TOTAL, total.quantity, True, np.nan, message
    typical_sd = _typical_sd(estimates, total.quantity)
    statistic = total.gap / total.standard_error if total.standard_error > 0 else 0.0
    significant = 2 * ndtr(-abs(statistic)) < false_alarms
    passed = not (significant and abs(total.gap) > _MATERIAL_GAP * typical_sd)
    message = (
        f"Over the whole sample, the model's values of {total.quantity} lie {_figure(abs(total.gap))} "
        f"{'below' if total.gap > 0 else 'above'} the data that they came from. That is {abs(statistic):.1f} standard "
        f"errors, and a typical area's SD is {_figure(typical_sd)}."
    )
    return TOTAL, total.quantity, passed, statistic, message if passed else f"{message} {total.advice or advice.total}"


def _check_predictions(predictions: Predictions, false_alarms: float, advice: Advice) -> tuple[bool, float, str]:
    missed = np.abs(predictions.position - 0.5) > (1 - _NOMINAL_MISSES) / 2
    coverage = 1 - float(np.average(missed, weights=predictions.weight))
    faults = list(_spread_faults(predictions, missed, false_alarms, advice))
    if predictions.vary and len(missed) >= _FEWEST_FOR_TREND:
        faults += _trend_faults(predictions, missed, false_alarms, advice)
    if predictions.spread.std() > _VARYING_SPREAD * predictions.spread.mean() and len(missed) >= _FEWEST_FOR_TREND:
        faults += _precision_faults(predictions, missed, false_alarms, advice)
    message = (
        f"With each observation left out in turn, 95% predictive intervals hold {coverage:.0%} of the "
        f"{len(missed):,} values of {predictions.variable}."
    )
    findings = [finding for finding, _ in faults]
    remedies = dict.fromkeys(remedy for _, remedy in faults)
    return not faults, coverage, " ".join([message, *findings, *remedies])


def _spread_faults(
    predictions: Predictions, missed: np.ndarray, false_alarms: float, advice: Advice
) -> Iterator[_Fault]:
    shares = predictions.weight / predictions.weight.sum()
    effective = 1 / (shares @ shares)
    misses = float(shares @ missed)
    chance_of_as_many = bdtrc(round(misses * effective) - 1, round(effective), _NOMINAL_MISSES)
    scores = np.maximum(np.abs(predictions.score), np.abs(predictions.beyond))
    variance = float(shares @ scores**2)
    if misses > _MATERIAL_MISSES and chance_of_as_many < false_alarms:
        worst = float(np.quantile(np.abs(predictions.observed - predictions.centre), 0.95))
        expected = float(ndtri(0.975) * np.median(predictions.spread))
        yield (
            f"The data vary more than the model expects: 1 error in 20 passes {_figure(worst)}, "
            f"where {_figure(expected)} was expected.",
            advice.more_varied,
        )
    elif variance < _MATERIAL_VARIANCE and chdtr(effective, effective * variance) < false_alarms:
        expected = float(np.median(predictions.spread))
        yield (
            f"The data vary less than the model expects: by about {_figure(np.sqrt(variance) * expected)}, "
            f"where {_figure(expected)} was expected.",
            advice.less_varied,
        )


class _Thirds:
    """The observations in three groups, by the order of some value."""

    def __init__(self, predictions: Predictions, order_by: Floats, false_alarms: float) -> None:
        self._predictions = predictions
        self._false_alarms = false_alarms
        self._third = np.empty(len(order_by), dtype=int)
        self._third[np.argsort(order_by, kind="stable")] = 3 * np.arange(len(order_by)) // len(order_by)
        self._shares = predictions.weight / np.bincount(self._third, predictions.weight)[self._third]

    def means(self, values: np.ndarray) -> Floats:
        return np.bincount(self._third, self._shares * values).astype(float)

    def differ(self, values: np.ndarray, contrast: Sequence[float], variance: float) -> bool:
        multipliers = np.array(contrast)[self._third] * self._shares
        error = self._predictions.standard_error(multipliers, values - self.means(values)[self._third], variance)
        return bool(2 * ndtr(-abs(multipliers @ values) / error) < self._false_alarms)

    def uneven_coverage(self, missed: np.ndarray) -> Floats | None:
        """Each third's coverage, if the spread of the errors has a trend that matters."""
        # The size of a score has variance 1 - 2 / pi, and tells of the spread far sooner than rare misses do.
        has_trend = self.differ(np.abs(self._predictions.score), _TREND, 1 - 2 / np.pi)
        return 1 - self.means(missed) if has_trend and self.means(missed).max() > _MATERIAL_MISSES else None


def _trend_faults(
    predictions: Predictions, missed: np.ndarray, false_alarms: float, advice: Advice
) -> Iterator[_Fault]:
    thirds = _Thirds(predictions, predictions.centre, false_alarms)
    coverage = thirds.uneven_coverage(missed)
    if coverage is not None:
        yield (
            f"They hold {coverage[0]:.0%} where the prediction is low and {coverage[2]:.0%} where it is high, so "
            "the spread changes with the level in a way that the model lacks.",
            advice.spread_by_level,
        )
    score = predictions.score
    bent = thirds.differ(score, _TREND, 1.0) or thirds.differ(score, _BEND, 1.0)
    if bent and np.ptp(thirds.means(score)) > 2 * _MATERIAL_BEND:
        errors = ", ".join(_figure(error, "+") for error in thirds.means(predictions.observed - predictions.centre))
        yield (
            f"For low, middling and high predictions the data differ from them by {errors}, so a curve is missing.",
            advice.curve,
        )


def _precision_faults(
    predictions: Predictions, missed: np.ndarray, false_alarms: float, advice: Advice
) -> Iterator[_Fault]:
    coverage = _Thirds(predictions, predictions.spread, false_alarms).uneven_coverage(missed)
    if coverage is not None:
        yield (
            f"They hold {coverage[0]:.0%} of the values that are taken as most precise and {coverage[2]:.0%} of the "
            "least precise, so the sampling variances are wrong.",
            advice.spread_by_precision,
        )


def _figure(value: float, sign: str = "") -> str:
    return format(value, f"{sign},.0f" if abs(value) >= 1000 else f"{sign}.3g")
