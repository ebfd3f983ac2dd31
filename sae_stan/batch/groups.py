"""One model for each group of rows: `fit ... --by COL`."""

from __future__ import annotations

import hashlib
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sae_stan.api.fit import Fit, as_fit, load
from sae_stan.batch.ledger import GROUPS_FOLDER, Ledger, open_ledger
from sae_stan.batch.runner import Failure, Task, Workers, run_tasks, task_seed
from sae_stan.errors import ConvergenceWarning, InputError, RunError, counted, some
from sae_stan.families import find_family
from sae_stan.families.contract import Family
from sae_stan.fitting.pipeline import fit_family
from sae_stan.geography.boundaries import read_boundaries
from sae_stan.options.declaring import Source
from sae_stan.options.fitting import Settings
from sae_stan.options.reading import Reading
from sae_stan.options.survey import Request
from sae_stan.progress import Progress
from sae_stan.report.workbook import workbook
from sae_stan.results.csv_text import csv_bytes
from sae_stan.results.folder import as_json
from sae_stan.results.safe_writing import WORKBOOK_FILE, whole_folder
from sae_stan.survey.poverty_line import with_common_line
from sae_stan.tables.inputs import Inputs, where_texts
from sae_stan.tables.selection import parse_where
from sae_stan.tables.table import Table

CONVERGED = "converged"
NOT_CONVERGED = "not converged"
BAD_INPUT = "bad input"
FAILED = "failed"
_NOT_IN_THE_PLAN = ("seed", "out", "overwrite", "quiet", "save_stan")
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


@dataclass(frozen=True)
class Groups:
    """The result of `fit_by`.

    Attributes:
        estimates: Every fitted group's estimates, with the group in the first column.
        groups: One row a group: its `status`, `seed`, result `folder`, any `message`, and whether its model
            was `adequate`.
    """

    estimates: pd.DataFrame
    groups: pd.DataFrame


@dataclass(frozen=True)
class _Outcome:
    """All that leaves a worker, which need not share a disk with the caller."""

    estimates: pd.DataFrame
    converged: bool
    adequate: bool | None
    message: str
    files: Mapping[str, bytes]


def fit_by(
    family: str, data: Source, *, by: str, jobs: int | None = None, scheduler: str | None = None, **keywords: Any
) -> Groups:
    """Fit one model to each group of rows, such as each indicator, state or year.

    A group that cannot be fitted does not stop the rest: see its row in `groups`. With `out`, each group's result
    folder is kept as it finishes, and the same call resumes an interrupted run.

    Args:
        family: Its name, such as `"unit"` or `"area"`.
        data: As for the family's `fit_*` function.
        by: The column of groups. Other tables are split by it too, if they have it.
        jobs: The number of local processes. By default one a core.
        scheduler: The address of a Dask scheduler, instead of local processes.
        **keywords: Those of the family's `fit_*` function.
    """
    chosen = find_family(family)
    request, settings = chosen.split({"data": data, **keywords})
    chosen.choose_model(request, settings, [])  # a wrong one would fail in every group
    if settings.save_stan is not None:
        raise InputError(f"--save-stan saves one fit. Leave out --by, and choose one group with --where {by}=VALUE.")
    workers = Workers(jobs, scheduler)
    progress = Progress(settings.quiet)
    settings = replace(settings, engine=workers.engine(settings.engine, progress))
    inputs = Inputs(settings.reading, settings.where, settings.drop_missing)
    tables = _split_tables(inputs, request, by, settings.label)
    request = with_common_line(inputs, request)
    if settings.boundaries is not None:  # checked once here, and its hash joins the plan
        read_boundaries(inputs, settings.boundaries, settings.boundary_id or request.area_column())
    plan = {
        name: value for name, value in (request.options() | asdict(settings)).items() if name not in request.tables()
    }
    plan = {name: value for name, value in plan.items() if name not in _NOT_IN_THE_PLAN}
    plan |= {"family": family, "by": by} | {role: record["sha256"] for role, record in inputs.record.items()}
    folders = _folder_names(tables)

    with open_ledger(settings.out, plan, settings.seed, settings.overwrite) as ledger:
        outcomes = _finished_earlier(ledger, folders)
        progress.say(
            *inputs.notices, *([f"Resuming: {counted(len(outcomes), 'group')} done already."] if outcomes else [])
        )
        other_conditions = [text for text in where_texts(settings.where) if not text.startswith(f"{by}=")]
        tasks = []
        for group in (group for group in tables if group not in outcomes):
            where = [*other_conditions, f"{by}={group}"]
            own = replace(settings, seed=task_seed(ledger.seed, group), where=where, quiet=True)
            tasks.append(Task(group, partial(_fit_group, chosen, replace(request, **tables[group]), own)))

        def keep(group: str, outcome: _Outcome | Failure) -> None:
            if isinstance(outcome, _Outcome) and ledger.folder is not None:
                ledger.begin()
                with whole_folder(ledger.folder / folders[group], overwrite=True) as folder:
                    for name, content in outcome.files.items():
                        (folder / name).write_bytes(content)
                ledger.record(group, folders[group])
                outcome = replace(outcome, files={})
            outcomes[group] = outcome

        run_tasks(tasks, workers, progress, keep)
        result = _collect({group: outcomes[group] for group in tables}, folders, ledger)
        ledger.write("estimates.csv", csv_bytes(result.estimates))
        ledger.write("groups.csv", csv_bytes(result.groups))
        if settings.excel:
            ledger.write(WORKBOOK_FILE, workbook({"estimates": result.estimates, "groups": result.groups.astype(str)}))
    unsound = result.groups[result.groups["status"] != CONVERGED]
    if len(unsound):
        listed = some(f"{row.group} ({row.status})" for row in unsound.itertuples())
        warnings.warn(f"Some groups have no sound result: {listed}. See `groups`.", ConvergenceWarning, stacklevel=2)
    return result


def _split_tables(inputs: Inputs, request: Request, by: str, label: str | None) -> dict[str, dict[str, Table]]:
    """Each group's tables, by role. Every file is read once."""
    used = [*request.columns(), by, *filter(None, [label]), *(each.column for each in parse_where(inputs.where))]
    whole = {
        role: inputs.read(role, source, using=used if role == "census" else None)
        for role, source in request.tables().items()
    }
    whole["data"].column(by)
    inputs.check_options_applied()
    parts = {role: table.complete(codes=[by]).split(by, used) for role, table in whole.items() if table.find(by)}
    for role, pieces in parts.items():
        unsampled = {group: piece for group, piece in pieces.items() if group not in parts["data"]}
        if unsampled:
            rows = counted(sum(map(len, unsampled.values())), "row")
            whole[role].notify(
                f"left out {rows} of groups that the data lack, which get no estimate: {some(unsampled)}."
            )
    # A table that lacks a group goes whole, and that group's fit then says what is missing.
    return {
        group: {role: parts.get(role, {}).get(group, table) for role, table in whole.items()} for group in parts["data"]
    }


def _fit_group(family: Family, request: Request, settings: Settings) -> _Outcome:
    fit = as_fit(fit_family(family, request, replace(settings, reading=Reading()), cores=1))
    if settings.out is None:
        return _outcome(fit, {})
    # Record the files as the user named them, so that the report's command repeats this group alone.
    names = {role: table["name"] for role, table in fit.run["inputs"].items() if role in request.tables()}
    fit.run["options"].update(as_json(names | asdict(settings.reading)))
    with tempfile.TemporaryDirectory(prefix="sae-stan-", ignore_cleanup_errors=True) as scratch:
        fit.save(Path(scratch) / "run", report=settings.report, excel=settings.excel)
        return _outcome(fit, {path.name: path.read_bytes() for path in (Path(scratch) / "run").iterdir()})


def _outcome(fit: Fit, files: Mapping[str, bytes]) -> _Outcome:
    message = " ".join([*fit.diagnostics["failures"], *fit.run["notices"]])
    return _Outcome(fit.estimates, fit.converged, fit.adequate, message, files)


def _finished_earlier(ledger: Ledger, folders: Mapping[str, str]) -> dict[str, _Outcome | Failure]:
    outcomes: dict[str, _Outcome | Failure] = {}
    for group in ledger.finished.keys() & folders.keys():
        assert ledger.folder is not None
        try:
            outcomes[group] = _outcome(load(ledger.folder / folders[group]), {})
        except InputError:
            continue  # damaged or removed since: it is fitted again
    return outcomes


def _folder_names(groups: Iterable[str]) -> dict[str, str]:
    """A label is a folder's name only if every file system would keep it safe and distinct."""
    repeats = Counter(group.casefold() for group in groups)
    names = {}
    for group in groups:
        name = re.sub(r"[^A-Za-z0-9_-]", "_", group)[:40]
        if name != group or repeats[group.casefold()] > 1 or _RESERVED_ON_WINDOWS.fullmatch(name):
            name += "-" + hashlib.sha256(group.encode()).hexdigest()[:8]
        names[group] = f"{GROUPS_FOLDER}/{name}"
    return names


def _collect(outcomes: Mapping[str, _Outcome | Failure], folders: Mapping[str, str], ledger: Ledger) -> Groups:
    rows = []
    estimates = {}
    for group, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            status = BAD_INPUT if outcome.is_bad_input else FAILED
            folder = ""
        else:
            status = CONVERGED if outcome.converged else NOT_CONVERGED
            folder = folders[group] if ledger.folder else ""
            estimates[group] = outcome.estimates
        adequate = None if isinstance(outcome, Failure) else outcome.adequate
        rows.append((group, status, task_seed(ledger.seed, group), folder, outcome.message, adequate))
    if not estimates:
        group, status, *_, message, _ = rows[0]
        raise (InputError if status == BAD_INPUT else RunError)(f"No group could be fitted. For {group}: {message}")
    table = pd.concat(estimates, names=["group"]).reset_index(level=0).reset_index(drop=True)
    return Groups(table, pd.DataFrame(rows, columns=["group", "status", "seed", "folder", "message", "adequate"]))
