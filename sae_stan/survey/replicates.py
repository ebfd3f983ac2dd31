"""Variances of domain means from replicate weights."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from sae_stan.arrays import Floats
from sae_stan.errors import InputError, counted, some
from sae_stan.options.commands import DirectOptions
from sae_stan.survey.domains import Domains
from sae_stan.tables.areas import require_one_row_each
from sae_stan.tables.table import Table

# Replicate weights that average less than this, beside weights many times larger, are factors.
_LARGEST_FACTOR = 2.0
_MANY_TIMES = 2.5


def replicate_variance(table: Table, domains: Domains, design: DirectOptions, listed: Table | None) -> Floats:
    """sum(c (replicate estimate - centre)^2), over the replicates that give the domain some weight."""
    weight = design.weight
    columns = _replicate_columns(table, str(design.replicates), weight)
    multipliers = _read_multipliers(listed, table, columns) if listed else _multipliers(design, len(columns))
    departures = np.empty((len(columns), domains.count))  # from the full sample's estimate
    mean_weight = 0.0
    for index, column in enumerate(columns):
        weights = _replicate_weights(table, column, domains)
        total = domains.sums(weights)
        departures[index] = domains.sums(weights * domains.residual) / np.where(total != 0, total, np.nan)
        mean_weight += weights.mean() / len(columns)
    if mean_weight < _LARGEST_FACTOR and domains.weight.mean() > _MANY_TIMES * mean_weight:
        raise InputError(
            f"{table.name}: the replicate columns average {mean_weight:.3g} and '{weight}' {domains.weight.mean():.3g},"
            f" so they look like factors and not weights. Multiply each by '{weight}'."
        )
    table.notify(f"using {counted(len(columns), 'replicate weight')}, '{columns[0]}' to '{columns[-1]}'.")

    counts = ~np.isnan(departures) & (multipliers > 0)[:, None]
    departures[~counts] = 0
    if design.centre == "replicates":
        departures -= counts * departures.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
    return np.where(counts.any(axis=0), multipliers @ departures**2, np.nan)


def _replicate_columns(table: Table, prefix: str, weight: str) -> list[str]:
    """The prefix and a number, as in `rep1` or `PWGTP_80`. A column such as `reported` is no replicate."""
    pattern = re.compile(re.escape(prefix.strip()) + r"[ _.]?[0-9]+", re.IGNORECASE)
    main = table.key(weight)
    columns = [table.key(name) for name in table.names if pattern.fullmatch(name) and name != main]
    if len(columns) < 2:
        raise InputError(
            f"{table.name}: --replicates needs at least two columns named '{prefix}' and a number, such as {prefix}1 "
            f"and {prefix}2, and finds {some(columns) or 'none'}. Its columns are {some(table.columns, 12)}."
        )
    return columns


def _replicate_weights(table: Table, column: str, domains: Domains) -> Floats:
    """Zero and negative weights are allowed: the American Community Survey has both."""
    alone = replace(table, frame=table.frame[[column]])  # or the table would keep a parsed copy of every replicate
    weights = alone.readable_numbers(column)[domains.row]
    if np.isnan(weights).any():
        alone.numbers(column)  # names any cell that is not a number
        empty = np.zeros(len(table), dtype=bool)
        empty[domains.row] = np.isnan(weights)
        alone.refuse(empty, column, "has no value", "A row that a replicate leaves out has the weight 0.", quote=False)
    return weights


def _multipliers(design: DirectOptions, count: int) -> Floats:
    by_method = {
        "brr": 1 / count,
        "fay": 1 / (count * (1 - (design.rho or 0)) ** 2),
        "jk1": (count - 1) / count,
        "sdr": 4 / count,
        "bootstrap": 1 / (count - 1),
    }
    return np.full(count, by_method[str(design.method)])


def _read_multipliers(listed: Table, table: Table, columns: list[str]) -> Floats:
    """Joined by the name of each replicate's column, never by position."""
    require_one_row_each(listed, ["replicate"], "Keep one.")
    values = listed.numbers("multiplier")
    listed.refuse(~(values >= 0), "multiplier", "is negative or empty", "Give (k - 1) / k for a stratum of k clusters.")
    by_column = {
        table.find(str(name)) or name: value for name, value in zip(listed.codes("replicate"), values, strict=True)
    }
    lacking = [name for name in columns if name not in by_column]
    if lacking:
        raise InputError(
            f"{listed.name} has no multiplier for {some(lacking)}. Give one row for each replicate column."
        )
    extra = [name for name in by_column if name not in columns]
    if extra:
        raise InputError(f"{listed.name} names replicates that {table.name} lacks: {some(extra)}. Make the two agree.")
    return np.array([by_column[name] for name in columns])
