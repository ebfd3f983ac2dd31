"""The folder of a batch: what was asked for, and each task as it finishes, so that a run can resume."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock

from sae_stan.errors import InputError, RunError, some
from sae_stan.options.declaring import new_seed
from sae_stan.results.folder import as_json
from sae_stan.results.safe_writing import LEFT_BY_FILE_BROWSERS, STAGING_PREFIX, check_destination, write_whole
from sae_stan.version import __version__

GROUPS_FOLDER = "groups"
_PLAN_FILE = "batch.json"
_FINISHED_FILE = "finished.jsonl"
_LOCK_FILE = ".lock"


class Ledger:
    """Nothing is written, or overwritten, until a first task has finished. With no folder, nothing ever is."""

    def __init__(
        self,
        out: str | os.PathLike[str] | None,
        plan: Mapping[str, Any],
        seed: int | None,
        overwrite: bool,
        stack: ExitStack,
    ) -> None:
        self.folder = None if out is None else Path(out).expanduser().resolve()
        self.finished: dict[str, Any] = {}
        self.seed = new_seed() if seed is None else int(seed)
        self._plan = as_json({**plan, "sae-stan": __version__})
        self._stack = stack
        self._outputs = list[str]()
        self._begun = False
        self._replaces = False
        if self.folder is None:
            return
        if not (self.folder / _PLAN_FILE).is_file():
            if self.folder.is_dir() and self._entries():
                raise InputError(f"{out} holds other files, so it is never replaced. Choose another --out.")
            check_destination(self.folder, overwrite=False)
            return
        self._lock()
        try:
            earlier = json.loads((self.folder / _PLAN_FILE).read_bytes())
            self._outputs = earlier["outputs"]
            earlier_plan = earlier["plan"]
            earlier_seed = int(earlier["seed"])
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{out} is damaged: {_PLAN_FILE} cannot be read. Choose another --out.") from error
        if overwrite:
            self._require_only_ours()
            self._replaces = True
        elif earlier_plan == self._plan and seed in (None, earlier_seed):
            self.seed = earlier_seed
            self._begun = True
            self._read_finished()
        else:
            changed = [name for name, value in self._plan.items() if earlier_plan.get(name) != value] or ["seed"]
            raise InputError(
                f"{out} holds a run that differs in {some(changed)}, so it cannot be resumed. "
                "Pass --overwrite to replace it, or choose another --out."
            )

    def begin(self) -> None:
        if self.folder is None or self._begun:
            return
        if self._replaces:
            for name in self._entries() - {_PLAN_FILE}:
                (shutil.rmtree if (self.folder / name).is_dir() else os.remove)(self.folder / name)
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock()
        self._begun = True
        self._outputs = []
        self._write_plan()

    def record(self, key: str, result: Any) -> None:
        self.finished[key] = result = as_json(result)
        if self.folder is not None:
            self.begin()
            try:
                with (self.folder / _FINISHED_FILE).open("a", encoding="utf-8") as file:
                    file.write("\n" + json.dumps([key, result]))  # a torn line then spoils only itself
            except OSError as error:
                raise RunError(f"Could not write to {self.folder}: {error.strerror}. Finished work is kept.") from error

    def write(self, name: str, content: bytes) -> None:
        """A file made from the finished tasks."""
        if self.folder is not None:
            self.begin()
            if name not in self._outputs:
                self._outputs.append(name)
                self._write_plan()
            write_whole(self.folder / name, content)

    def _write_plan(self) -> None:
        assert self.folder is not None
        record = {"plan": self._plan, "seed": self.seed, "outputs": self._outputs}
        write_whole(self.folder / _PLAN_FILE, json.dumps(record, indent=2).encode())

    def _read_finished(self) -> None:
        assert self.folder is not None
        path = self.folder / _FINISHED_FILE
        for line in path.read_bytes().splitlines() if path.exists() else []:
            try:
                key, result = json.loads(line)
            except (ValueError, TypeError):
                continue  # torn by an interruption: the task runs again
            self.finished[key] = result

    def _entries(self) -> set[str]:
        assert self.folder is not None
        return {entry.name for entry in self.folder.iterdir()} - LEFT_BY_FILE_BROWSERS - {_LOCK_FILE}

    def _require_only_ours(self) -> None:
        assert self.folder is not None
        ours = {_PLAN_FILE, _FINISHED_FILE, GROUPS_FOLDER, *self._outputs}
        foreign = [name for name in self._entries() - ours if not name.startswith(STAGING_PREFIX)]
        if foreign:
            raise InputError(
                f"{self.folder} also holds {some(foreign)}, so it is never replaced. Choose another --out."
            )
        for group in (self.folder / GROUPS_FOLDER).glob("[!.]*"):
            check_destination(group, overwrite=True)

    def _lock(self) -> None:
        assert self.folder is not None
        try:
            self._stack.enter_context(filelock.FileLock(self.folder / _LOCK_FILE, timeout=0))
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing to {self.folder}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(f"Cannot write to {self.folder}: {error.strerror}. Choose another --out.") from error


@contextmanager
def open_ledger(
    out: str | os.PathLike[str] | None, plan: Mapping[str, Any], seed: int | None, overwrite: bool
) -> Iterator[Ledger]:
    """Resume the run in `out` if it has the same plan and seed. With no seed, the earlier one stands."""
    with ExitStack() as stack:
        yield Ledger(out, plan, seed, overwrite, stack)
