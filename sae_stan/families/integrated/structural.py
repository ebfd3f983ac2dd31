"""The prior of the structural model's line (Nandram and Rao, 2024, Section 5.1), and Stan's data for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logit, softmax

from sae_stan.arrays import Floats, blocks
from sae_stan.errors import InputError, counted
from sae_stan.families.integrated.pilot import beta_guide, fit_discounts, fit_effects
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.survey.amounts import Amounts
from sae_stan.survey.domains import area_means
from sae_stan.survey.records import Sample, Survey

_RESAMPLES = 4000
_SEED = 0  # not the run's: the prior must not change with --seed
_FEWEST_AREAS = 3
_SLOPES = 100  # in the pilot's grid
_MISSED_MASS = 0.05


@dataclass(frozen=True)
class Line:
    stan_data: dict[str, Any]
    details: dict[str, Any]
    falling_mass: float  # roughly, the posterior probability of a negative slope

    def failures(self, slope: Floats) -> list[str]:
        """Reversing the slope, coefficients and effects together gives a second peak, which NUTS may never reach."""
        sides = ((self.falling_mass, slope < 0), (1 - self.falling_mass, slope > 0))
        if all(mass < _MISSED_MASS or visited.any() for mass, visited in sides):
            return []
        return [
            "The survey cannot tell whether the non-probability sample rises or falls with it, and the sampler "
            "saw only one of the two. Use --model shift or discount."
        ]


def _line_ranges(samples: Survey[Amounts], nonprob: Sample[Amounts]) -> Floats:
    """Rows for the intercept and the slope: the central 99% of a bootstrap over the areas that have both samples."""
    x = area_means(samples.design, samples.response.modelled)[0]
    y = area_means(replace(nonprob.design, weight=nonprob.design.people), nonprob.response.modelled)[0]
    # Sorted, so that the order of rows changes nothing.
    common = sorted(np.flatnonzero(~np.isnan(x + y)), key=samples.areas.codes.__getitem__)
    x = x[common]
    y = y[common]
    rng = np.random.default_rng(_SEED)
    lines = []
    for block in blocks(_RESAMPLES, len(x)):
        chosen = rng.integers(len(x), size=(block.stop - block.start, len(x)))
        chosen = chosen[np.ptp(x[chosen], axis=1) > 1e-9 * samples.response.modelled.std()]  # one point has no line
        across, up = (values[chosen] - values[chosen].mean(axis=1, keepdims=True) for values in (x, y))
        slope = (across * up).sum(axis=1) / (across**2).sum(axis=1)
        lines.append([y[chosen].mean(axis=1) - slope * x[chosen].mean(axis=1), slope])
    every = np.concatenate(lines, axis=1)
    ranges = np.quantile(every, [0.005, 0.995], axis=1).T if every.size else np.zeros((2, 2))
    if len(x) < _FEWEST_AREAS or np.ptp(ranges[1]) < 1e-9:
        raise InputError(
            f"{samples.sample.source} and {nonprob.source} share {counted(len(x), 'area')}. The structural model "
            f"needs {_FEWEST_AREAS} or more, whose means do not lie on one line. Use --model shift or discount."
        )
    return ranges


def fit_line(samples: Survey[Amounts], nonprob: Sample[Amounts], scaled: Scaled) -> Line:
    """The pilot starts the chains at the higher of the slope's two peaks."""
    ranges = _line_ranges(samples, nonprob)
    standardised = scaled.standardised
    origin = standardised.offset / standardised.scale or 1e-9  # the program divides by it
    intercepts = ranges[0] / standardised.scale
    slopes = ranges[1]
    corners = intercepts[:, None] + (slopes - 1) * origin
    shift_range = np.array([corners.min(), corners.max()])

    step = np.ptp(slopes) / _SLOPES
    grid = slopes[0] + step * (np.arange(_SLOPES) + 0.5)
    log_mass, shifts, shift_sds = _profile(scaled, grid, intercepts + (grid[:, None] - 1) * origin)
    mass = softmax(log_mass)
    best = log_mass.argmax()
    shift = shifts[best]
    slope = grid[best]
    edges = np.sort(1 + (shift - intercepts) / origin)
    shift_place = _place(shift, shift_sds[best], shift_range)
    slope_place = _place(slope, np.sqrt(mass @ (grid - slope) ** 2 + step**2 / 12), np.clip(edges, *slopes))
    centres, scales = zip(shift_place, slope_place, strict=True)

    to_survey = _survey_map(scaled, slope)
    to_survey[0, -1] -= shift
    guide = beta_guide(fit_discounts(scaled, to_survey))
    stan_data = guide | {
        "pilot_centre": np.append(guide["pilot_centre"], centres),
        "pilot_scale": np.append(guide["pilot_scale"], scales),
        "baseline": scaled.baseline,
        "origin": origin,
        "intercept_range": intercepts,
        "slope_range": slopes,
        "shift_range": shift_range,
    }
    details = {"nonprob_intercept_range": ranges[0].tolist(), "nonprob_slope_range": slopes.tolist()}
    return Line(stan_data, details, float(mass[grid < 0].sum()))


def _survey_map(scaled: Scaled, slope: float) -> Floats:
    """The program's `structural_map`, with no shift."""
    to_survey = np.diag(np.append(np.full(len(scaled.baseline), slope), 1.0))
    to_survey[:-1, -1] = (1 - slope) * scaled.baseline
    return to_survey


def _place(estimate: float, sd: float, bounds: Floats) -> tuple[float, float]:
    """The logit of an estimate's place between its bounds, and that logit's SD."""
    width = max(bounds[1] - bounds[0], 1e-9 * sd)
    margin = min(sd / width, 0.5)
    place = np.clip((estimate - bounds[0]) / width, margin, 1 - margin)
    return logit(place), min(sd / (width * place * (1 - place)), 1.0)


def _profile(scaled: Scaled, slopes: Floats, shift_bounds: Floats) -> Floats:
    """At each slope: the rough log posterior, the best shift and its SD, under one common discount."""
    survey = scaled.survey
    nonprob = scaled.nonprob
    discount = fit_discounts(scaled).mean_discount[0]
    ratio = 0.3
    identity = np.eye(len(survey.cross))
    plain = np.insert(identity, -1, 0, axis=1)
    df = len(survey.weight) + len(nonprob.weight) - len(identity)
    rows: list[list[float]] = []
    for slope, bounds in zip(slopes, shift_bounds, strict=True):
        mapped = np.insert(_survey_map(scaled, slope), -1, identity[0], axis=1)  # the shift is one more coefficient
        cross = plain.T @ survey.cross @ plain + discount * mapped.T @ nonprob.cross @ mapped
        totals = survey.totals @ plain + discount * slope * nonprob.totals @ mapped
        for _ in range(5 if rows else 25):
            fit = fit_effects(cross, totals, ratio)
            variance = float(fit.contrast @ fit.cross @ fit.contrast) / df
            ratio = fit.next_ratio(variance)
        root = np.diag(np.linalg.cholesky(fit.cross))
        free = -fit.contrast[-2]
        sd = np.sqrt(variance) / root[-2]
        shift = np.clip(free, *bounds)
        cost = df * np.log(variance) + np.log(fit.ratio * fit.precision).sum() + ((shift - free) / sd) ** 2
        rows.append([-0.5 * cost - np.log(root[:-1]).sum() + np.log(fit.ratio / (1 + fit.ratio) ** 2), shift, sd])
    return np.array(rows).T
