"""The few ArviZ calls that we need, behind one face for versions 0.23 and 1.x."""

from __future__ import annotations

import importlib
import os
import tempfile
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sae_stan.arrays import Floats


def import_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # 0.23 announces its successor once a day
        try:
            return importlib.import_module("arviz")
        except OSError:
            return _import_with_scratch_cache()


def _import_with_scratch_cache() -> Any:
    """0.23 stamps that day in the cache folder, which fails on a read-only home and when two fits race."""
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        try:
            return importlib.import_module("arviz")
        finally:
            del os.environ["XDG_CACHE_HOME"]
            if before is not None:
                os.environ["XDG_CACHE_HOME"] = before


def _is_legacy(arviz: Any) -> bool:
    return str(arviz.__version__).startswith("0.")


def as_inference_data(groups: Mapping[str, Any]) -> Any:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x."""
    arviz = import_arviz()
    if _is_legacy(arviz):
        return arviz.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))


def leave_one_out_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed log weights (draw, observation) that take each observation out, and Pareto k."""
    draws, count = log_likelihood.shape
    weights = np.full((draws, count), -np.log(draws))
    pareto_k = np.zeros(count)
    # Where the density barely depends on the draw there is nothing to smooth, and no tail to fit.
    varies = np.ptp(log_likelihood, axis=0) > 1e-8
    tail = np.partition(log_likelihood, min(5, draws - 1), axis=0)
    smoothable = varies & (tail[:5].min(axis=0) < tail[min(5, draws - 1)]) & (draws >= 40)
    pareto_k[varies & ~smoothable] = np.inf
    if smoothable.any():
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # a high k is reported beside the comparison
            weights[:, smoothable], pareto_k[smoothable] = _psis(log_likelihood[:, smoothable])
    return weights, np.where(np.isnan(pareto_k), np.inf, pareto_k)


def _psis(log_likelihood: Floats) -> tuple[Floats, Floats]:
    arviz = import_arviz()
    if _is_legacy(arviz):
        weights, pareto_k = arviz.psislw(-log_likelihood.T)
        return weights.T, pareto_k
    import xarray

    values = xarray.Dataset({"y": (("chain", "draw", "observation"), log_likelihood[None])})
    tree = xarray.DataTree.from_dict({"posterior": values, "log_likelihood": values})
    result = arviz.loo(tree, pointwise=True, reff=1.0)
    return result.log_weights.transpose("chain", "draw", "observation").values[0], result.pareto_k.values
