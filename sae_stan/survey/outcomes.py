"""Read and check a yes-or-no response: who said yes, or how many did."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sae_stan.arrays import Floats, Mask, in_natural_order, is_whole
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.options.reading import quoted
from sae_stan.tables.formula import Formula
from sae_stan.tables.matrix import response_values
from sae_stan.tables.table import Table

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outcomes:
    name: str  # of what is counted, for titles
    successes: Floats
    trials: Floats

    @property
    def whole(self) -> Mask:
        """The rows that count real people, as effective counts do not."""
        return is_whole(self.successes) & is_whole(self.trials)


def answered_rows(formula: Formula, table: Table, trials: str | None, yes: object) -> Table:
    """The rows that have people in them, and a response."""
    if yes is not None and (trials is not None or not _is_plain(formula)):
        raise InputError(
            "--yes names a value of a response that is one column, with one row a person. Leave it out where there "
            "is --trials, or where the response is an expression."
        )
    if trials is not None:
        table = table.complete(numbers=[trials])
        count = table.numbers(trials)
        table.refuse(count < 0, trials, "is negative", "It counts the people in a row.")
        if not count.any():
            raise InputError(f"{table.name}: column '{trials}' is zero in every row, so there is nobody to model.")
        if not count.all():
            table.notify(f"dropped {counted(int((count == 0).sum()), 'row')} with zero trials.")
        table = table.subset(count > 0)
    elif yes is not None or (_is_plain(formula) and _is_text(table, formula.response)):
        return table.complete(labels=[formula.response])
    return table.complete(numbers=formula.response_variables)


def read_outcomes(formula: Formula, table: Table, trials: str | None, yes: object) -> Outcomes:
    """From rows that `answered_rows` kept."""
    outcomes = _one_person_a_row(formula, table, yes) if trials is None else _counts(formula, table, trials)
    for count, lacking in ((outcomes.successes, "successes"), (outcomes.trials - outcomes.successes, "failures")):
        if not count.any():
            raise InputError(
                f"{table.name}: '{outcomes.name}' has no {lacking} in the whole sample, so there is nothing to "
                "model. Check its coding, and any --where."
            )
    return outcomes


def _is_plain(formula: Formula) -> bool:
    return formula.response_variables == [formula.response]


def _is_text(table: Table, name: str) -> bool:
    return not np.isfinite(table.readable_numbers(name)).any()


def _numbers(formula: Formula, table: Table) -> Floats:
    return table.numbers(formula.response) if _is_plain(formula) else response_values(formula, table)


def _one_person_a_row(formula: Formula, table: Table, yes: object) -> Outcomes:
    name = formula.response
    ones = np.ones(len(table))
    if yes is not None:
        label, said_yes = _rows_with_value(table, name, str(yes).strip())
        return Outcomes(f"{name} = {label}", said_yes.astype(float), ones)
    if _is_plain(formula) and _is_text(table, name):
        answers = table.labels(name).str.casefold()
        if not answers.isin(["true", "false"]).all():
            raise _not_yes_or_no(formula, table)
        return Outcomes(name, (answers == "true").to_numpy(dtype=float), ones)
    values = _numbers(formula, table)
    if not np.isin(values, (0, 1)).all():
        raise _not_yes_or_no(formula, table)
    if _is_plain(formula) and table.value_labels(name) and values.any():
        label = table.labels(name).iloc[int(values.argmax())]
        table.notify(f"in '{name}', 1 ({label}) counts as yes. --yes chooses the other value.")
    return Outcomes(name, values, ones)


def _rows_with_value(table: Table, name: str, typed: str) -> tuple[str, Mask]:
    """A value may be given by its label or by its code, and in any case."""
    answers = table.labels(name)
    folded = answers.str.casefold()
    values = in_natural_order(answers[~folded.duplicated()].tolist())
    if len(values) > 2:
        raise InputError(
            f"{table.name}: --yes needs a response with two values, and '{name}' has {some(values, 8)}. Declare "
            "those that mean no answer with --missing and --drop-missing, or use `sae-stan fit categorical`."
        )
    value_labels = table.value_labels(name)
    label = value_labels.texts.get(typed, typed) if value_labels and typed not in values else typed
    matches = (folded == label.casefold()).to_numpy()
    if not matches.any():
        raise InputError(
            f"{table.name}: --yes {typed} matches no row of '{name}', so there are no successes. Its values are "
            f"{some(values)}.{suggestion(typed, values)}"
        )
    return answers[matches].iloc[0], matches


def _not_yes_or_no(formula: Formula, table: Table) -> InputError:
    name = formula.response
    remedy = f"For counts add --trials, and for a rate write I({name} * n) with --trials n."
    if not _is_plain(formula):
        return InputError(f"{table.name}: the response '{name}' must be 0 or 1, or true or false. {remedy}")
    values = in_natural_order(table.labels(name).unique())
    if len(values) <= 2 or _is_text(table, name) or table.value_labels(name):
        likely = next((value for value in values if value.casefold() in ("yes", "y")), values[0])
        remedy = f"Say which value means yes, as in --yes {quoted(likely)}."
    if not _is_text(table, name):
        remedy += f" If the code 1 means yes and every other means no, write I({name} == 1)."
    return InputError(
        f"{table.name}: the response '{name}' must be 0 or 1, or true or false, and it has {some(values)}. {remedy}"
    )


def _counts(formula: Formula, table: Table, column: str) -> Outcomes:
    name = formula.response
    trials = table.numbers(column)
    successes = _numbers(formula, table)
    if _is_plain(formula) and not is_whole(successes).all():
        product = f"I({name} * {column})"
        if successes.min() >= 0 and successes.max() <= 1:
            raise InputError(
                f"{table.name}: '{name}' lies within 0 to 1, so it looks like a rate. With --trials the response "
                f"is a count: write {product}."
            )
        table.notify(
            f"'{name}' has fractions, and is read as a count. If it is in per cent, write I({name} / 100 * {column})."
        )
    outside = (successes < 0) | (successes > trials * (1 + _ROUNDING))
    if outside.any():
        rows = some(f"{table.rows[k]} ({successes[k]:g} of {trials[k]:g})" for k in np.flatnonzero(outside))
        raise InputError(
            f"{table.name}: '{name}' is outside 0 to '{column}' in rows {rows}. It must count the people with a "
            "yes; divide a rate in per cent by 100."
        )
    counted_columns = [each for each in formula.response_variables if each != table.column(column)]
    title = counted_columns[0] if len(counted_columns) == 1 else name
    return Outcomes(title, np.minimum(successes, trials), trials)
