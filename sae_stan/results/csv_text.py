"""Tables as CSV: one form for people and their spreadsheets, and one that gives back every value exactly."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping

import pandas as pd

_DTYPES = {"text": str, "number": float, "integer": "int64", "count": "Int64"}
_NEGATIVE_NUMBER = re.compile(r"-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """For people. Text that a spreadsheet would run as a formula stands behind an apostrophe."""
    texts = {name: table[name].map(_inert) for name in table if column_kind(table[name]) == "text"}
    inert = table.copy()
    for name, cells in texts.items():
        inert[name] = cells
    return str(inert.rename(columns=_inert).to_csv(index=False, lineterminator="\n")).encode()


def exact_bytes(table: pd.DataFrame) -> bytes:
    """For `read_exact`. Quoting every cell keeps a carriage return within its label."""
    return str(table.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_ALL)).encode()


def read_exact(content: bytes, kinds: Mapping[str, str]) -> pd.DataFrame:
    # As text first: before version 3.1, pandas' own parser does not give back every digit.
    table = pd.read_csv(io.BytesIO(content), dtype=object, na_filter=False, encoding="utf-8")
    return pd.DataFrame({column: _from_text(table[column], kind) for column, kind in kinds.items()})


def column_kind(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.Int64Dtype):
        return "count"
    return {"f": "number", "i": "integer", "u": "integer", "b": "boolean"}.get(column.dtype.kind, "text")


def _inert(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    would_run = cell.startswith(("=", "+", "@", "\t", "\r", "-")) and not _NEGATIVE_NUMBER.fullmatch(cell)
    return f"'{cell}" if would_run else cell


def _from_text(cells: pd.Series, kind: str) -> pd.Series:
    if kind == "boolean":
        return cells == "True"
    if kind in ("number", "count"):
        cells = cells.where(cells != "", "nan").astype(float)
    return cells.astype(_DTYPES[kind])
