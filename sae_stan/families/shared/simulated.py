"""What the families' simulators share."""

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats, Integers


def area_codes(areas: int) -> np.ndarray:
    return np.arange(1, areas + 1).astype(str)


def skewed(rng: Generator, shape: int | tuple[int, ...]) -> Floats:
    """Lognormal values like incomes, with mean 0 and SD 1."""
    return (rng.lognormal(0, 0.9, shape) - np.exp(0.405)) / np.sqrt(np.expm1(0.81) * np.exp(0.81))


def region_of(areas: int) -> Integers:
    """The studies' regions: runs of about eight areas, and at least two regions."""
    return np.arange(areas) * max(areas // 8, 2) // areas


def regional_effects(rng: Generator, areas: int, sd: float) -> Floats:
    """Each area's effect, which it shares with the rest of its region."""
    region = region_of(areas)
    return rng.normal(0, sd, region[-1] + 1)[region]
