"""The trusted figures that a benchmark must meet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, some, suggestion
from sae_stan.publish.regions import Regions
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.inputs import Inputs, Source
from sae_stan.tables.table import Table

Target: TypeAlias = "float | Mapping[str, float] | Source"


def read_targets(inputs: Inputs, target: Target, names: Sequence[str], regions: Regions, region: str | None) -> Floats:
    """(region, quantity), for the quantities in `names`; NaN for one that has no target."""
    stated = _stated(target, names)
    if stated is None:
        return _from_table(inputs.read("target", target), names, regions, region)
    if len(regions.names) > 1:
        raise InputError(f"With --region, --target is a file with one row a region: columns '{region}' and 'target'.")
    unknown = [name for name in stated if name not in names]
    if unknown:
        raise InputError(
            f"--target names '{unknown[0]}'.{suggestion(unknown[0], names)} Choose from {some(names, 12)}."
        )
    if not np.isfinite(list(stated.values())).all():
        raise InputError(f"--target must be a finite number, not {target}.")
    return np.array([[stated.get(name, np.nan) for name in names]])


def _stated(target: Target, names: Sequence[str]) -> dict[str, float] | None:
    """The figures of `0.2` or `a=0.2,b=0.8`; None for a table."""
    if isinstance(target, Mapping):
        return {str(name): float(value) for name, value in target.items()}
    if not isinstance(target, str | Real) or (isinstance(target, str) and Path(target).is_file()):
        return None
    try:
        if "=" in str(target):
            pairs = (part.rpartition("=") for part in str(target).split(","))
            return {name.strip(): float(value) for name, _, value in pairs}
        value = float(str(target))
    except ValueError:
        return None
    return {_only(names): value}


def _only(names: Sequence[str]) -> str:
    if len(names) > 1:
        raise InputError(
            f"One figure cannot be the target of {len(names)} shares. Name each, as in --target {names[0]}=0.4,"
            f"{names[1]}=0.3, or as a column of the target file; or choose one with --quantity."
        )
    return names[0]


def _from_table(table: Table, names: Sequence[str], regions: Regions, region: str | None) -> Floats:
    columns = {name: name for name in names if table.find(name)}
    if not columns:
        others = [name for name in table.columns if region is None or name != table.find(region)]
        columns = {_only(names): others[0] if len(others) == 1 else "target"}
    table = table.complete(numbers=columns.values(), codes=[region] if region else [])
    if region:
        require_one_row_each(table, [region], "Keep one.")
        position = regions.names.locate(table, region)
        lacking = np.setdiff1d(np.arange(len(regions.names)), position)
        if len(lacking):
            raise InputError(f"{table.name} has no target for {regions.names.named(lacking)}.")
    elif len(table) == 1:
        position = np.zeros(1, dtype=int)
    else:
        raise InputError(
            f"{table.name} has {len(table):,} rows of targets. Name their column of regions with --region."
        )
    targets = np.full((len(regions.names), len(names)), np.nan)
    for name, column in columns.items():
        targets[position, names.index(name)] = table.numbers(column)
    return targets
