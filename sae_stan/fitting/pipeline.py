"""From tables to a result: the steps that every family shares."""

from __future__ import annotations

import platform
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sae_stan.families.contract import Family, Problem
from sae_stan.fitting.sampler import Attempt, sample_problem
from sae_stan.fitting.stan_folder import StanRun
from sae_stan.geography.boundaries import Boundaries, read_boundaries
from sae_stan.geography.outlines import OUTLINES_FILE
from sae_stan.geography.projection import draw_outlines
from sae_stan.options.declaring import declared, new_seed
from sae_stan.options.fitting import Settings
from sae_stan.options.survey import PublishedOptions, Request
from sae_stan.progress import Progress
from sae_stan.results import adequacy, loo, summary
from sae_stan.results.advice import Advice
from sae_stan.results.bias_regression import agreement
from sae_stan.results.changes import change_tables
from sae_stan.results.folder import as_json
from sae_stan.results.posterior import Assessment
from sae_stan.results.predictions import left_out_predictions
from sae_stan.results.ranges import range_notices
from sae_stan.results.result import Result, layout_record
from sae_stan.survey.counts import CountTable, read_counts
from sae_stan.survey.published import DirectEstimates, read_published
from sae_stan.survey.records import Survey, read_records
from sae_stan.tables.inputs import Inputs, where_texts
from sae_stan.tables.labels import area_labels
from sae_stan.version import __version__


@dataclass(frozen=True)
class Prepared:
    problem: Problem
    inputs: Inputs
    attachments: dict[str, bytes]  # the outlines, so that the result has its maps without the boundary file


def prepare_problem(family: Family, request: Request, settings: Settings) -> Prepared:
    """Read and check the tables, and run the pilot fit. Every `InputError` of the tables is raised by here."""
    inputs = Inputs(settings.reading, settings.where, settings.drop_missing)
    model = family.choose_model(request, settings, inputs.notices)
    boundaries = None
    if settings.boundaries is not None:
        boundaries = read_boundaries(inputs, settings.boundaries, settings.boundary_id or request.area_column())
    survey = read_survey(inputs, request, boundaries)
    problem = family.prepare(survey, model, request)
    keys = problem.layout.keys
    if settings.label is not None:
        labels = area_labels(inputs, settings.label, request.area_column(), keys.areas)
        problem = replace(problem, layout=replace(problem.layout, keys=replace(keys, labels=labels)))
    inputs.check_options_applied()
    attachments = {OUTLINES_FILE: draw_outlines(boundaries.of(keys.areas)).to_bytes()} if boundaries else {}
    return Prepared(problem, inputs, attachments)


def read_survey(
    inputs: Inputs, request: Request, boundaries: Boundaries | None
) -> DirectEstimates | CountTable | Survey:
    if isinstance(request, PublishedOptions):
        return read_published(inputs, request, boundaries)
    return read_counts(inputs, request) if "counts" in request.options() else read_records(inputs, request)


def fit_family(
    family: Family, request: Request, settings: Settings, *, cores: int | None = None, assess: bool = True
) -> Result:
    """Fit without saving or warning. With `assess=False` there are the estimates and their convergence alone."""
    return fit_and_keep_run(family, request, settings, cores=cores, assess=assess)[0]


def fit_and_keep_run(
    family: Family, request: Request, settings: Settings, *, cores: int | None = None, assess: bool = True
) -> tuple[Result, StanRun]:
    seed = new_seed() if settings.seed is None else int(settings.seed)
    progress = Progress(settings.quiet)
    # The matrices are small, and the order of a threaded sum would change the numbers between machines.
    with threadpool_limits(1):
        prepared = prepare_problem(family, request, settings)
        problem = prepared.problem
        notices = prepared.inputs.notices
        progress.say(*notices)
        attempt = sample_problem(problem, settings, seed, progress, notices, cores)
        if attempt.posterior.failures and problem.more_exact is not None:
            notices.append(f"{attempt.posterior.failures[0]} Running again, with a closer approximation.")
            progress.say(notices[-1])
            del attempt  # frees its draws before the next run
            problem = replace(problem.more_exact(), layout=problem.layout)
            attempt = sample_problem(problem, settings, seed, progress, notices, cores)
        run = _record(problem, attempt, request, settings, seed) | {"inputs": prepared.inputs.record}
        out_of_range = range_notices(attempt.estimates, run)
        progress.say(*out_of_range)
        notices += out_of_range
        tables: dict[str, pd.DataFrame] = {}
        if assess:
            with progress.task("Checking the model"):
                assessment = attempt.posterior.assess()
                tables, findings = _check_model(
                    assessment, attempt.estimates, problem.advice, np.random.default_rng(seed)
                )
                intervals = summary.Intervals(settings.level, settings.hpd)
                tables |= change_tables(attempt.draws.estimates, problem.layout, intervals)
            run |= findings
            remarks = [*assessment.notices, *adequacy.excused(assessment.mismatches, attempt.estimates)]
            progress.say(*remarks)
            notices += [*remarks, *adequacy.failures(tables["checks"])]
    record = as_json(run | {"notices": notices})
    estimates = summary.with_flags(attempt.estimates, record)
    result = Result(estimates, attempt.parameters, tables, record, attempt.program, attempt.draws, prepared.attachments)
    return result, StanRun(problem, attempt.sampling)


def _check_model(
    assessment: Assessment, estimates: pd.DataFrame, advice: Advice, rng: np.random.Generator
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables, and the entries of run.json, that need the data at hand."""
    pointwise = assessment.pointwise
    densities, log_weights = loo.leave_one_out(pointwise)
    predictions = left_out_predictions(pointwise, log_weights, rng)
    checks = adequacy.check_model(
        assessment.totals, predictions, estimates, advice, assessment.mismatches, assessment.faults
    )
    findings = {
        "adequate": bool(checks["passed"].all()),
        "loo": {name: getattr(pointwise.observations, name) for name in ("unit", "total", "fingerprint")},
        "tied_observations": pointwise.observations.tied,
        "basis": {name: asdict(basis) for name, basis in assessment.basis.items()},
        "predictive_check": loo.predictive_check(pointwise, predictions),
        "agreement": [row for row in map(agreement, predictions) if row],
        "measures": assessment.measures,
        "details": assessment.details,
    }
    return {**assessment.tables, "loo": densities, "checks": checks}, findings


def _record(problem: Problem, attempt: Attempt, request: Request, settings: Settings, seed: int) -> dict[str, Any]:
    recorded = [member.name for member in fields(settings) if getattr(declared(member), "recorded", False)]
    options = request.options() | {name: getattr(settings, name) for name in recorded} | asdict(settings.reading)
    options["where"] = where_texts(settings.where)
    versions = {"sae-stan": __version__, "python": platform.python_version(), "numpy": np.__version__}
    return {
        "family": problem.model.family,
        "model": problem.model.name,
        "variant": problem.variant,
        "description": problem.model.description,
        "response": problem.response,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "options": options,
        "seed": seed,
        "engine": attempt.engine.name,
        "versions": versions | attempt.engine.versions(),
        "sampling": {name: value for name, value in asdict(attempt.sampling).items() if name != "cores"},
        **layout_record(problem.layout),
        "range": problem.advice.range and asdict(problem.advice.range),
        "scale_parameters": [parameter.name for parameter in attempt.posterior.parameters if parameter.is_scale],
        "converged": not attempt.diagnostics["failures"],
        "adequate": None,
        "diagnostics": attempt.diagnostics,
    }
