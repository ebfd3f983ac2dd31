"""The prior of the structural model's line (Nandram and Rao, 2024, Section 5.1), and Stan's data for it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import logit

from sae_stan.arrays import Floats, blocks
from sae_stan.errors import InputError, counted
from sae_stan.families.integrated.pilot import beta_guide, fit_discounts, fit_effects
from sae_stan.families.integrated.samples import Sample, Samples
from sae_stan.families.integrated.scaled import Scaled
from sae_stan.families.survey import hajek_means

_RESAMPLES = 4000
_SEED = 0  # not the run's: the prior must not change with --seed
_FEWEST_AREAS = 3


def line_ranges(samples: Samples, nonprob: Sample) -> Floats:
    """Rows for the intercept and the slope: the central 99% of a bootstrap over the areas that have both samples."""
    survey, areas = samples.survey, len(samples.areas)
    x = hajek_means(survey.response, survey.weight, survey.area, areas)[0]
    y = hajek_means(nonprob.response, np.ones(len(nonprob.response)), nonprob.area, areas)[0]
    common = np.flatnonzero(~np.isnan(x + y))
    common = sorted(common, key=samples.areas.codes.__getitem__)  # so that the order of rows changes nothing
    x, y, rng = x[common], y[common], np.random.default_rng(_SEED)
    lines = []
    for block in blocks(_RESAMPLES, len(x)):
        chosen = rng.integers(len(x), size=(block.stop - block.start, len(x)))
        chosen = chosen[np.ptp(x[chosen], axis=1) > 1e-9 * survey.response.std()]  # one point has no line
        across, up = (values[chosen] - values[chosen].mean(axis=1, keepdims=True) for values in (x, y))
        slope = (across * up).sum(axis=1) / (across**2).sum(axis=1)
        lines.append([y[chosen].mean(axis=1) - slope * x[chosen].mean(axis=1), slope])
    every = np.concatenate(lines, axis=1)
    ranges = np.quantile(every, [0.005, 0.995], axis=1).T if every.size else np.zeros((2, 2))
    if len(x) < _FEWEST_AREAS or np.ptp(ranges[1]) < 1e-9:
        raise InputError(
            f"{survey.table.name} and {nonprob.table.name} share {counted(len(x), 'area')}. The structural model "
            f"needs {_FEWEST_AREAS} or more, whose means do not lie on one line. Use --model shift or discount."
        )
    return ranges


def structural_data(scaled: Scaled, ranges: Floats) -> dict[str, Any]:
    standardised = scaled.standardised
    origin = standardised.offset / standardised.scale or 1e-9  # the program divides by it
    intercepts, slopes = ranges[0] / standardised.scale, ranges[1]
    corners = intercepts[:, None] + (slopes - 1) * origin
    least, width = corners.min(), np.ptp(corners)

    shift, slope = _rough_line(scaled)
    slope = float(np.clip(slope, *slopes))
    shift_sd = np.sqrt(1 / scaled.survey.weight.sum() + 1 / len(scaled.nonprob.weight))
    margin = min(shift_sd / width, 0.25)
    place = np.clip((shift - least) / width, margin, 1 - margin)
    to_survey = np.diag(np.append(np.full(len(scaled.baseline), slope), 1.0))
    to_survey[:-1, -1] = (1 - slope) * scaled.baseline
    to_survey[0, -1] -= least + place * width
    guide = beta_guide(fit_discounts(scaled, to_survey))
    return guide | {
        "pilot_centre": np.append(guide["pilot_centre"], logit(place)),
        "pilot_scale": np.append(guide["pilot_scale"], min(shift_sd / (width * place * (1 - place)), 1.5)),
        "baseline": scaled.baseline,
        "origin": origin,
        "intercept_range": intercepts,
        "slope_range": slopes,
        "shift_range": np.array([least, least + width]),
    }


def _rough_line(scaled: Scaled) -> tuple[float, float]:
    """Regress the non-probability sample on the survey's fitted values, leaning to a slope of 1."""
    survey, nonprob = scaled.survey, scaled.nonprob
    fit = fit_effects(survey.cross, survey.totals, 0.3)
    baseline = nonprob.values[:, :-1] @ scaled.baseline
    gap = nonprob.values @ fit.contrast - fit.effects[nonprob.area]
    fitted = baseline + nonprob.values[:, -1] - gap
    centred = fitted - fitted.mean()
    excess = centred @ gap / (centred @ centred + 1)
    return float(gap.mean() - excess * fitted.mean()), float(1 + excess)
