"""Evaluate a formula on a table: the response, and a design matrix of full rank."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Floats, Integers, Mask, in_natural_order
from sae_stan.errors import InputError, some
from sae_stan.tables.formula import FUNCTIONS, Formula
from sae_stan.tables.table import Table

INTERCEPT = "Intercept"
_LEVEL = re.compile(r"_l(\d+)_(\d+)_")
_BLOCK_CELLS = 2_000_000  # of a design matrix that is built in blocks; each block costs a call of formulaic
_FINITE_ADVICE = "A log needs values above zero, a root none below zero, and a ratio a divisor that is not zero."


@dataclass(frozen=True)
class ModelMatrix:
    formula: Formula
    source: str  # the table that it was built from
    values: Floats
    names: tuple[str, ...]  # `Intercept`, `log(x)`, `type[T.H]`, ...
    terms: tuple[str, ...]  # the term that each column belongs to
    parts: tuple[tuple[str, ...], ...]  # the expressions that are multiplied in it, in the formula's own spelling
    levels: Mapping[str, Sequence[str]]
    _spec: Any
    _covariates: pd.DataFrame

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.names

    @property
    def variables(self) -> list[frozenset[str]]:
        """The table's columns behind each design column."""
        return [frozenset(self.formula.variables_in(each)) for each in self.parts]

    def require_intercept(self) -> None:
        if not self.has_intercept:
            raise InputError(f"The formula '{self.formula.text}' needs an intercept. Leave out its '0 +' or '- 1'.")

    def covariate(self, name: str) -> np.ndarray:
        return _numbered(self._covariates[self.formula.placeholder(name)])

    def is_linear(self, column: int, varying: Collection[str]) -> bool:
        """Whether the column's mean is its value at the covariates' means, where only these covariates vary."""
        moving = [part for part in self.parts[column] if set(self.formula.variables_in(part)) & set(varying)]
        plain = [[self.formula.placeholder(name)] for name in varying if name not in self.levels]
        return not moving or moving in plain

    def named_in(self, table: Table) -> dict[int, str]:
        """The design columns that a table has under their own names, such as `log(x)`, and its spelling of each."""
        by_name = {_plain(column): column for column in table.names}
        named = {k: by_name.get(_plain(name)) for k, name in enumerate(self.names) if name != INTERCEPT}
        return {k: column for k, column in named.items() if column}

    def rows_of(self, table: Table, only: Collection[str] | None = None) -> MatrixRows:
        """The same columns for the complete rows of another table, which must hold the same levels.

        With `only`, just those covariates are read, and the design columns that need others are NaN.
        """
        wanted = set(self.formula.covariates if only is None else only)
        for name in wanted & self.levels.keys():
            require_levels(name, table.labels(name).unique(), table.name, self.levels[name], self.source)
            require_levels(name, self.levels[name], self.source, table.labels(name).unique(), table.name)
        known = np.array([needs <= wanted for needs in self.variables])
        return MatrixRows(self, table, _frame(self.formula, table, wanted, self.levels), known)


@dataclass(frozen=True)
class MatrixRows:
    """The model matrix of another table. That may be long, so a block of rows is built at a time."""

    _matrix: ModelMatrix
    _table: Table
    _covariates: pd.DataFrame
    known: Mask  # the design columns that it has

    @property
    def block_rows(self) -> int:
        return _BLOCK_CELLS // len(self.known)

    def blocks(self) -> Iterator[slice]:
        return (slice(start, start + self.block_rows) for start in range(0, len(self._table), self.block_rows))

    def covariate(self, name: str) -> np.ndarray:
        return _numbered(self._covariates[self._matrix.formula.placeholder(name)])

    def at(self, rows: Integers | slice) -> Floats:
        """A row for which the formula has no value is an error."""
        values = self._unchecked(rows)
        if not (np.isfinite(values).all(axis=0) | ~self.known).all():
            finite = np.concatenate([np.isfinite(self._unchecked(block)) for block in self.blocks()])
            _refuse_unless(finite | ~self.known, self._matrix.names, self._table)
        values[:, ~self.known] = np.nan
        return values

    def _unchecked(self, rows: Integers | slice) -> Floats:
        matrix = self._matrix
        covariates = self._covariates.iloc[rows].reset_index(drop=True)
        for placeholder in matrix._covariates.columns.difference(covariates.columns):
            covariates[placeholder] = matrix._covariates[placeholder].iloc[0]  # any value will do
        return np.array(_evaluate(matrix._spec, covariates, matrix.formula), dtype=float)


def _numbered(covariate: pd.Series) -> np.ndarray:
    """Its values, or for a factor each row's level, counted from 0."""
    return (covariate.cat.codes if isinstance(covariate.dtype, pd.CategoricalDtype) else covariate).to_numpy()


def _plain(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace("^", "**").casefold()


def require_levels(name: str, levels: Iterable[str], source: str, known: Iterable[str], known_in: str) -> None:
    extra = set(levels) - set(known)
    if extra:
        raise InputError(
            f"Column '{name}' has levels in {source} that {known_in} lacks: {some(sorted(extra))}. "
            "Spell them alike, or merge them with another level."
        )


def find_factors(formula: Formula, *tables: Table) -> list[str]:
    """The covariates that have levels. The first table that has one decides, unless the next declares it a factor."""

    def is_factor(name: str) -> bool:
        first, *others = (table for table in tables if table.find(name))
        # A file of text cannot say that 1 to 4 are levels. But codes in one file and labels in another are numbers.
        return first.is_factor(name) or any(
            other.is_factor(name) and set(first.labels(name).dropna()) <= set(other.labels(name).unique())
            for other in others
        )

    covariates = formula.covariates
    return [
        name
        for name in covariates
        if formula.forces_factor(name) or (not _in_arithmetic(formula, name) and is_factor(name))
    ]


def with_values(table: Table, names: Iterable[str], factors: Collection[str]) -> Table:
    """The rows that have a value in each of these columns."""
    names = list(names)
    return table.complete(
        numbers=[name for name in names if name not in factors], labels=[name for name in names if name in factors]
    )


def response_values(formula: Formula, table: Table) -> Floats:
    """The left side of the formula, on complete rows."""
    frame = _frame(formula, table, formula.response_variables, {})
    values = np.array(_evaluate(formulaic.Formula(f"0 + {formula.left}"), frame, formula), dtype=float)
    _require_finite(values, [formula.response], table)
    if np.ptp(values) == 0:
        raise InputError(f"{table.name}: the response '{formula.response}' is constant, so there is nothing to model.")
    return values[:, 0]


def build_matrix(formula: Formula, table: Table, factors: Iterable[str]) -> ModelMatrix:
    """The right side of the formula, on complete rows. A factor's first level is its baseline."""
    levels = {name: in_natural_order(table.labels(name).unique()) for name in factors}
    _require_modest(formula, table, levels)
    frame = _frame(formula, table, formula.covariates, levels)
    evaluated = _evaluate(formula.right, frame, formula)
    spec = evaluated.model_spec

    def spelled(name: str) -> str:
        # Levels go in last and in one pass, so that no label is ever taken for a placeholder.
        return _LEVEL.sub(lambda m: levels[formula.variables[int(m[1])]][int(m[2])], formula.spelled(name))

    terms = [term for term, positions in spec.term_indices.items() for _ in positions]
    matrix = ModelMatrix(
        formula=formula,
        source=table.name,
        values=np.asarray(evaluated, dtype=float).view(np.ndarray),
        names=tuple(spelled(name) for name in spec.column_names),
        terms=tuple(INTERCEPT if str(term) == "1" else formula.spelled(term) for term in terms),
        parts=tuple(tuple(factor.expr for factor in term.factors) for term in terms),
        levels=levels,
        _spec=spec,
        _covariates=frame,
    )
    _require_finite(matrix.values, matrix.names, table)
    require_full_rank(matrix.values, matrix.names, table.name)
    return matrix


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
