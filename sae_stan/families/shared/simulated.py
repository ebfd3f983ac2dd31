"""What the families' simulators share."""

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats


def area_codes(areas: int) -> np.ndarray:
    return np.arange(1, areas + 1).astype(str)


def skewed(rng: Generator, shape: int | tuple[int, ...]) -> Floats:
    """Lognormal values like incomes, with mean 0 and SD 1."""
    return (rng.lognormal(0, 0.9, shape) - np.exp(0.405)) / np.sqrt(np.expm1(0.81) * np.exp(0.81))
