"""From a survey's table to the table of direct estimates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers, in_natural_order
from sae_stan.errors import InputError, counted, some
from sae_stan.options.commands import DirectOptions
from sae_stan.survey.design import Design, Stage, read_stages
from sae_stan.survey.domains import Domains, clusters_with_rows, cross, linearised_variance
from sae_stan.survey.effective import allow_for_clusters, effective_size_notices
from sae_stan.survey.replicates import replicate_variance
from sae_stan.tables.formula import parse_formula
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.matrix import response_values
from sae_stan.tables.table import Table

COLUMNS = ("estimate", "se", "n", "clusters", "deff", "effective_n")
_ROUNDING = 1e-20  # a variance below this share of s^2 is a zero that arithmetic has blurred


@dataclass(frozen=True)
class DirectTable:
    table: pd.DataFrame
    area: Sequence[str]  # the columns that together name an area
    time: str | None
    is_rate: bool  # every response is 0 or 1


def estimate_directly(inputs: Inputs, options: DirectOptions) -> DirectTable:
    """The whole sample gives the design. Only the rows of `--where` can enter an estimate."""
    whole = inputs.read("data", options.data)
    multipliers = None if options.multipliers is None else inputs.read("multipliers", options.multipliers)
    inputs.check_options_applied()
    selected = replace(inputs, where=options.where).read("data", whole)
    area = whole.keys_of(options.area)
    time = options.time and whole.key(options.time)
    columns = [*area, *filter(None, [time])]
    keys, domains = _read_domains(whole, selected, columns, options)

    clusters = np.full(domains.count, np.nan)  # replicate weights hide them
    cluster = None
    if options.replicates is not None:
        variance = replicate_variance(whole, domains, options, multipliers)
    else:
        stages = read_stages(whole, options)
        variance = linearised_variance(domains, stages, options.lonely)
        clusters = clusters_with_rows(domains, stages[0]).astype(float)
        if options.clusters:
            cluster = stages[0].unit[domains.row]
        if time and options.corrections:
            _notice_strata_across_periods(whole, time, stages[0])

    se = _standard_errors(domains, variance)
    rescaled = _weights_are_rescaled(whole.numbers(options.weight))
    if rescaled:
        whole.notify(f"the weights in '{options.weight}' do not add up to a population, so deff is left empty.")
    deff = _design_effects(domains, se, rescaled)
    table = keys.assign(
        estimate=domains.estimate,
        se=se,
        n=domains.n,
        clusters=pd.array(clusters, dtype="Int64"),
        deff=deff,
        effective_n=_effective_sizes(whole, domains, se, cluster, options),
    )
    _notice_artefacts(whole, table, columns)
    return DirectTable(table, area, time, is_rate=bool(np.isin(domains.response, (0, 1)).all()))


def _read_domains(
    whole: Table, selected: Table, columns: list[str], options: DirectOptions
) -> tuple[pd.DataFrame, Domains]:
    """A domain whose rows all lack a response stays, with no rows."""
    if len(set(columns)) < len(columns):
        raise InputError("--area and --time must name different columns.")
    clashing = [name for name in columns if name.casefold() in COLUMNS]
    if clashing:
        raise InputError(f"{whole.name}: the output has a column '{clashing[0]}' of its own. Rename yours.")
    placed = selected.complete(codes=columns)
    keys, domain = _list_domains(placed, columns)
    rows, response = _read_response(placed, options.response)
    domains = Domains(
        count=len(keys),
        row=np.searchsorted(whole.rows, rows.rows),
        domain=domain[np.searchsorted(placed.rows, rows.rows)],
        response=response,
        weight=rows.weights(options.weight),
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
    for chosen, finding, meaning in (
        (~has_rows, "no row has a response", "The estimate is left empty, for a model to predict."),
        (
            table["se"] == 0,
            "the standard error is 0",
            "That comes of one row, one cluster or a constant response, and is no sign of precision.",
        ),
        (has_rows & table["se"].isna(), "no standard error can be estimated", "It is left empty."),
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


def _standard_errors(domains: Domains, variance: Floats) -> Floats:
    se = np.sqrt(np.where(variance <= _ROUNDING * domains.unit_variance, 0, variance))
    return np.where(domains.n > 0, se, np.nan)


def _weights_are_rescaled(weights: Floats) -> bool:
    """Whether a sample's weights cannot be counts of people, because they average 1 or are often below it."""
    positive = weights[weights > 0]
    return bool(positive.mean() < 1.001 or np.mean(positive < 1) > 0.1)


def _design_effects(domains: Domains, se: Floats, rescaled: bool) -> Floats:
    """The variance over that of a simple random sample drawn without replacement, s^2 (1 / n - 1 / sum(w))."""
    unsampled_share = 1 - domains.n / domains.total_weight
    exists = (domains.unit_variance > 0) & (unsampled_share > 1e-9) & (not rescaled)
    return se**2 * domains.n / np.where(exists, domains.unit_variance * unsampled_share, np.nan)


def _effective_sizes(
    source: Table, domains: Domains, se: Floats, cluster: Integers | None, options: DirectOptions
) -> Floats:
    """No domain's may depend on its own outcomes. A heavily weighted yes would both raise a rate and discount it."""
    design = Design(domains.domain, domains.count, np.ones(len(domains.row)), domains.weight)
    kish = np.where(domains.n > 0, design.totals(design.kish_weights()), np.nan)
    if cluster is None and options.replicates is None:
        return kish
    if cluster is not None:
        design = replace(design, cluster=cross(domains.domain, cluster)[0])
        if len(design.cluster_area) > np.count_nonzero(domains.n):
            design = allow_for_clusters(design, [(domains.response, 1)])
            source.notices.extend(effective_size_notices(design))
            return np.where(domains.n > 0, design.totals(design.effective_weights()), np.nan)
        source.notify("every area has one cluster, so effective_n cannot allow for clusters, and is too large.")
    known = np.isfinite(se)
    variance = np.sum((kish * se)[known] ** 2)
    design_effect = variance / (kish[known] @ domains.unit_variance[known]) if variance > 0 else 1.0
    return np.minimum(kish / design_effect, domains.n)
