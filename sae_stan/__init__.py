"""Bayesian small area estimation with Stan.

The names in `__all__` are the public interface. Every submodule is internal, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sae_stan.errors import ConvergenceWarning, InputError, RunError

if TYPE_CHECKING:
    from sae_stan.families.unit.api import fit_unit
    from sae_stan.results.fit import Fit, load

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "Fit", "InputError", "RunError", "fit_unit", "load"]

# Imported on first use, so that `sae-stan --help` loads neither pandas nor scipy.
_HOMES = {"Fit": "results.fit", "fit_unit": "families.unit.api", "load": "results.fit"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sae_stan' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sae_stan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
