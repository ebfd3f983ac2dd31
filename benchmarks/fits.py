"""One fit at default settings, measured in a process of its own."""

from __future__ import annotations

import pickle
import resource
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measure import cost_of, cpu_seconds
from sae_stan.families import FAMILIES
from sae_stan.fitting.pipeline import fit_family
from sae_stan.options.fitting import Settings


@dataclass(frozen=True)
class Job:
    family: str
    model: str
    keywords: dict[str, Any]


@dataclass(frozen=True)
class Run:
    cpu: float
    megabytes: float
    least_ess: float  # bulk, over the area estimates and the scale parameters
    estimates: pd.DataFrame
    converged: bool = True


def run_job(job: Job, engine: str, seed: int) -> Run:
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch, "exchange")
        exchange.write_bytes(pickle.dumps((job, engine, seed)))
        cost = cost_of([sys.executable, "-m", "benchmarks.fits", exchange], Path(__file__).parents[1])
        return Run(megabytes=cost.megabytes, **pickle.loads(exchange.read_bytes()))


def warm_up(job: Job, engine: str) -> None:
    """Import what the fit needs, and under CmdStan compile its program."""
    settings = Settings(model=job.model, engine=engine, seed=0, quiet=True, chains=1, draws=10, warmup=10)
    fit_family(FAMILIES[job.family], FAMILIES[job.family].request(**job.keywords), settings, assess=False)


def _measure(job: Job, engine: str, seed: int) -> dict[str, Any]:
    """From the tables to checked summaries, with any longer run that the checks call for."""
    warm_up(job, engine)
    settings = Settings(model=job.model, engine=engine)
    everyone = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    request = FAMILIES[job.family].request(**job.keywords)
    start = cpu_seconds(*everyone)
    fit = fit_family(FAMILIES[job.family], request, replace(settings, seed=seed, quiet=True), assess=False)
    cpu = cpu_seconds(*everyone) - start
    scales = fit.parameters[fit.parameters["parameter"].isin(fit.run["scale_parameters"])]
    least_ess = float(pd.concat([fit.estimates, scales])["ess_bulk"].min())
    return {"cpu": cpu, "least_ess": least_ess, "estimates": fit.estimates, "converged": fit.converged}


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_bytes(pickle.dumps(_measure(*pickle.loads(path.read_bytes()))))
