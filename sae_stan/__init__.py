"""Bayesian small area estimation with Stan."""

from sae_stan.errors import ConvergenceWarning, InputError

__version__ = "0.1.0"
__all__ = ["ConvergenceWarning", "InputError"]
