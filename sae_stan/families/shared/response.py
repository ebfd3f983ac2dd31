"""A formula's response: the scale on which it is modelled, and the way back to the user's."""

from __future__ import annotations

import ast
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats
from sae_stan.results.layout import Quantity
from sae_stan.results.loo import choose_observations
from sae_stan.results.posterior import Observations, Total
from sae_stan.tables.formula import PLACEHOLDER, Formula
from sae_stan.tables.table import Table


@dataclass(frozen=True)
class ResponseScale:
    """Either the response itself, or log(response + shift)."""

    name: str  # of what is reported
    as_read: Floats  # the values of that
    on_logs: bool = False
    shift: float = 0.0

    @property
    def lower(self) -> float | None:
        return 0 - self.shift if self.on_logs else None

    @property
    def mean(self) -> Quantity:
        """What an area's mean on the modelled scale becomes."""
        if self.on_logs:
            return Quantity("geometric_mean", "geometric_mean", self.lower, combines="logs")
        return Quantity("mean")

    def back(self, modelled: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(modelled) - self.shift if self.on_logs else modelled

    def back_slope(self, modelled: Floats) -> Floats:
        return np.exp(modelled) if self.on_logs else np.ones_like(modelled)

    def back_total(self, total: Total, modelled: Floats) -> Total:
        """A gap in the mean of logs, as the gap that it makes in a typical geometric mean."""
        slope = float(self.back_slope(modelled.mean(keepdims=True))[0])
        return replace(total, gap=slope * total.gap, standard_error=slope * total.standard_error)

    def observations(self, area_codes: np.ndarray) -> Observations:
        """From the values as read, so that a log model compares with a plain one."""
        # Single precision, so that a file that was saved again with fewer digits is the same data.
        return choose_observations(pd.DataFrame({"area": area_codes, "y": self.as_read.astype(np.float32)}), "unit")


def response_scale(formula: Formula, table: Table, modelled: Floats) -> ResponseScale:
    """`log(y)` and `log(y + c)` are mapped back. Any other function of the response is named as not."""
    root = ast.parse(formula.left, mode="eval").body
    variable = formula.response_variables[0]
    if isinstance(root, ast.Name):
        return ResponseScale(variable, modelled)
    if not (formula.log_response and isinstance(root, ast.Call)):
        table.notify(f"the estimates are of {formula.response}, and are not mapped back.")
        return ResponseScale(formula.response, modelled)
    shift = _added_constant(root.args[0])
    if shift is not None:
        return ResponseScale(variable, table.numbers(variable), True, shift)
    inner = formula.spelled(ast.unparse(root.args[0]))
    table.notify(f"the estimates are geometric means of {inner}, and are not mapped back any further.")
    return ResponseScale(inner, np.exp(modelled), True)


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
