"""Point out rows that look like totals or headings. They stay in the table, since they may be areas."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sae_stan.arrays import Mask
from sae_stan.errors import some
from sae_stan.options.reading import quoted
from sae_stan.tables.conversion import label
from sae_stan.tables.names import Name, as_text
from sae_stan.tables.table import Table

_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totals?\b.*|.*\b(sub-?)?total\)?:?|sum|overall|average|national|nationwide|statewide"
    r"|all( (areas|count(r)?ies|districts|municipalities|persons|provinces|regions|states))?|whole country"
    r"|totale|totaal|totalt|(ins)?gesamt|zusammen|ensemble|razem|ogółem|celkem|итого|всего|合计|合計|总计|総数",
    re.IGNORECASE,
)
_MOST_COLUMNS = 50  # that are searched for signs of a total
_SMALLEST_TELLING_SUM = 100  # small counts add up to one of themselves by chance


def looks_like_total(text: str | None) -> bool:
    return bool(text and _TOTAL.fullmatch(text))


def notice_last_row(table: Table) -> None:
    """For any table, before its column of areas is known."""
    for column, total in _last_row_totals(table).items():
        table.notify(
            f"kept the last row ('{total}') as data. If it sums the others, pass {leaving_out(column, total)}."
        )


def notice_totals(table: Table, area: Name) -> None:
    codes = table.codes(area)
    distinct = codes.dropna().unique().tolist()
    totals = [code for code in distinct if looks_like_total(code)] + _ending_in_zeros(distinct)
    headings = []
    if len(distinct) == codes.count():  # one row an area, so the table is short
        totals += codes[_called_total(table) | _sums_the_others(table)].dropna().tolist()
        headings = codes[_is_heading(table, area)].dropna().tolist()
    totals = list(dict.fromkeys(totals))
    if any("kept the last row" in notice and notice.startswith(table.name) for notice in table.notices):
        totals = [code for code in totals if code not in _last_row_totals(table).values()]
    headings = [code for code in headings if code not in totals]
    kinds = [f"{kind} ({some(rows, 8)})" for kind, rows in (("totals", totals), ("headings", headings)) if rows]
    if kinds:
        table.notify(
            f"some rows look like {' or '.join(kinds)}, and were kept as areas. "
            f"Leave out any that is not one, as in {leaving_out(area, [*totals, *headings][0])}."
        )


def leaving_out(column: Name, code: str) -> str:
    return f"--where {quoted(f'{as_text(column)}!={code}')}"


def _last_row_totals(table: Table) -> dict[str, str]:
    for column in table.columns[:2]:
        # A column that was left in its file is not fetched, unless it may end in a total.
        if column in table.origin.unread and not looks_like_total(table.origin.unread[column]):
            continue
        cells = table.cells_of(column)
        text = label(cells.iloc[-1])
        if text and looks_like_total(text) and np.count_nonzero(cells.isin([cells.iloc[-1]])) == 1 < len(cells):
            return {column: text}
    return {}


def _ending_in_zeros(codes: list[str]) -> list[str]:
    """Agencies code a state as its county 000, and the nation as all zeros."""
    suspects = [code for code in codes if re.fullmatch(r"00+|.+-00+|\d\d000", code)]
    if not suspects:
        return []
    parents = {code[:2] for code in set(codes).difference(suspects) if len(code) == 5}
    return [code for code in suspects if not re.fullmatch(r"\d\d000", code) or code[:2] in {"00", *parents}]


def _called_total(table: Table) -> Mask:
    """Rows that another column, such as that of names, calls a total. A level of a factor is no such sign."""
    called = np.zeros(len(table), dtype=bool)
    for column in table.columns[:_MOST_COLUMNS]:
        cells = table.cells_of(column)
        if not pd.api.types.is_numeric_dtype(cells) and 2 * cells.nunique() > len(cells) and table.is_factor(column):
            called |= cells.isin([cell for cell in cells.dropna().unique() if looks_like_total(label(cell))]).to_numpy()
    return called


def _sums_the_others(table: Table) -> Mask:
    is_sum = np.zeros(len(table), dtype=bool)
    for column in table.columns[:_MOST_COLUMNS]:
        values = np.nan_to_num(table.readable_numbers(column))
        if np.count_nonzero(values) > 3 and values.min() >= 0 and values.max() >= _SMALLEST_TELLING_SUM:
            is_sum |= np.isclose(2 * values, values.sum(), rtol=1e-9, atol=0)
    return is_sum


def _is_heading(table: Table, area: Name) -> Mask:
    """Rows that hold a name and nothing else, above a row that holds more."""
    own = table.keys_of(area)
    bare = np.ones(len(table), dtype=bool)
    for column in (column for column in table.columns if column not in own):
        cells = table.cells_of(column)[bare]
        bare[bare] = [empty or label(cell) is None for cell, empty in zip(cells, cells.isna(), strict=True)]
        if not bare.any():
            return bare
    has_rows_below = np.cumsum(~bare[::-1])[::-1] > 0
    is_worded = table.codes(area).str.fullmatch(r"[\d.\-]+").eq(False).to_numpy()
    return bare & has_rows_below & is_worded
