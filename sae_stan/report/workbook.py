"""results.xlsx. Labels are written as text, so that `=1+1` is no formula and `01001` keeps its zero."""

from __future__ import annotations

import functools
import io
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xlsxwriter

from sae_stan.results import adequacy
from sae_stan.results.convergence import verdict
from sae_stan.results.decimals import ON_THE_DATA_SCALE, decimals_by_row
from sae_stan.results.result import Result

_ROWS_ON_A_SHEET = 1_000_000
_FLAG_COLOURS = {"publish": "#DDEFD9", "caution": "#FFF2CC", "suppress": "#F8D7DA"}
_CHECK_FORMATS = {"cv": "0.0%", "rhat": "0.000", "ess_bulk": "#,##0", "ess_tail": "#,##0"}


def fit_workbook(result: Result) -> bytes:
    run = result.run
    items = {"verdict": verdict(result.diagnostics), "converged": "yes" if result.converged else "no"}
    items |= {name: run[name] for name in ("family", "model", "engine", "created")} | {"seed": str(run["seed"])}
    items |= {"level": run["options"]["level"]} | {k: v for k, v in result.diagnostics.items() if k != "failures"}
    checks = result.tables.get("checks")
    items["model checks"] = adequacy.verdict(checks)
    rows = [*items.items(), *run.get("measures", {}).items(), *(("notice", text) for text in run["notices"])]
    diagnostics = pd.DataFrame(rows, columns=["item", "value"], dtype=object)
    changes = {name: table for name, table in result.tables.items() if name == "changes"}
    return workbook(
        {"estimates": result.estimates, **changes, "parameters": result.parameters, "diagnostics": diagnostics}
    )


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        for name, table in tables.items():
            formats = _number_formats(table, has_estimates=name in ("estimates", "changes"))
            for number, start in enumerate(range(0, max(len(table), 1), _ROWS_ON_A_SHEET), 1):
                sheet = book.add_worksheet(name if number == 1 else f"{name} {number}")
                rows = slice(start, start + _ROWS_ON_A_SHEET)
                _fill(book, sheet, table[rows], formats[rows])
    return buffer.getvalue()


def _number_formats(table: pd.DataFrame, has_estimates: bool) -> pd.DataFrame:
    """Excel's format for each cell of the table."""
    formats: dict[str, Any] = dict(_CHECK_FORMATS)
    if has_estimates:
        by_row = ["General" if n is None else f"#,##0.{'0' * n}".rstrip(".") for n in decimals_by_row(table)]
        formats |= dict.fromkeys(ON_THE_DATA_SCALE, by_row)
    return pd.DataFrame({name: formats.get(name, "General") for name in table}, range(len(table)))


def _fill(book: Any, sheet: Any, table: pd.DataFrame, number_formats: pd.DataFrame) -> None:
    number = functools.cache(lambda code: book.add_format({"num_format": code}))
    heading = book.add_format({"bold": True, "bottom": 1})
    text = book.add_format({"num_format": "@"})
    flags = {flag: book.add_format({"num_format": "@", "bg_color": colour}) for flag, colour in _FLAG_COLOURS.items()}
    for column, name in enumerate(table):
        sheet.write_string(0, column, name, heading)
        widest = len(name)
        for row, (value, code) in enumerate(zip(table[name], number_formats[name], strict=True), 1):
            if isinstance(value, str):
                sheet.write_string(row, column, value, flags[value] if name == "flag" else text)
                widest = max(widest, len(value))
            elif not pd.isna(value) and math.isfinite(value):
                sheet.write_number(row, column, value, number(code))
        sheet.set_column(column, column, min(max(widest + 3, 11), 100))
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
