"""Bayesian small area estimation with Stan.

The names in `__all__` are the public interface. Every submodule is internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sae_stan.errors import ConvergenceWarning, InputError, RunError

if TYPE_CHECKING:
    from sae_stan.batch.groups import fit_by
    from sae_stan.families.area.api import fit_area
    from sae_stan.families.categorical.api import fit_categorical
    from sae_stan.families.integrated.api import fit_integrated
    from sae_stan.families.unit.api import fit_unit
    from sae_stan.publish.aggregation import aggregate
    from sae_stan.publish.benchmarking import benchmark
    from sae_stan.publish.comparison import compare
    from sae_stan.publish.ranking import rank
    from sae_stan.reproduction.run import reproduce
    from sae_stan.results.fit import Fit, load
    from sae_stan.studies.simulation import simulate
    from sae_stan.surveys.api import direct

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "RunError",
    "aggregate",
    "benchmark",
    "compare",
    "direct",
    "fit_area",
    "fit_by",
    "fit_categorical",
    "fit_integrated",
    "fit_unit",
    "load",
    "rank",
    "reproduce",
    "simulate",
]

# Imported on first use, so that `sae-stan --help` loads neither pandas nor scipy.
_HOMES = {
    "Fit": "results.fit",
    "aggregate": "publish.aggregation",
    "benchmark": "publish.benchmarking",
    "compare": "publish.comparison",
    "direct": "surveys.api",
    "fit_area": "families.area.api",
    "fit_by": "batch.groups",
    "fit_categorical": "families.categorical.api",
    "fit_integrated": "families.integrated.api",
    "fit_unit": "families.unit.api",
    "load": "results.fit",
    "rank": "publish.ranking",
    "reproduce": "reproduction.run",
    "simulate": "studies.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sae_stan' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sae_stan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
