"""A response that is an amount: the scale on which its formula models it, and the way back to the user's."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.parts.transforms import BoxCox, Transform
from sae_stan.results.layout import Quantity
from sae_stan.results.loo import choose_observations
from sae_stan.results.posterior import Observations, Total
from sae_stan.tables.formula import PLACEHOLDER, Formula
from sae_stan.tables.matrix import response_values
from sae_stan.tables.table import Table

USE_A_SHIFT = "Write the plain column in the formula, and pass --transform log-shift, which takes zeros and losses."


@dataclass(frozen=True)
class Amounts:
    name: str  # of what is reported
    as_read: Floats  # the values of that
    modelled: Floats
    transform: Transform
    is_plain: bool = False  # the formula has one column, or its log

    @property
    def on_logs(self) -> bool:
        return self.transform.name == "log"

    @property
    def mean(self) -> Quantity:
        """What an area's mean on the modelled scale becomes."""
        if self.on_logs:
            return Quantity("geometric_mean", "geometric_mean", self.transform.lower, combines="logs")
        return Quantity("mean")

    def back(self, modelled: Floats, error: Floats) -> tuple[Floats, Floats]:
        """An estimate and its standard error, on the user's scale."""
        values = self.transform.back(modelled)
        return values, error / self.transform.slope(values)

    def log_jacobian(self, scale: float) -> Floats:
        """Takes each row's density from the modelled value, divided by `scale`, to the value as read."""
        return np.log(self.transform.slope(self.as_read) / scale)

    def back_total(self, total: Total) -> Total:
        """A gap in the mean of logs, as the gap that it makes in a typical geometric mean."""
        gap, error = self.back(self.modelled.mean(keepdims=True), np.array([total.gap, total.standard_error]))[1]
        return replace(total, gap=float(gap), standard_error=float(error))

    def effect_of(self, shift: float) -> dict[str, float]:
        """How far a typical estimate moves, if the model's values all move by this much."""
        before, after = self.transform.back(self.modelled.mean() + np.array([0, shift]))
        return {self.mean.name: float(after - before)}

    def observations(self, area_codes: np.ndarray) -> Observations:
        """From the values as read, so that a log model compares with a plain one."""
        # Single precision, so that a file that was saved again with fewer digits is the same data.
        return choose_observations(pd.DataFrame({"area": area_codes, "y": self.as_read.astype(np.float32)}), "unit")


def read_amounts(formula: Formula, table: Table, can_shift: bool = False) -> Amounts:
    """`log(y)` and `log(y + c)` are mapped back. Any other function of the response is named as not."""
    root = ast.parse(formula.left, mode="eval").body
    variable = formula.response_variables[0]
    is_plain_log = formula.left == f"log({formula.placeholder(variable)})"
    if is_plain_log and can_shift:
        table.refuse(table.numbers(variable) <= 0, variable, "is zero or less, which log() cannot take,", USE_A_SHIFT)
    modelled = response_values(formula, table)

    if isinstance(root, ast.Name):
        return Amounts(variable, modelled, modelled, Transform(), is_plain=True)
    if not (formula.log_response and isinstance(root, ast.Call)):
        table.notify(f"the estimates are of {formula.response}, and are not mapped back.")
        return Amounts(formula.response, modelled, modelled, Transform())
    shift = _added_constant(root.args[0])
    if shift is not None:
        return Amounts(variable, table.numbers(variable), modelled, BoxCox("log", 0 - shift, shift=shift), is_plain_log)
    inner = formula.spelled(ast.unparse(root.args[0]))
    table.notify(f"the estimates are geometric means of {inner}, and are not mapped back any further.")
    return Amounts(inner, np.exp(modelled), modelled, BoxCox("log", 0.0))


def _added_constant(node: ast.expr) -> float | None:
    """c, if the expression is one column plus c."""
    if isinstance(node, ast.Name):
        return 0.0
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "I":
        return _added_constant(node.args[0])
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)):
        return None
    sign = 1 if isinstance(node.op, ast.Add) else -1
    column, constant = node.left, node.right
    if sign > 0 and not PLACEHOLDER.search(ast.unparse(column)):
        column, constant = constant, column
    so_far = _added_constant(column)
    try:
        return None if so_far is None else so_far + sign * float(ast.literal_eval(constant))
    except ValueError:
        return None
