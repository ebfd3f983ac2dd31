"""Simulated data with a known truth, for the area family's part in the studies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from sae_stan.arrays import Floats
from sae_stan.studies.scenarios import area_codes, regional_effects, skewed
from sae_stan.studies.scenarios.space_time import MODELS_OF_SPACE_AND_TIME
from sae_stan.studies.study import Trial

_AREAS = 60


def _horseshoe(rng: Generator, areas: int = 60) -> Trial:
    codes = np.tile(area_codes(areas), 2)

    def horseshoe(tau: float, count: int) -> np.ndarray:
        return tau * rng.standard_cauchy(count) * rng.standard_normal(count)

    truth = 0.25 + horseshoe(0.02, areas)
    se = np.concatenate([rng.uniform(0.015, 0.035, areas), rng.uniform(0.007, 0.015, areas)])
    estimate = rng.normal(np.tile(truth, 2) + horseshoe(0.005, 2 * areas), se)
    data = pd.DataFrame({"area": codes, "source": np.repeat(["a", "b"], areas), "estimate": estimate, "se": se})
    given = {"data": data, "formula": "estimate ~ 1", "area": "area", "source": "source", "se": "se"}
    return Trial(given, pd.DataFrame({"mean": truth}, area_codes(areas)), "horseshoe")


def _direct(truth: Floats, columns: dict[str, Any], **options: Any) -> Trial:
    codes = area_codes(len(truth))
    data = pd.DataFrame(columns)
    arguments = {"data": data.assign(area=np.resize(codes, len(data))), "formula": "estimate ~ 1", "area": "area"}
    return Trial(arguments | {"se": "se"} | options, pd.DataFrame({"mean": truth}, codes))


def _two_sources(rng: Generator, truth: Floats, departures: Floats) -> Trial:
    """A rough source and a precise one. `departures` is (source, area)."""
    se = np.concatenate([rng.uniform(0.015, 0.035, _AREAS), rng.uniform(0.007, 0.015, _AREAS)])
    columns = {
        "source": np.repeat(["a", "b"], _AREAS),
        "estimate": rng.normal((truth + departures).ravel(), se),
        "se": se,
    }
    return _direct(truth, columns, source="source")


def _fay_herriot(rng: Generator) -> Trial:
    truth = rng.normal(10, 1, _AREAS)
    se = rng.uniform(0.5, 1.5, _AREAS)
    return replace(_direct(truth, {"estimate": rng.normal(truth, se), "se": se}), model="normal")


def _robust(rng: Generator) -> Trial:
    sigma = np.array([[0.02], [0.02], [0.005]])
    effects = rng.normal(0, np.hypot(sigma, 0.003 * rng.standard_cauchy((3, _AREAS))))
    return replace(_two_sources(rng, 0.25 + effects[0], effects[1:]), model="robust")


def _skewed_areas(rng: Generator) -> Trial:
    truth = 10 + skewed(rng, _AREAS)
    se = rng.uniform(0.5, 1.5, _AREAS)
    return _direct(truth, {"estimate": rng.normal(truth, se), "se": se})


def _regions_differ(rng: Generator) -> Trial:
    truth = rng.normal(10, 0.3, _AREAS) + regional_effects(rng, _AREAS, 0.7)
    se = rng.uniform(0.5, 1.5, _AREAS)
    return _direct(truth, {"estimate": rng.normal(truth, se), "se": se})


def _noisy_variances(rng: Generator, **options: Any) -> Trial:
    """Each mean and its standard error come from 2 to 10 units of a skewed response."""
    truth = rng.normal(10, 0.4, _AREAS)
    n = rng.integers(2, 11, _AREAS)
    units = np.where(np.arange(10) < n[:, None], truth[:, None] + skewed(rng, (_AREAS, 10)), np.nan)
    se = np.nanstd(units, axis=1, ddof=1) / np.sqrt(n)
    return _direct(truth, {"estimate": np.nanmean(units, axis=1), "se": se, "n": n}, **options)


def _rare_rates(rng: Generator, **options: Any) -> Trial:
    """About a fifth of the direct rates are zero."""
    truth = expit(rng.normal(-3, 0.6, _AREAS))
    n = rng.integers(15, 60, _AREAS)
    rate = rng.binomial(n, truth) / n
    columns = {"estimate": rate, "se": np.sqrt(rate * (1 - rate) / (n - 1)), "n": n}
    return _direct(truth, columns, smooth_variances="n", **options)


def _noisy_source(rng: Generator) -> Trial:
    return _two_sources(rng, rng.normal(0.25, 0.05, _AREAS), rng.normal(0, [[0.005], [0.1]], (2, _AREAS)))


def _biased_source(rng: Generator) -> Trial:
    return _two_sources(rng, rng.normal(0.25, 0.05, _AREAS), np.repeat([[0], [0.04]], _AREAS, axis=1))


STRESS: dict[str, Callable[[Generator], Trial]] = {
    "area: skewed areas": _skewed_areas,
    "area: regions differ": _regions_differ,
    "area: noisy variances": _noisy_variances,
    "area: noisy variances, smoothed": partial(_noisy_variances, smooth_variances="n"),
    "area: rare rates, smoothed": _rare_rates,
    "area: rare rates, arcsine": partial(_rare_rates, transform="arcsine"),
    "area: one noisy source": _noisy_source,
    "area: one biased source": _biased_source,
}
CALIBRATION = {
    "area": _horseshoe,
    "area, one source": _fay_herriot,
    "area, robust": _robust,
    **MODELS_OF_SPACE_AND_TIME,
}
