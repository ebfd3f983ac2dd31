"""Sample a problem until it passes the convergence checks, or has had its two longer runs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.engines import choose_engine
from sae_stan.engines.base import BuildError, Engine, Sampling
from sae_stan.families.contract import Problem
from sae_stan.fitting.programs import render
from sae_stan.options.fitting import Settings
from sae_stan.progress import Progress
from sae_stan.results import convergence, summary
from sae_stan.results.draws import Draws
from sae_stan.results.posterior import Posterior

_LONGER_RUNS = 2
_STORED_CELLS = 20_000_000  # past this a longer run is thinned, so that memory does not grow


@dataclass(frozen=True)
class Attempt:
    program: str
    engine: Engine
    sampling: Sampling
    posterior: Posterior
    draws: Draws
    estimates: pd.DataFrame  # as yet without flags
    parameters: pd.DataFrame
    diagnostics: dict[str, Any]
    width: int  # numbers held for each draw


def sample_problem(
    problem: Problem, settings: Settings, seed: int, progress: Progress, notices: list[str], cores: int | None = None
) -> Attempt:
    def announce(text: str) -> None:
        notices.append(text)
        progress.say(text)

    program = render(problem.model, problem.variant)
    engine = choose_engine(settings.engine)
    tuning = problem.tuning
    sampling = Sampling(
        chains=int(settings.chains),
        draws=int(settings.draws or tuning.draws),
        warmup=int(settings.warmup or tuning.warmup),
        seed=0,
        thin=tuning.thin,
        target_acceptance=tuning.target_acceptance,
        max_depth=tuning.max_depth,
        dense_metric=tuning.dense_metric,
        start_radius=tuning.start_radius,
        cores=cores,
    )
    run = 0
    while True:
        try:
            attempt = _attempt(
                problem, program, engine, sampling, settings, np.random.default_rng([seed, run]), progress
            )
        except BuildError as error:
            if settings.engine != "auto" or engine.name == "embedded":
                raise
            announce(f"Using the embedded engine instead. {error}")
            engine = choose_engine("embedded")
            continue
        failures = attempt.diagnostics["failures"]
        final = not failures or attempt.posterior.failures or settings.draws or run == _LONGER_RUNS
        if not final and tuning.most_iterations and _iterations_needed(attempt) > tuning.most_iterations:
            announce("The chains mix too slowly for a longer run to help, so none was made. Try a simpler model.")
            final = True
        if final:
            for text in () if failures else convergence.unsteady_sds(attempt.estimates, attempt.draws.estimates):
                announce(text)
            attempt.diagnostics["runs"] = run + 1
            return attempt
        sampling = _more_careful(attempt, keep_warmup=settings.warmup is not None)
        run = run + 1
        del attempt  # frees its draws before the next run
        announce(
            f"{failures[0]} Running again, with {sampling.draws * sampling.thin:,} iterations a chain "
            f"and a target acceptance of {sampling.target_acceptance:g}."
        )


def _attempt(
    problem: Problem,
    program: str,
    engine: Engine,
    sampling: Sampling,
    settings: Settings,
    rng: np.random.Generator,
    progress: Progress,
) -> Attempt:
    sampling = replace(sampling, seed=int(rng.integers(1, 2**31 - 1)))
    samples = engine.sample(program, problem.stan_data, sampling, progress)
    with progress.task("Summarising"):
        posterior = problem.predict(samples.variables, rng)
        layout = problem.layout
        shape = (sampling.chains, sampling.draws)
        values = np.array([parameter.draws for parameter in posterior.parameters], dtype=float)
        draws = Draws(
            keys=layout.keys,
            quantities=layout.names,
            estimates=posterior.estimates.reshape(*shape, *layout.shape),
            parameter_names=[parameter.name for parameter in posterior.parameters],
            parameters=values.T.reshape(*shape, len(values)),
            statistics=samples.statistics,
        )
        intervals = summary.Intervals(settings.level, settings.hpd)
        estimates = summary.estimates_table(draws.estimates, layout, intervals)
        moments = [parameter.moments for parameter in posterior.parameters]
        parameters = summary.parameters_table(draws.parameters, draws.parameter_names, moments, intervals)
    diagnostics = convergence.check_convergence(
        estimates, parameters, samples.statistics, sampling.max_depth, posterior.failures
    )
    width = sum(variable[0].size for variable in samples.variables.values()) + len(estimates)
    return Attempt(program, engine, sampling, posterior, draws, estimates, parameters, diagnostics, width)


def _iterations_needed(attempt: Attempt) -> float:
    sampling = attempt.sampling
    diagnostics = attempt.diagnostics
    least_ess = max(min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"]), 1)
    return sampling.chains * sampling.draws * sampling.thin * convergence.MIN_ESS / least_ess


def _more_careful(attempt: Attempt, keep_warmup: bool) -> Sampling:
    """Smaller steps against divergences, and more iterations against everything else."""
    sampling = attempt.sampling
    diagnostics = attempt.diagnostics
    if convergence.too_divergent(diagnostics["divergences"], diagnostics["transitions"]):
        sampling = replace(sampling, target_acceptance=round(1 - (1 - sampling.target_acceptance) / 5, 4))
    if not keep_warmup:
        sampling = replace(sampling, warmup=2 * sampling.warmup)
    if not convergence.needs_more_draws(diagnostics):
        return sampling
    least_ess = max(min(diagnostics["min_ess_bulk"], diagnostics["min_ess_tail"]), 1)
    factor = min(max(math.ceil(2.5 * convergence.MIN_ESS / least_ess), 2), 5)
    factor = max(factor, math.ceil(4 / sampling.chains))  # the defaults assume four chains
    if sampling.chains * sampling.draws * factor * attempt.width > _STORED_CELLS:
        return replace(sampling, thin=sampling.thin * factor)
    return replace(sampling, draws=sampling.draws * factor)
