"""Bring a result of an earlier format up to the current one, as it is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sae_stan.results.result import Result

_COMBINES = {"geometric_mean": "logs", "percentile": "never"}


def from_version_1(result: Result) -> Result:
    """Version 1 had no model checks, and showed a moment that does not exist only as an empty cell."""
    run = result.run
    options = run["options"]
    additions = {
        "adequate": None,
        "response": (options.get("formula") or "").partition("~")[0].strip() or "share",
        "quantities": [
            each | {"combines": _COMBINES.get(each["kind"], "mean"), "best_flag": "publish"}
            for each in run["quantities"]
        ],
        "moments": {
            f"no_{name}": np.flatnonzero(~np.isfinite(result.column(name))).tolist() for name in ("mean", "sd")
        },
        "basis": _basis(run["family"], options),
    }
    return replace(result, run={**run, **additions})


def _basis(family: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """What `compare` needs to be alike. The options tell the choices, but the values behind them were not kept."""
    choices: dict[str, dict[str, Any]] = {
        "unit": {"weights": options.get("weight") is not None},
        "integrated": {"weights": True},
        "area": {"transform": options.get("transform"), "variances": options.get("smooth_variances") is not None},
    }
    return {name: {"choice": choice, "signature": None} for name, choice in choices.get(family, {}).items()}
