"""The trusted figures that a benchmark must meet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TypeAlias

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, some, suggestion
from sae_stan.options.declaring import Source
from sae_stan.publish.regions import Regions, locate_periods, time_column
from sae_stan.results.layout import Quantity
from sae_stan.results.result import Result
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.table import Table

Target: TypeAlias = "float | Mapping[str, float] | Source"
_QUANTITY = "quantity"
_ROUNDING = 0.005  # how far from 1 published shares may add up


def read_targets(
    inputs: Inputs, target: Target, run: Result, names: Sequence[str], regions: Regions, region: str | None
) -> Floats:
    """(row of a region, quantity), for the quantities in `names`; NaN where there is no target."""
    stated = _stated(target, names)
    if stated is None:
        return _from_table(inputs.read("target", target), run, names, regions, region)
    if len(regions.names) > 1:
        raise InputError(f"With --region, --target is a file with one row a region: columns '{region}' and 'target'.")
    unknown = [name for name in stated if name not in names]
    if unknown:
        raise InputError(
            f"--target names '{unknown[0]}'.{suggestion(unknown[0], names)} Choose from {some(names, 12)}."
        )
    if not np.isfinite(list(stated.values())).all():
        raise InputError(f"--target must be a finite number, not {target}.")
    return _in_every_period(np.array([[stated.get(name, np.nan) for name in names]]), regions, inputs.notices)


def checked_targets(targets: Floats, quantity: Quantity, notices: list[str]) -> Floats:
    """`targets` has one column, or one for each of a set of shares, which are then made to add up to 1."""
    lower, upper = quantity.bounds
    outside = (targets <= lower) | (targets >= upper)
    if outside.any():
        allowed = f"above {lower:g}" if quantity.upper is None else f"strictly between {lower:g} and {upper:g}"
        hint = "; divide per cents by 100" if upper == 1 else ""
        raise InputError(f"The target {some(targets[outside])} is out of range. It must be {allowed}{hint}.")
    if targets.shape[1] == 1:
        return targets
    totals = np.nansum(targets, axis=1)
    complete = ~np.isnan(targets).any(axis=1)
    # Where some categories have no target, something must be left for them.
    wrong = np.where(complete, np.abs(totals - 1) > _ROUNDING, totals >= 1)
    if wrong.any():
        raise InputError(f"The target shares add up to {totals[wrong][0]:g}. All the shares together must make 1.")
    if (complete & (np.abs(totals - 1) > 1e-9)).any():
        notices.append("The target shares were rescaled to add up to 1.")
    return targets / np.where(complete, totals, 1)[:, None]


def _in_every_period(targets: Floats, regions: Regions, notices: list[str]) -> Floats:
    if regions.periods is not None:
        notices.append("The target names no period, so every period was moved to the same figure.")
    return np.repeat(targets, regions.keys.period_count, axis=0)


def _stated(target: Target, names: Sequence[str]) -> dict[str, float] | None:
    """The figures of `0.2` or `a=0.2,b=0.8`; None for a table."""
    if isinstance(target, Mapping):
        return {str(name): float(value) for name, value in target.items()}
    if not isinstance(target, str | Real) or (isinstance(target, str) and Path(target).is_file()):
        return None
    try:
        if "=" in str(target):
            pairs = (text.rpartition("=") for text in str(target).split(","))
            return {name.strip(): float(value) for name, _, value in pairs}
        value = float(str(target))
    except ValueError:
        return None
    return {_only(names): value}


def _only(names: Sequence[str]) -> str:
    if len(names) > 1:
        raise InputError(
            f"One figure cannot be the target of {len(names)} shares or quantities. Name each, as in "
            f"--target {names[0]}=0.4,{names[1]}=0.3, or as a column of the target file; or choose one "
            "with --quantity."
        )
    return names[0]


def _from_table(table: Table, run: Result, names: Sequence[str], regions: Regions, region: str | None) -> Floats:
    time = time_column(run, table)
    keys = [column for column in (region, time) if column]
    if _names_quantities(table, run):
        table = _rows_for(table, names)
        keys.append(_QUANTITY)
        columns = dict.fromkeys(table.codes(_QUANTITY), _figure_column(table, keys, "mean"))
    else:
        columns = _columns_by_quantity(table, keys, names)
    table = table.complete(numbers=columns.values(), codes=keys)
    if keys:
        require_one_row_each(table, keys, "Keep one." if region else "Name their column of regions with --region.")
    elif len(table) > 1:
        raise InputError(
            f"{table.name} has {len(table):,} rows of targets. Name their column of regions with --region."
        )

    position = regions.names.locate(table, region) if region else np.zeros(len(table), dtype=int)
    period = locate_periods(regions.periods, table, time) if time and regions.periods else np.zeros_like(position)
    targets = np.full((len(regions.names), regions.keys.period_count if time else 1, len(names)), np.nan)
    for name, column in columns.items():
        rows = (period >= 0) & ((table.codes(_QUANTITY) == name).to_numpy() if _QUANTITY in keys else True)
        targets[position[rows], period[rows], names.index(name)] = table.numbers(column)[rows]

    given = ~np.isnan(targets).all(axis=2)
    lacking = (given < given.any(axis=0)).any(axis=1)
    if lacking.any():
        raise InputError(
            f"{table.name} has no target for {regions.names.named(lacking)}{' in some periods' if time else ''}."
        )
    if not time:
        return _in_every_period(targets[:, 0], regions, table.notices)
    if not given.all():
        table.notify(f"with no target, these periods stay as they are: {some(np.array(regions.periods)[~given[0]])}.")
    return targets.reshape(-1, len(names))


def _names_quantities(table: Table, run: Result) -> bool:
    """Whether the table has a row for each quantity, as estimates.csv does."""
    return bool(table.find(_QUANTITY)) and bool(table.codes(_QUANTITY).isin(run.layout.names).any())


def _rows_for(table: Table, names: Sequence[str]) -> Table:
    wanted = table.codes(_QUANTITY).isin(names).to_numpy()
    if not wanted.any():
        raise InputError(
            f"{table.name}: column '{_QUANTITY}' has no row for {some(names)}, which is to be benchmarked."
        )
    return table.subset(wanted)


def _columns_by_quantity(table: Table, keys: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Of several quantities, each has a column of its own name. A column `target` could be for any of them."""
    named = {name: name for name in names if table.find(name)}
    if len(names) > 1 and named and ("target" in names or not table.find("target")):
        return named
    return {_only(names): _figure_column(table, keys, names[0])}


def _figure_column(table: Table, keys: Sequence[str], own_name: str) -> str:
    """The column `target`; or else that of the figure's own name, `estimate` as `direct` writes it, or the only one."""
    found = [column for column in map(table.find, dict.fromkeys(["target", own_name, "estimate"])) if column]
    if len(found) > 1:
        table.notify(f"the targets are in column '{found[0]}', and '{found[1]}' is not used.")
    others = [name for name in table.columns if name not in map(table.find, keys)]
    return found[0] if found else others[0] if len(others) == 1 else "target"
