"""From a survey's table to the table of direct estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers
from sae_stan.errors import InputError, counted, some
from sae_stan.surveys import precision
from sae_stan.surveys.domains import Domains
from sae_stan.surveys.linearisation import clusters_with_rows, linearised_variance
from sae_stan.surveys.replicates import replicate_variance
from sae_stan.surveys.request import Linearisation, Replication
from sae_stan.surveys.stages import Stage, read_stages
from sae_stan.tables.design import in_natural_order, response_values
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.table import Table

COLUMNS = ("estimate", "se", "n", "clusters", "deff", "effective_n")


@dataclass(frozen=True)
class Sample:
    """The whole sample gives the design. Only `selected`, the rows of `--where`, can enter an estimate."""

    whole: Table
    selected: Table
    response: str
    area: Sequence[str]  # the columns that together name an area
    time: str | None
    weight: str

    @property
    def keys(self) -> list[str]:
        return [*self.area, *([self.time] if self.time else [])]


@dataclass(frozen=True)
class DirectTable:
    table: pd.DataFrame
    is_rate: bool  # every response is 0 or 1


def estimate_directly(sample: Sample, design: Linearisation | Replication, multipliers: Table | None) -> DirectTable:
    whole = sample.whole
    keys, domains = _read_domains(sample)
    clusters = np.full(domains.count, np.nan)  # replicate weights hide them
    if isinstance(design, Replication):
        variance = replicate_variance(whole, domains, design, sample.weight, multipliers)
    else:
        stages = read_stages(whole, design)
        variance = linearised_variance(domains, stages, design.lonely)
        clusters = clusters_with_rows(domains, stages[0]).astype(float)
        if sample.time and design.corrections:
            _notice_strata_across_periods(whole, sample.time, stages[0])

    se = precision.standard_errors(domains, variance)
    rescaled = precision.weights_are_rescaled(whole.numbers(sample.weight))
    if rescaled:
        whole.notify(f"the weights in '{sample.weight}' do not add up to a population, so deff is left empty.")
    deff = precision.design_effects(domains, se, rescaled)
    table = keys.assign(
        estimate=domains.estimate,
        se=se,
        n=domains.n,
        clusters=pd.array(clusters, dtype="Int64"),
        deff=deff,
        effective_n=precision.effective_sizes(domains, se, deff),
    )
    _notice_artefacts(whole, table, sample.keys)
    return DirectTable(table, is_rate=bool(np.isin(domains.response, (0, 1)).all()))


def _read_domains(sample: Sample) -> tuple[pd.DataFrame, Domains]:
    """A domain whose rows all lack a response stays, with no rows."""
    if len(set(sample.keys)) < len(sample.keys):
        raise InputError("--area and --time must name different columns.")
    clashing = [name for name in sample.keys if name.casefold() in COLUMNS]
    if clashing:
        raise InputError(f"{sample.whole.name}: the output has a column '{clashing[0]}' of its own. Rename yours.")
    placed = sample.selected.complete(codes=sample.keys)
    keys, domain = _list_domains(placed, sample.keys)
    rows, response = _read_response(placed, sample.response)
    domains = Domains(
        count=len(keys),
        row=np.searchsorted(sample.whole.rows, rows.rows),
        domain=domain[np.searchsorted(placed.rows, rows.rows)],
        response=response,
        weight=rows.weights(sample.weight),
    )
    return keys, domains


def _list_domains(table: Table, columns: Sequence[str]) -> tuple[pd.DataFrame, Integers]:
    """The combinations of codes that occur, in order, and the number of each row's."""
    codes = {name: table.codes(name) for name in columns}
    domain = np.zeros(len(table), dtype=np.int64)
    for name, column in codes.items():
        position, distinct = pd.factorize(column)
        if len(distinct) > limits.AREAS:
            raise InputError(
                f"{table.name}: column '{name}' has {len(distinct):,} values, and the limit is {limits.AREAS:,}. "
                "Is it an ID column?"
            )
        rank = pd.Index(in_natural_order(list(distinct)), dtype=object).get_indexer(distinct)
        domain = pd.factorize(domain * len(distinct) + rank[position], sort=True)[0]
    example = np.empty(domain.max() + 1, dtype=int)
    example[domain] = np.arange(len(table))
    return pd.DataFrame({name: column.to_numpy()[example] for name, column in codes.items()}).astype(str), domain


def _read_response(table: Table, response: str) -> tuple[Table, Floats]:
    """The rows that have a response, and its values."""
    if table.find(response) or "(" not in response:
        rows = table.complete(numbers=[response])
        return rows, rows.numbers(response)
    formula = parse_formula(f"{response} ~ 1", table)
    rows = table.complete(numbers=formula.response_variables)
    return rows, response_values(formula, rows)


def _notice_strata_across_periods(table: Table, time: str, stage: Stage) -> None:
    periods = pd.Series(pd.factorize(table.codes(time))[0]).groupby(stage.group[stage.unit]).nunique()
    if periods.max() > 1:
        table.notify(
            f"strata run across the periods of '{time}', so --fpc counts all periods as one sample. If each period's "
            f"sample was drawn afresh, give each its own strata, as in --strata {time},STRATUM."
        )


def _notice_artefacts(source: Table, table: pd.DataFrame, keys: Sequence[str]) -> None:
    has_rows = table["n"] > 0
    stand_in = "effective_n there rests on the median design effect of the others."
    for chosen, finding, meaning in (
        (~has_rows, "no row has a response", "The estimate is left empty, for a model to predict."),
        (
            table["se"] == 0,
            "the standard error is 0",
            f"That comes of one row, one cluster or a constant response, and is no sign of precision; {stand_in}",
        ),
        (has_rows & table["se"].isna(), "no standard error can be estimated", f"The {stand_in}"),
        (
            (table["se"] > 0) & (table["clusters"].fillna(0) == 1),
            "the sample has one cluster",
            "The standard error misses the variation between clusters, so it is too small.",
        ),
    ):
        if chosen.any():
            names = some(" / ".join(key) for key in table.loc[chosen, list(keys)].itertuples(index=False))
            source.notify(
                f"{finding} for {int(chosen.sum()):,} of {counted(len(table), 'estimate')} ({names}). {meaning}"
            )
