"""How a sample was drawn: its weights, strata, clusters and finite population corrections."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask, group_sums
from sae_stan.errors import InputError, some
from sae_stan.options.commands import DirectOptions
from sae_stan.options.declaring import name_list
from sae_stan.options.survey import RecordOptions
from sae_stan.tables.table import Table

_ALL_TAKEN = 1 - 1e-7  # a sampling fraction above this is 1, rounded
LONELY_IN_A_FIT = "adjust"

Namer = Callable[[Mask], str]  # puts the chosen groups into words


@dataclass(frozen=True)
class Strata:
    """The first stage, as `direct` sees it. A unit is a cluster or, with none, a person."""

    of_row: Integers
    cluster: Integers | None  # of each row, numbered within strata alone, so that one may span areas
    drawn: Floats  # the units of each stratum, with those that enter no estimate


@dataclass(frozen=True)
class Design:
    """For a fit. Each array has an entry for each row of the sample."""

    area: Integers  # the position among all areas
    areas: int
    people: Floats  # that the row counts
    weight: Floats  # of each of them
    cluster: Integers | None = None  # numbered in the order of their areas
    strata: Strata | None = None
    correlation: float = 0.0  # within clusters, for a model that gives them no effects; see `effective.py`

    def take(self, rows: Integers) -> Design:
        def of(values: Integers | None) -> Integers | None:
            return None if values is None else values[rows]

        strata = self.strata and Strata(self.strata.of_row[rows], of(self.strata.cluster), self.strata.drawn)
        each = {name: getattr(self, name)[rows] for name in ("area", "people", "weight")}
        return replace(self, cluster=of(self.cluster), strata=strata, **each)

    def totals(self, values: Floats) -> Floats:
        """Over each area's rows."""
        return group_sums(values, self.area, self.areas)

    def largest(self, values: Floats) -> Floats:
        """In each area, of values that are positive."""
        largest = np.zeros(self.areas)
        np.maximum.at(largest, self.area, values)
        return largest

    @cached_property
    def count(self) -> Floats:
        """The people sampled in each area."""
        return self.totals(self.people)

    @property
    def is_even(self) -> bool:
        return bool(np.ptp(self.weight) == 0)

    @property
    def cluster_area(self) -> Integers:
        assert self.cluster is not None
        return _first_values(self.area, self.cluster)

    def kish_weights(self) -> Floats:
        """w = W sum(W) / sum(W^2) within each area, so that its people add up to Kish's effective sample size."""
        relative = self.weight / self.largest(self.weight)[self.area]  # so that equal weights give exactly 1
        total, squares = (self.totals(self.people * relative**power)[self.area] for power in (1, 2))
        return relative * (total / squares)

    def effective_weights(self) -> Floats:
        """w / (1 + (b - 1) rho), where b = sum(a cluster's w)^2 / sum(w^2) is the size of an area's typical cluster."""
        weight = self.kish_weights()
        if not self.correlation:
            return weight
        return weight / self.totals(self.people * weight * self.covariance_with_mean())[self.area]

    def covariance_with_mean(self) -> Floats:
        """Of each person's value and their area's weighted mean, over that value's variance: 1 / n at its simplest."""
        weight = self.kish_weights()
        of_cluster = weight if self.cluster is None else np.bincount(self.cluster, self.people * weight)[self.cluster]
        return (weight + self.correlation * (of_cluster - weight)) / self.totals(self.people * weight)[self.area]

    def is_counted(self, sizes: Floats) -> Mask:
        """The areas whose sample is their whole population."""
        return np.isclose(self.count, sizes, rtol=1e-12)

    def seen_weights(self, sizes: Floats) -> Floats:
        """How many of a finite population's N people each respondent's own outcome stands for.

        An area's value is the model's mean over all N, plus sum(w (y - fitted)) / N, plus the noise of N - sum(w)
        unseen people. Letting each respondent count once would count a favoured group twice. An area that was counted
        whole has favoured nobody.
        """
        return np.where(self.is_counted(sizes)[self.area], 1, self.kish_weights())


def kish_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def first_stage_only(table: Table, options: RecordOptions, can_join: bool) -> RecordOptions:
    """`--cluster A,B` names two stages, as in `direct`. Where scripts rely on it, it `can_join` them into one code."""
    if options.cluster is None or len(table.keys_of(options.cluster)) == 1:
        return options
    first, *others = name_list(options.cluster)
    if can_join and options.strata is None:
        table.notify(
            f"the columns '{options.cluster}' together name a cluster. If they are two stages, as in `direct`, the "
            f"intervals are too short: pass --cluster {first}. If '{first}' holds strata, name it with --strata."
        )
        return options
    table.notify(
        f"the clusters are those of '{first}'. A fit takes only the first stage, so {some(others)} is not used."
    )
    return replace(options, cluster=first)


def read_design(
    table: Table, area: Integers, areas: int, people: Floats, options: RecordOptions, whole: Table
) -> Design:
    """`whole` has every row of the data, before --where and --drop-missing."""
    weight = np.ones(len(table)) if options.weight is None else table.weights(options.weight)
    strata = _read_strata(table, whole, people, options) if options.strata else None
    if options.cluster is None:
        return Design(area, areas, people, weight, strata=strata)
    cluster, _ = nested_codes(area, table, options.cluster_columns)
    if cluster.max() + 1 == len(np.unique(area)):
        repeats = "" if options.strata else " Or, if their codes repeat in each stratum, name those with --strata."
        raise InputError(
            f"{table.name}: every area has just one cluster in column '{options.cluster}', so the effects of clusters "
            "cannot be told from those of areas. Leave out --cluster, and expect intervals that are too short."
            + repeats
        )
    return Design(area, areas, people, weight, cluster, strata)


def _read_strata(table: Table, whole: Table, people: Floats, options: RecordOptions) -> Strata:
    columns = options.cluster_columns
    placed = whole.subset(np.logical_and.reduce([whole.codes(column).notna().to_numpy() for column in columns]))
    own = np.searchsorted(placed.rows, table.rows)
    stratum = nested_codes(np.zeros(len(placed), dtype=int), placed, columns[:1])[0]
    if options.cluster is None:
        units = np.ones(len(placed))
        units[own] = people
        strata = Strata(stratum[own], None, np.bincount(stratum, units).astype(float))
    else:
        cluster = nested_codes(stratum, placed, columns[1:])[0]
        strata = Strata(stratum[own], cluster[own], np.bincount(_first_values(stratum, cluster)).astype(float))
    lonely = (strata.drawn == 1) & np.isin(np.arange(len(strata.drawn)), strata.of_row)
    if lonely.any():
        noun = "cluster" if options.cluster else "sampled unit"
        named = _namer(placed, stratum, columns[:1], 0)(lonely)
        table.notify(
            f"there is only one {noun} in {named}, so direct_se follows the cautious rule '{LONELY_IN_A_FIT}'."
        )
    return strata


@dataclass(frozen=True)
class Stage:
    """Units drawn within groups: clusters within strata, and then smaller units within clusters."""

    unit: Integers  # of each row
    group: Integers  # of each unit
    drawn: Integers | Floats  # k: the units in the sample, for each group
    fraction: Floats  # f: their share of the group's units; 0 without a correction
    reach: Floats  # for each group, the sampling fraction of the stage before
    copies: Floats | None = None  # how many alike units each stands for, if not one

    @property
    def lonely(self) -> Mask:
        """Groups with one unit out of several, whose variance cannot be estimated."""
        return (self.drawn == 1) & (self.fraction < _ALL_TAKEN)


def read_stages(table: Table, design: DirectOptions) -> list[Stage]:
    """The stages that add to the variance. The second does so only if it has a correction."""
    stratum = nested_codes(np.zeros(len(table), dtype=int), table, [design.strata])[0] if design.strata else None
    group = np.zeros(len(table), dtype=int) if stratum is None else stratum
    group_columns = [design.strata] if design.strata else []
    reach = np.ones(group.max() + 1)
    stages = []
    for depth in range(max(len(design.corrections), 1)):
        unit_column = design.clusters[depth] if depth < len(design.clusters) else None
        unit = nested_codes(group, table, [unit_column])[0] if unit_column else np.arange(len(table))
        group_of_unit = _first_values(group, unit)
        drawn = np.bincount(group_of_unit)
        name = _namer(table, group, group_columns, depth)
        fraction = np.zeros(len(drawn))
        if design.corrections:
            fraction = drawn / _population_counts(table, design.corrections[depth], group, drawn, name)
        stage = Stage(unit, group_of_unit, drawn, fraction, reach)
        _check_lonely(table, stage, design.lonely, name, "cluster" if unit_column and depth == 0 else "sampled unit")
        stages.append(stage)
        group = unit
        group_columns = [*group_columns, *design.clusters[:1]]
        reach = fraction[group_of_unit]
    if len(design.clusters) > len(stages):
        table.column(design.clusters[1])
        table.notify(f"'{design.clusters[1]}' is not used: a second stage counts only with a second --fpc column.")
    return stages


def nested_codes(outer: Integers, table: Table, columns: Sequence[str]) -> tuple[Integers, pd.MultiIndex]:
    """Each row's unit, and each unit's outer group and codes, in order. One code in two groups is two units."""
    advice = "Every row needs its place in the design, even one that enters no estimate. Fill it in, or remove the row."
    unit = outer
    levels = []
    for column in columns:
        inner, codes = pd.factorize(table.codes(column), sort=True)
        table.refuse(inner < 0, column, "has no value", advice, quote=False)
        unit = pd.factorize(unit * len(codes) + inner, sort=True)[0]
        levels.append((inner, codes))
    keys = [codes[_first_values(inner, unit)] for inner, codes in levels]
    return unit, pd.MultiIndex.from_arrays([_first_values(outer, unit), *keys])


def _first_values(values: np.ndarray, group: Integers) -> np.ndarray:
    first = np.empty(group.max() + 1, dtype=values.dtype)
    first[group[::-1]] = values[::-1]
    return first


def _namer(table: Table, group: Integers, columns: list[str], depth: int) -> Namer:
    def name(chosen: Mask) -> str:
        if not columns:
            return "the sample, which has no --strata"
        rows = _first_values(np.arange(len(table)), group)[chosen]
        codes = zip(*(table.codes(column).iloc[rows] for column in columns), strict=True)
        one, several = ("stratum", "strata") if depth == 0 else ("cluster", "clusters")
        return f"{one if len(rows) == 1 else several} {some(' / '.join(parts) for parts in codes)}"

    return name


def _population_counts(table: Table, column: str, group: Integers, drawn: Integers, name: Namer) -> Floats:
    values = table.numbers(column)
    advice = "Give the number of units that the sample was drawn from."
    table.refuse(np.isnan(values), column, "has no value", advice, quote=False)
    counts = _first_values(values, group)
    varies = np.bincount(group, values != counts[group]) > 0
    if varies.any():
        raise InputError(f"{table.name}: the correction '{column}' is not constant in {name(varies)}. {advice}")
    too_small = counts < drawn * _ALL_TAKEN
    if too_small.any():
        first = too_small.argmax()
        hint = " A sampling fraction will not do." if counts.max() <= 1 else ""
        raise InputError(
            f"{table.name}: the correction '{column}' is below the sample's own count in {name(too_small)} "
            f"({counts[first]:g} against {drawn[first]:,}). {advice}{hint}"
        )
    return np.maximum(counts, drawn)


def _check_lonely(table: Table, stage: Stage, rule: str | None, name: Namer, noun: str) -> None:
    if not stage.lonely.any():
        return
    if rule is None:
        raise InputError(
            f"{table.name}: there is only one {noun} in {name(stage.lonely)}, so no variance can be estimated there. "
            "Merge it with a similar one, or choose a rule: --lonely adjust (the cautious one), average or certainty."
        )
    table.notify(f"there is only one {noun} in {name(stage.lonely)}; the rule '{rule}' applies.")
