"""The factors of `--varying`, whose levels get pooled effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arguments import name_list
from sae_stan.arrays import Integers
from sae_stan.errors import InputError, some
from sae_stan.families.prevalence.rows import distinct
from sae_stan.tables.design import Design, in_natural_order
from sae_stan.tables.table import Table

MOST_LEVELS = 300  # a gradient's cost is cubic in them

Term = tuple[str, ...]  # one column, or those that are crossed
Labels = Mapping[str, np.ndarray]  # by column, one a row


@dataclass(frozen=True)
class Varying:
    """The levels of all the factors in one list: first those in the sample, then those that it lacks."""

    names: list[str]
    factor: Integers  # (level,): a position in `names`
    labels: list[str]
    sampled: int


def parse_terms(given: str | Sequence[str] | None, sample: Table, population: Table | None) -> list[Term]:
    def column(name: str) -> str:
        return sample.find(name) or (population.find(name) if population else None) or sample.column(name)

    terms = []
    for text in name_list(given or []):
        names = [text] if sample.find(text) else text.split(":")
        terms.append(tuple(dict.fromkeys(column(name.strip()) for name in names)))
    if len(set(map(frozenset, terms))) < len(terms):
        raise InputError(f"--varying names the same factor twice: {some(map(':'.join, terms))}. Keep one.")
    return terms


def require_new_effects(terms: Sequence[Term], design: Design, area: str, cluster: str | None) -> None:
    """Refuse a factor whose levels have effects already."""
    for term in terms:
        name = ":".join(term)
        if set(term) <= design.levels.keys() and frozenset(term) in design.variables:
            raise InputError(f"'{name}' is both fixed, in the formula, and in --varying. Keep it in one of them.")
        if set(term) == set(area.split(",")):
            raise InputError(f"Each area has a pooled effect already, so leave '{name}' out of --varying.")
        if name == cluster:
            raise InputError(f"--cluster gives each cluster a pooled effect, so leave '{name}' out of --varying.")


def require_listed_levels(sampled: Labels, listed: Labels, sample: str, population: str) -> None:
    for name in sampled:
        extra = set(pd.unique(sampled[name])) - set(pd.unique(listed[name]))
        if extra:
            raise InputError(
                f"Column '{name}' has levels in {sample} that {population} lacks: {some(sorted(extra))}. "
                "Spell them alike, or merge them with another level."
            )


def number_levels(
    terms: Sequence[Term], sampled: Labels, listed: Labels, sample_rows: int, population_rows: int
) -> tuple[Varying, Integers, Integers]:
    """The list of levels, and the positions in it, as (row, factor), of the sample and of the population."""
    positions = np.empty((sample_rows + population_rows, len(terms)), dtype=int)
    factor: list[int] = []
    labels: list[str] = []
    in_sample: list[bool] = []
    for k, term in enumerate(terms):
        columns = [np.concatenate([sampled[name], listed[name]]) for name in term]
        ranks = [pd.Index(in_natural_order(pd.unique(column))).get_indexer(column) for column in columns]
        first, level = distinct(*ranks)
        if (first < sample_rows).sum() < 2:
            raise InputError(f"'{':'.join(term)}' has one level in the sample. Leave it out of --varying.")
        positions[:, k] = len(labels) + level
        factor += [k] * len(first)
        labels += [":".join(column[row] for column in columns) for row in first]
        in_sample += list(first < sample_rows)
    order = np.argsort(np.logical_not(in_sample), kind="stable")
    names = [":".join(term) for term in terms]
    varying = Varying(names, np.array(factor, dtype=int)[order], [labels[k] for k in order], sum(in_sample))
    _require_few_levels(varying)
    positions = np.argsort(order)[positions]
    return varying, positions[:sample_rows], positions[sample_rows:]


def _require_few_levels(varying: Varying) -> None:
    if varying.sampled > MOST_LEVELS:
        counts = np.bincount(varying.factor[: varying.sampled])
        each = some(f"{name} has {count:,}" for name, count in zip(varying.names, counts, strict=True))
        raise InputError(
            f"--varying has {varying.sampled:,} sampled levels in all ({each}), and the limit is {MOST_LEVELS}. "
            "Merge levels, or leave a factor out."
        )
