"""Run a simulation study: `sae-stan simulate`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.batch.ledger import open_ledger
from sae_stan.batch.runner import Failure, Task, Workers, run_tasks, task_seed
from sae_stan.errors import InputError, RunError, counted
from sae_stan.options.declaring import require_whole
from sae_stan.options.fitting import Settings
from sae_stan.progress import Progress
from sae_stan.results.csv_text import csv_bytes
from sae_stan.studies import STUDIES, errors, families, measures, poverty, sampling, sources
from sae_stan.studies.study import Replicate, Score, Study

_DESIGNS: dict[str, Callable[..., Study]] = dict(
    zip(
        STUDIES,
        (errors.design, sources.design, sampling.design, families.calibration, families.stress, poverty.design),
        strict=True,
    )
)


def simulate(
    study: str,
    *,
    replicates: int | None = None,
    full: bool = False,
    only: str | None = None,
    seed: int | None = None,
    engine: str = "embedded",
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    **design: Any,
) -> dict[str, pd.DataFrame]:
    """Fit many simulated data sets, and score the estimates against their truth.

    Args:
        study: `"errors"`, `"sources"`, `"sampling"`, `"calibration"`, `"stress"` or `"poverty"`.
        replicates: Data sets for each scenario, instead of the design's own number.
        full: Run the paper's whole design instead of a reduced one.
        only: Run just the scenarios whose name holds this text, or any of several with | between them.
        seed: Fixes every number, wherever the fits run.
        engine: `"embedded"`, `"cmdstan"` or `"auto"`.
        jobs: The number of local processes. By default one a core.
        scheduler: The address of a Dask scheduler, instead of local processes.
        out: A folder for the tables. It keeps finished fits, and the same call resumes from them.
        overwrite: Start again, in place of an earlier study in `out`.
        quiet: Print no progress or notices.
        **design: For `"sampling"`, the population and its samples; for `"sources"`, `models`. See docs/studies.md.

    Returns:
        The tables by name: `summary`, `replicates` and, by study, `areas` or `ratios`.
    """
    if study not in STUDIES:
        raise InputError(f"There is no study '{study}'. Choose from {', '.join(STUDIES)}.")
    Settings(engine=engine, seed=seed)  # checks them
    require_whole("--replicates", replicates, 1, 1_000_000)
    workers = Workers(jobs, scheduler)
    progress = Progress(quiet)
    make_design = _DESIGNS[study]
    inspect.signature(make_design).bind(full, **design)
    plan: Study = make_design(full, **design)
    scenarios = [name for name in plan.scenarios if any(text in name for text in (only or "").split("|"))]
    if not scenarios:
        raise InputError(f"No scenario of '{study}' has '{only}' in its name. They are: {'; '.join(plan.scenarios)}.")
    count = replicates or (plan.full_replicates if full else plan.replicates)
    engine = workers.engine(engine)
    notices = [*plan.notices, *_reduction(plan, count, full)]
    wanted = {f"{scenario}/{k}": (scenario, k) for k in range(1, count + 1) for scenario in scenarios}

    with open_ledger(out, {"study": study, "engine": engine, **plan.plan}, seed, overwrite) as ledger:
        tasks = [
            Task(key, partial(_run, plan.scenarios[scenario], task_seed(ledger.seed, key), engine, plan.keeps_areas))
            for key, (scenario, _) in wanted.items()
            if key not in ledger.finished
        ]
        resumed = [f"Resuming: {len(wanted) - len(tasks):,} done already."] if len(tasks) < len(wanted) else []
        progress.say(f"Study '{study}': {counted(len(wanted), 'data set')}, seed {ledger.seed}.", *notices, *resumed)
        failures: dict[str, Failure] = {}

        def keep(key: str, result: list[Score] | Failure) -> None:
            if isinstance(result, Failure):
                failures[key] = result
            else:
                ledger.record(key, result)

        run_tasks(tasks, workers, progress, keep)
        scores = [(*wanted[key], score) for key in wanted for score in ledger.finished.get(key, [])]
        if failures:
            key, failure = min(failures.items())
            kept = " The rest are kept, and the same command tries these again." if out and scores else ""
            raise RunError(f"{counted(len(failures), 'data set')} failed; {key}: {failure.message}{kept}")
        if all("refused" in score for *_, score in scores):
            raise InputError(f"No simulated sample could be fitted: {scores[0][2]['refused']}")
        each = measures.replicates_table(scores)
        tables = {"summary": measures.summary_table(each), "replicates": each, **plan.more_tables(each)}
        if plan.keeps_areas:
            tables["areas"] = measures.areas_table(scores)
        for name, table in tables.items():
            ledger.write(f"{name}.csv", csv_bytes(table))
        ledger.write("notices.txt", "".join(f"{notice}\n" for notice in notices).encode())
    return tables


def _reduction(plan: Study, count: int, full: bool) -> list[str]:
    cuts = [f"{count} of {plan.full_replicates} replicates"] if count < plan.full_replicates else []
    cuts += [plan.reduction] if plan.reduction and not full else []
    return [f"This is a reduced design: {'; '.join(cuts)}. --full runs all of it."] if cuts else []


def _run(scenario: Callable[[Replicate], list[Score]], seed: int, engine: str, keeps_areas: bool) -> list[Score]:
    scores = scenario(Replicate(np.random.default_rng(seed), engine))
    for score in scores:
        if "measures" in score and not keeps_areas:  # 100,000 fits must fit in one ledger
            score.update(areas=[], measures={name: values.mean() for name, values in score["measures"].items()})
    return scores
