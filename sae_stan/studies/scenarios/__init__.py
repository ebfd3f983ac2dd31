"""Each family has a module of its name, with its simulators by the name of their scenario. Each must pickle.

Those of `CALIBRATION` draw from the model itself, and those of `STRESS` make data that the default does not fit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from sae_stan.arrays import Floats
from sae_stan.studies.study import Trial, region_of


def area_codes(areas: int) -> np.ndarray:
    return np.arange(1, areas + 1).astype(str)


def skewed(rng: Generator, shape: int | tuple[int, ...]) -> Floats:
    """Lognormal values like incomes, with mean 0 and SD 1."""
    return (rng.lognormal(0, 0.9, shape) - np.exp(0.405)) / np.sqrt(np.expm1(0.81) * np.exp(0.81))


def regional_effects(rng: Generator, areas: int, sd: float) -> Floats:
    """Each area's effect, which it shares with the rest of its region."""
    region = region_of(areas)
    return rng.normal(0, sd, region[-1] + 1)[region]


def untold(simulate: Callable[[Generator], Trial], options: tuple[str, ...], rng: Generator) -> Trial:
    """The same kind of data, for a fit that lacks these options."""
    trial = simulate(rng)
    return replace(trial, arguments={name: value for name, value in trial.arguments.items() if name not in options})
