"""Check a formula, and rewrite it so that the formula library never evaluates a user's text."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from sae_stan.errors import InputError
from sae_stan.tables.table import Table

_MATHEMATICS = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs")
_AS_NUMBER = "_n_"  # stands before a bracketed comparison, since NumPy adds two truths to a truth
FUNCTIONS = {name: partial(getattr(np, name), dtype=float) for name in _MATHEMATICS}
FUNCTIONS |= dict.fromkeys([_AS_NUMBER, f"{_AS_NUMBER}I"], partial(np.multiply, 1.0))
_CALLABLE = (*_MATHEMATICS, "I", "C")
_R_SPELLINGS = {"factor": "C", "as.factor": "C"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.])"
_OPERATOR = r"\*\*|[<>=!]=|[~+\-*/:^()<>]"
_NAME = r"[^\s~+\-*/:^()<>=!`'\"\[\]{},;|&@\\]+"
_MOST_CROSSINGS = 8  # a*b*c... doubles the terms each time
_ONE_RESPONSE = "its left side must be one numeric response; put arithmetic inside I()"
PLACEHOLDER = re.compile(r"_v(\d+)_")


@dataclass(frozen=True)
class Formula:
    """A formula in which the column `variables[k]` is spelled `_vk_`."""

    text: str
    variables: tuple[str, ...]
    left: str
    right: Any  # formulaic's terms

    def variables_in(self, expression: object) -> list[str]:
        return list(dict.fromkeys(self.variables[int(k)] for k in PLACEHOLDER.findall(str(expression))))

    def spelled(self, expression: object) -> str:
        """An expression with the user's column names back in it."""
        return PLACEHOLDER.sub(lambda match: self.variables[int(match[1])], str(expression).replace(_AS_NUMBER, ""))

    def placeholder(self, variable: str) -> str:
        return f"_v{self.variables.index(variable)}_"

    @property
    def response(self) -> str:
        return self.spelled(self.left)

    @property
    def response_variables(self) -> list[str]:
        return self.variables_in(self.left)

    @property
    def covariates(self) -> list[str]:
        return self.variables_in(self.right)

    @property
    def log_response(self) -> bool:
        root = ast.parse(self.left, mode="eval").body
        return isinstance(root, ast.Call) and getattr(root.func, "id", "") == "log"

    def forces_factor(self, variable: str) -> bool:
        """Whether the column appears inside `C()` and nowhere else."""
        right = str(self.right)
        name = self.placeholder(variable)
        return right.count(f"C({name})") == right.count(name) > 0


def parse_formula(text: str, table: Table, population: Table | None = None) -> Formula:
    """Read `response ~ terms`, with every name resolved to a column of `table` or else of the `population`."""
    if population is not None:
        columns = table.columns + [name for name in population.names if not table.find(name)]
        table = replace(table, name=f"{table.name} (with {population.name})", frame=pd.DataFrame(columns=columns))
    variables: list[str] = []
    safe = " ".join(_rewrite(text, table, variables))
    left, tilde, right = (side.strip() for side in safe.partition("~"))
    if not (tilde and PLACEHOLDER.search(left) and right) or "~" in right:
        raise _refusal(text, "it must have the form 'response ~ covariates', or 'response ~ 1' for none")
    if left.startswith("_v") and " " in left:
        raise _refusal(text, _ONE_RESPONSE)
    try:
        sides = formulaic.Formula(f"{left} ~ {right}")
        for term in (*sides.lhs, *sides.rhs):
            for factor in term.factors:
                _check_arithmetic(text, factor.expr)
    except (formulaic.errors.FormulaicError, SyntaxError, RecursionError, IndexError, TypeError) as error:
        raise _refusal(text, "its operators or brackets do not pair up") from error
    responses = [factor.expr for term in sides.lhs for factor in term.factors]
    if len(responses) != 1 or "C(" in responses[0]:
        raise _refusal(text, _ONE_RESPONSE)
    if not len(sides.rhs):
        raise _refusal(text, "its right side is empty; write 'response ~ 1' for no covariates")
    formula = Formula(text, tuple(variables), _counting_truths(responses[0]), _terms_counting_truths(sides.rhs))
    if responses[0] in (str(term) for term in sides.rhs):
        raise _refusal(text, f"the response '{formula.response}' is also a covariate")
    return formula


def _rewrite(text: str, table: Table, variables: list[str]) -> Iterator[str]:
    """Yield numbers, operators, allowed functions and placeholders. Anything else is refused."""
    # Names with spaces need no backticks; the longest is tried first.
    spaced = sorted((name for name in table.names if re.fullmatch(f"{_NAME}(?: +{_NAME})+", name)), key=len)
    known = "|".join([*map(re.escape, reversed(spaced)), r"column \d+"])
    token = re.compile(
        rf"\s*(?:`(?P<quoted>[^`]+)`|(?P<known>{known})(?!{_NAME})|(?P<number>{_NUMBER})"
        rf"|(?P<operator>{_OPERATOR})|(?P<call>{_NAME})\s*\(|(?P<name>{_NAME})|(?P<other>\S))",
        re.IGNORECASE,
    )
    in_call: list[bool] = []
    crossings = 0
    for match in token.finditer(text):
        kind = match.lastgroup
        word = match[kind or 0]
        if kind == "other" and word == "|":
            raise _refusal(
                text,
                "a term such as (1|area) is not needed, since every model has an effect for each area. Leave it out, "
                "and name that column with --area; for a fixed effect of another column, write C(column)",
            )
        if kind == "other":
            raise _refusal(text, f"'{word}' is not allowed; put a column name that holds it in `backticks`")
        if kind == "call":
            word = _R_SPELLINGS.get(word, word)
            if word not in _CALLABLE:
                raise _refusal(text, f"'{word}' is not one of the allowed functions: {', '.join(_CALLABLE)}")
            in_call.append(True)
            yield f"{word}("
        elif kind == "operator":
            if word == "(":
                in_call.append(False)
            elif word == ")" and in_call:
                in_call.pop()
            elif word in ("^", "**") and not any(in_call):
                if not re.match(r"\s*[23](?![\w.]|\s*(\^|\*\*))", text[match.end() :]) or not (
                    text[: match.start(kind)].rstrip().endswith(")")
                ):
                    raise _refusal(text, "write a power as I(x ** 2), and interactions as (a + b) ** 2 or 3")
                crossings += 3
            crossings += word == "*" and not any(in_call)
            yield "**" if word == "^" else word
        elif kind == "number":
            yield word
        else:
            column = table.column(word)
            if column not in variables:
                variables.append(column)
            yield f"_v{variables.index(column)}_"
    if crossings > _MOST_CROSSINGS:
        raise _refusal(text, "it crosses too many terms")


def _check_arithmetic(text: str, expression: str) -> None:
    for node in ast.walk(ast.parse(expression, mode="eval")):
        if isinstance(node, ast.Call):
            name = getattr(node.func, "id", "")
            if name not in _CALLABLE or len(node.args) != 1 or isinstance(node.args[0], ast.Starred):
                raise _refusal(text, "each function takes one argument")
            if name == "C" and not re.fullmatch(r"C\(_v\d+_\)", expression):
                raise _refusal(text, "C() takes one column, and stands alone")
        # A tower of integer powers would never finish.
        is_power = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow)
        if is_power and not PLACEHOLDER.search(ast.unparse(node)):
            raise _refusal(text, "a power must involve a column; write a constant out")


def _counting_truths(expression: str) -> str:
    """The expression with each comparison that enters arithmetic made 0 or 1, as in R."""

    def as_number(operand: ast.expr) -> ast.expr:
        if isinstance(operand, ast.Call) and getattr(operand.func, "id", "") == "I" and _compares(operand):
            return ast.Call(ast.Name(f"{_AS_NUMBER}I"), operand.args, [])
        return ast.Call(ast.Name(_AS_NUMBER), [operand], []) if isinstance(operand, ast.Compare) else operand

    tree = ast.parse(expression, mode="eval")
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp):
            node.left = as_number(node.left)
            node.right = as_number(node.right)
        elif isinstance(node, ast.UnaryOp):
            node.operand = as_number(node.operand)
    rewritten = ast.unparse(tree)
    return rewritten if _AS_NUMBER in rewritten else expression


def _compares(node: ast.expr) -> bool:
    return any(isinstance(each, ast.Compare) for each in ast.walk(node))


def _terms_counting_truths(terms: Any) -> Any:
    written = [":".join(_counting_truths(factor.expr) for factor in term.factors) for term in terms]
    return formulaic.Formula(" + ".join(["0", *written])) if _AS_NUMBER in "".join(written) else terms


def _refusal(text: str, reason: str) -> InputError:
    return InputError(f"The formula '{text}' cannot be used: {reason}.")
