"""From tables to a saved result: the steps that every family shares."""

from __future__ import annotations

import importlib
import inspect
import platform
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sae_stan
from sae_stan.families.problem import Problem
from sae_stan.progress import Progress
from sae_stan.results import loo
from sae_stan.results.delivery import check_output, deliver
from sae_stan.results.fit import Fit
from sae_stan.results.folder import as_json
from sae_stan.sampler import Attempt, sample_problem
from sae_stan.settings import Settings, new_seed
from sae_stan.tables.inputs import Inputs, conditions


def run_fit(family: str, arguments: Mapping[str, Any], options: Mapping[str, Any]) -> Fit:
    """The body of every `fit_*` function. `arguments` are the family's own, `options` the shared ones."""
    settings = Settings.from_options(options)
    check_output(settings)
    return deliver(fit_family(family, arguments, settings), settings, stacklevel=4)


def prepare_problem(family: str, arguments: Mapping[str, Any], settings: Settings) -> tuple[Problem, Inputs]:
    """Read and check the tables, and run the pilot fit. Every `InputError` is raised by here."""
    inputs = Inputs(settings.reading, settings.where, settings.drop_missing)
    prepare = importlib.import_module(f"sae_stan.families.{family}.prepare").prepare
    problem = prepare(inputs, settings.model, **arguments)
    inputs.check_options_applied()
    return problem, inputs


def family_arguments(family: str, **given: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the keywords of `fit_FAMILY` into the family's own, with their defaults, and the shared options."""
    bound = inspect.signature(getattr(sae_stan, f"fit_{family}")).bind(**given)
    bound.apply_defaults()
    options = bound.arguments.pop("options")
    return dict(bound.arguments), options


def fit_family(
    family: str, arguments: Mapping[str, Any], settings: Settings, *, cores: int | None = None, assess: bool = True
) -> Fit:
    """Fit without saving or warning. Studies pass `assess=False`, and get the estimates and checks alone."""
    seed = new_seed() if settings.seed is None else int(settings.seed)
    progress = Progress(settings.quiet)
    # The matrices are small, and the order of a threaded sum would change the numbers between machines.
    with threadpool_limits(1):
        problem, inputs = prepare_problem(family, arguments, settings)
        notices = inputs.notices
        progress.say(*notices)
        attempt = sample_problem(problem, settings, seed, progress, notices, cores)
        run = _record(problem, attempt, arguments, settings, seed) | {"inputs": inputs.record}
        tables = {}
        if assess:
            with progress.task("Checking the model"):
                assessment = attempt.posterior.assess()
                pointwise = assessment.pointwise
                observations = assessment.pointwise.observations
                tables = {**assessment.tables, "loo": loo.leave_one_out(pointwise)}
                run["loo"] = {name: getattr(observations, name) for name in ("unit", "total", "fingerprint")}
                run["predictive_check"] = loo.predictive_check(pointwise, np.random.default_rng(seed))
            run |= {"measures": assessment.measures, "details": assessment.details}
            notices += assessment.notices
            progress.say(*assessment.notices)
    run["notices"] = notices
    return Fit(attempt.estimates, attempt.parameters, tables, as_json(run), attempt.program, attempt.draws)


def _record(
    problem: Problem, attempt: Attempt, arguments: Mapping[str, Any], settings: Settings, seed: int
) -> dict[str, Any]:
    shared = ("chains", "draws", "warmup", "level", "hpd", "cv_cutoffs", "drop_missing")
    options = {**arguments, **{name: getattr(settings, name) for name in shared}, **asdict(settings.reading)}
    options["where"] = [f"{column}={value}" for column, value in conditions(settings.where)]
    versions = {"sae-stan": sae_stan.__version__, "python": platform.python_version(), "numpy": version("numpy")}
    return {
        "family": problem.model.family,
        "model": problem.model.name,
        "variant": problem.variant,
        "description": problem.model.description,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "options": options,
        "seed": seed,
        "engine": attempt.engine.name,
        "versions": versions | attempt.engine.versions(),
        "sampling": {name: value for name, value in asdict(attempt.sampling).items() if name != "cores"},
        "quantities": [asdict(quantity) for quantity in problem.layout.quantities],
        "scale_parameters": [parameter.name for parameter in attempt.posterior.parameters if parameter.is_scale],
        "converged": not attempt.diagnostics["failures"],
        "diagnostics": attempt.diagnostics,
    }
