"""The factors of `--varying`, whose levels get pooled effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan.arrays import Integers, in_natural_order
from sae_stan.errors import InputError, some
from sae_stan.families.prevalence.rows import distinct
from sae_stan.survey.outcomes import Outcomes
from sae_stan.survey.records import Survey

MOST_LEVELS = 300  # a gradient's cost is cubic in them


@dataclass(frozen=True)
class Varying:
    """The levels of all the factors in one list: first those in the sample, then those that it lacks."""

    names: list[str]
    factor: Integers  # (level,): a position in `names`
    labels: list[str]
    sampled: int
    of_sample: Integers  # (row, factor): positions in the list
    of_population: Integers


def number_levels(survey: Survey[Outcomes]) -> Varying:
    terms = survey.varying
    sampled = survey.sample.factors
    listed = survey.population.factors
    sample_rows = len(survey.sample.rows)
    positions = np.empty((sample_rows + len(survey.population.area), len(terms)), dtype=int)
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
    of_rows = np.split(np.argsort(order)[positions], [sample_rows])
    varying = Varying(names, np.array(factor, dtype=int)[order], [labels[k] for k in order], sum(in_sample), *of_rows)
    _require_few_levels(varying)
    unsampled = [f"{names[factor[k]]}={labels[k]}" for k in order[varying.sampled :]]
    if unsampled:
        survey.sample.notify(
            f"nobody was sampled at {some(unsampled)}, so those effects are predicted from the others."
        )
    return varying


def _require_few_levels(varying: Varying) -> None:
    if varying.sampled > MOST_LEVELS:
        counts = np.bincount(varying.factor[: varying.sampled])
        each = some(f"{name} has {count:,}" for name, count in zip(varying.names, counts, strict=True))
        raise InputError(
            f"--varying has {varying.sampled:,} sampled levels in all ({each}), and the limit is {MOST_LEVELS}. "
            "Merge levels, or leave a factor out."
        )
