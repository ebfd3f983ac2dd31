"""Evaluate a formula on a table: the response, and a design matrix of full rank."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some
from sae_stan.tables.formula import FUNCTIONS, Formula
from sae_stan.tables.table import Table

INTERCEPT = "Intercept"
_LEVEL = re.compile(r"_l(\d+)_(\d+)_")
_BLOCK_CELLS = 2_000_000  # of a design matrix that is built in blocks; each block costs a call of formulaic
_FINITE_ADVICE = "A log needs values above zero, a root none below zero, and a ratio a divisor that is not zero."


@dataclass(frozen=True)
class Design:
    formula: Formula
    source: str  # the table that it was built from
    matrix: Floats
    names: tuple[str, ...]  # `Intercept`, `log(x)`, `type[T.H]`, ...
    terms: tuple[str, ...]  # the term that each column belongs to
    variables: tuple[frozenset[str], ...]  # the table's columns behind each design column
    levels: Mapping[str, Sequence[str]]
    _spec: Any
    _first_row: Mapping[str, Any]

    def apply(self, table: Table, only: Collection[str] | None = None) -> Floats:
        """The same columns for the complete rows of another table, which must hold the same levels.

        With `only`, just those variables are read, and design columns that need others are NaN.
        """
        wanted = set(self.formula.covariates if only is None else only)
        self._require_same_levels(table, wanted)
        frame = _frame(self.formula, table, wanted, self.levels)
        for placeholder, value in self._first_row.items():
            if placeholder not in frame:
                frame[placeholder] = value
        matrix = np.array(_evaluate(self._spec, frame, self.formula), dtype=float)
        known = np.array([needs <= wanted for needs in self.variables])
        _require_finite(matrix[:, known], np.array(self.names)[known], table)
        matrix[:, ~known] = np.nan
        return matrix

    def complete(self, table: Table, only: Collection[str] | None = None) -> Table:
        """The rows of another table that have a value for each covariate."""
        wanted = [name for name in self.formula.covariates if only is None or name in only]
        factors = [name for name in wanted if name in self.levels]
        return table.complete(numbers=[name for name in wanted if name not in factors], labels=factors)

    def rows_of(self, table: Table) -> DesignRows:
        """As `apply`, for a table too long to have its whole matrix built."""
        self._require_same_levels(table, self.formula.covariates)
        return DesignRows(self, table, _frame(self.formula, table, self.formula.covariates, self.levels))

    def _require_same_levels(self, table: Table, variables: Collection[str]) -> None:
        for name in (name for name in self.levels if name in variables):
            present = set(table.labels(name).unique())
            expected = set(self.levels[name])
            for extra, has, lacks in (
                (present - expected, table.name, self.source),
                (expected - present, self.source, table.name),
            ):
                if extra:
                    raise InputError(
                        f"Column '{name}' has levels in {has} that {lacks} lacks: {some(sorted(extra))}. "
                        "Spell them alike, or merge them with another level."
                    )


@dataclass(frozen=True)
class DesignRows:
    """The design matrix of a long table, of which a block of rows is built at a time."""

    _design: Design
    _table: Table
    _variables: pd.DataFrame

    @property
    def width(self) -> int:
        return len(self._design.names)

    @property
    def block_rows(self) -> int:
        return _BLOCK_CELLS // self.width

    def blocks(self) -> Iterator[slice]:
        return (slice(start, start + self.block_rows) for start in range(0, len(self._table), self.block_rows))

    def at(self, rows: Integers | slice) -> Floats:
        variables = self._variables.iloc[rows].reset_index(drop=True)
        return np.array(_evaluate(self._design._spec, variables, self._design.formula), dtype=float)

    def refuse_infinite(self) -> None:
        finite = np.concatenate([np.isfinite(self.at(rows)) for rows in self.blocks()])
        _refuse_unless(finite, self._design.names, self._table)


def complete_rows(formula: Formula, table: Table, *, codes: Sequence[str] = (), response: bool = True) -> Table:
    """The rows that have every value that the formula needs, and these codes."""
    factors = _factors(formula, table)
    numbers = formula.response_variables if response else []
    numbers += [name for name in formula.covariates if name not in factors]
    return table.complete(numbers=numbers, labels=factors, codes=codes)


def response_values(formula: Formula, table: Table) -> Floats:
    """The left side of the formula, on complete rows."""
    frame = _frame(formula, table, formula.response_variables, {})
    values = np.array(_evaluate(formulaic.Formula(f"0 + {formula.left}"), frame, formula), dtype=float)
    _require_finite(values, [formula.response], table)
    if np.ptp(values) == 0:
        raise InputError(f"{table.name}: the response '{formula.response}' is constant, so there is nothing to model.")
    return values[:, 0]


def build_design(formula: Formula, table: Table) -> Design:
    """The right side of the formula, on complete rows. A factor's first level is its baseline."""
    levels = {name: in_natural_order(table.labels(name).unique()) for name in _factors(formula, table)}
    _require_modest(formula, table, levels)
    frame = _frame(formula, table, formula.covariates, levels)
    evaluated = _evaluate(formula.right, frame, formula)
    spec = evaluated.model_spec

    def spelled(name: str) -> str:
        # Levels go in last and in one pass, so that no label is ever taken for a placeholder.
        return _LEVEL.sub(lambda m: levels[formula.variables[int(m[1])]][int(m[2])], formula.spelled(name))

    terms = [str(term) for term, positions in spec.term_indices.items() for _ in positions]
    design = Design(
        formula=formula,
        source=table.name,
        matrix=np.asarray(evaluated, dtype=float).view(np.ndarray),
        names=tuple(spelled(name) for name in spec.column_names),
        terms=tuple(INTERCEPT if term == "1" else formula.spelled(term) for term in terms),
        variables=tuple(frozenset(formula.variables_in(term)) for term in terms),
        levels=levels,
        _spec=spec,
        _first_row={name: frame[name].iloc[0] for name in frame},
    )
    _require_finite(design.matrix, design.names, table)
    require_full_rank(design.matrix, design.names, table.name)
    return design


def in_natural_order(labels: Collection[str]) -> list[str]:
    """Sort labels as numbers if they all are numbers, so that 10 follows 9; otherwise as text."""
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in labels):
        return sorted(labels, key=lambda label: (float(label), label))
    return sorted(labels)


def require_full_rank(matrix: Floats, names: Sequence[str], source: str) -> None:
    """Refuse constant and collinear columns, by name."""
    rows, columns = matrix.shape
    if rows < columns:
        raise InputError(f"{source}: {rows} usable rows are too few for {columns} design columns. Drop covariates.")
    keep = [k for k, name in enumerate(names) if name != INTERCEPT]
    names = [names[k] for k in keep]
    matrix = matrix[:, keep]
    size = np.abs(matrix).max(axis=0, initial=0)
    if len(keep) < columns:
        matrix = matrix - matrix.mean(axis=0)
    spread = np.abs(matrix).max(axis=0, initial=0)
    constant = spread <= 1e-13 * size
    if constant.any():
        raise InputError(f"{source}: {some(np.array(names)[constant])} is constant. Drop it from the formula.")
    matrix = matrix / spread
    root: Any = np.linalg.qr(matrix / np.linalg.norm(matrix, axis=0), mode="r")
    dependent = np.abs(np.diag(root)) < 1e-7
    if dependent.any():
        k = int(dependent.argmax())
        partners = np.array(names[:k])[np.abs(np.linalg.solve(root[:k, :k], root[:k, k])) > 1e-6]
        raise InputError(f"{source}: {names[k]} is collinear with {some(partners)}. Drop one of them from the formula.")


def _factors(formula: Formula, table: Table) -> list[str]:
    return [
        name
        for name in formula.covariates
        if formula.forces_factor(name) or (table.is_factor(name) and not _in_arithmetic(formula, name))
    ]


def _in_arithmetic(formula: Formula, name: str) -> bool:
    plain = (formula.placeholder(name), f"C({formula.placeholder(name)})")
    expressions = (factor.expr for term in formula.right for factor in term.factors)
    return any(plain[0] in expression and expression not in plain for expression in expressions)


def _require_modest(formula: Formula, table: Table, levels: Mapping[str, Sequence[str]]) -> None:
    for name, present in levels.items():
        if len(present) < 2:
            raise InputError(f"{table.name}: '{name}' is constant ({some(present)}). Drop it from the formula.")
    width = sum(
        math.prod(len(levels[name]) - 1 for name in formula.variables_in(term) if name in levels)
        for term in formula.right
    )
    if width > limits.DESIGN_COLUMNS or width * len(table) > limits.DESIGN_CELLS:
        widest = max(levels, key=lambda name: len(levels[name]), default=None)
        hint = f" '{widest}' has {len(levels[widest]):,} levels: is it an ID column?" if widest else ""
        raise InputError(
            f"{table.name}: the formula makes {width:,} design columns on {len(table):,} rows; the limits are "
            f"{limits.DESIGN_COLUMNS} columns and {limits.DESIGN_CELLS:,} cells.{hint}"
        )


def _frame(
    formula: Formula, table: Table, variables: Collection[str], levels: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    columns = {}
    for name in variables:
        if name in levels:
            k = formula.variables.index(name)
            position = pd.Index(levels[name]).get_indexer(table.labels(name))
            masked = [f"_l{k}_{level}_" for level in range(len(levels[name]))]
            columns[formula.placeholder(name)] = pd.Categorical.from_codes(position, masked)
        else:
            columns[formula.placeholder(name)] = table.shared_numbers(name)
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)), copy=False)


def _evaluate(spec: Any, frame: pd.DataFrame, formula: Formula) -> Any:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what matters is found afterwards, with its rows
            return spec.get_model_matrix(frame, context=FUNCTIONS, output="numpy", na_action="ignore")
    except (formulaic.errors.FormulaicError, ValueError, TypeError, IndexError) as error:
        reason = formula.spelled(error).splitlines()[0]
        raise InputError(f"The formula '{formula.text}' cannot be evaluated: {reason}") from error


def _require_finite(matrix: Floats, names: Collection[str], table: Table) -> None:
    _refuse_unless(np.isfinite(matrix), names, table)


def _refuse_unless(finite: Mask, names: Collection[str], table: Table) -> None:
    for name, column in zip(names, finite.T, strict=True):
        wrong = ~column
        if wrong.any():
            raise InputError(f"{table.name}: {name} has no value in rows {some(table.rows[wrong])}. {_FINITE_ADVICE}")
