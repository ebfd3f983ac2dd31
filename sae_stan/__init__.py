"""Bayesian small area estimation with Stan.

The names in `__all__` are the public interface. Every submodule is internal, and may change.
"""

from typing import TYPE_CHECKING, Any

from sae_stan.errors import ConvergenceWarning, InputError, RunError
from sae_stan.families import FAMILIES as _FAMILIES
from sae_stan.version import __version__ as __version__

if TYPE_CHECKING:
    from sae_stan.api.direct import direct
    from sae_stan.api.fit import Fit, load
    from sae_stan.api.fits import *  # noqa: F403
    from sae_stan.api.publication import aggregate, benchmark, compare, rank
    from sae_stan.batch.groups import fit_by
    from sae_stan.reproduction.run import reproduce
    from sae_stan.studies.simulation import simulate

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "RunError",
    "aggregate",
    "benchmark",
    "compare",
    "direct",
    "fit_by",
    "load",
    "rank",
    "reproduce",
    "simulate",
]
__all__ += [f"fit_{family}" for family in _FAMILIES]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `sae-stan --help` loads neither pandas nor scipy."""
    if name not in __all__:
        raise AttributeError(f"module 'sae_stan' has no attribute '{name}'")
    home: Any
    match name:
        case "Fit" | "load":
            import sae_stan.api.fit as home
        case "aggregate" | "benchmark" | "compare" | "rank":
            import sae_stan.api.publication as home
        case "direct":
            import sae_stan.api.direct as home
        case "fit_by":
            import sae_stan.batch.groups as home
        case "simulate":
            import sae_stan.studies.simulation as home
        case "reproduce":
            import sae_stan.reproduction.run as home
        case _:
            import sae_stan.api.fits as home
    return getattr(home, name)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
