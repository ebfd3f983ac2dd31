"""The few ArviZ calls that we need, behind one face for versions 0.23 and 1.x."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Mapping
from typing import Any


def import_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # 0.23 announces its successor once a day
        try:
            import arviz
        except OSError:
            return _import_with_scratch_cache()
    return arviz


def _import_with_scratch_cache() -> Any:
    """0.23 stamps that day in the cache folder, which fails on a read-only home and when two fits race."""
    before = os.environ.get("XDG_CACHE_HOME")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        try:
            import arviz
        finally:
            del os.environ["XDG_CACHE_HOME"]
            if before is not None:
                os.environ["XDG_CACHE_HOME"] = before
    return arviz


def _is_legacy(arviz: Any) -> bool:
    return str(arviz.__version__).startswith("0.")


def as_inference_data(groups: Mapping[str, Any]) -> Any:
    """An `InferenceData` under ArviZ 0.23, and a `DataTree` under 1.x."""
    arviz = import_arviz()
    if _is_legacy(arviz):
        return arviz.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))
