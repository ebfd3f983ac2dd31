"""The list of areas, and joins to it by code."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_stan import limits
from sae_stan.arrays import Integers
from sae_stan.errors import InputError, some
from sae_stan.tables.codes import code_skeleton, look_alikes
from sae_stan.tables.names import Name, as_text
from sae_stan.tables.table import Table
from sae_stan.tables.totals import leaving_out, looks_like_total, notice_totals


@dataclass(frozen=True)
class Areas:
    codes: tuple[str, ...]
    source: str  # the table that lists them

    def __len__(self) -> int:
        return len(self.codes)

    def named(self, chosen: np.ndarray) -> str:
        """The first few of the areas that a mask or a list of positions picks."""
        return some(np.array(self.codes, dtype=object)[chosen])

    def locate(self, table: Table, column: Name) -> Integers:
        """The position of each row's area. A code that is not in the list is an error."""
        codes = table.codes(column)
        position = pd.Index(self.codes, dtype=object).get_indexer(codes)
        if (position < 0).any():
            unknown = codes[position < 0].unique()
            totals = [code for code in unknown if looks_like_total(code)]
            hint = f" {leaving_out(column, totals[0])} leaves out a total." if totals else ""
            raise InputError(
                f"{table.name}: column '{as_text(column)}' has areas that {self.source} lacks: "
                f"{with_near_matches(unknown, self.codes)}. Make the codes agree, or add the areas.{hint}"
            )
        return position


def list_areas(column: Name, *tables: Table) -> Areas:
    """Every code in these tables, in order of first appearance.

    Pass the population if there is one, and otherwise the samples before incomplete rows are dropped,
    so that an area which loses all its rows stays.
    """
    codes = tuple(pd.concat([table.codes(column) for table in tables]).dropna().unique())
    source = " and ".join(table.name for table in tables)
    if len(codes) > limits.AREAS:
        raise InputError(
            f"{source}: column '{as_text(column)}' has {len(codes):,} areas, and the limit is {limits.AREAS:,}. "
            "Is it an ID column?"
        )
    alike = [" / ".join(group) for group in look_alikes(codes, code_skeleton)]
    if alike:
        tables[0].notify(f"these codes look alike but count as different areas: {some(alike)}.")
    for table in tables if len(codes) > 1 else ():
        notice_totals(table, column)
    return Areas(codes, source)


def require_one_row_each(
    table: Table, columns: Sequence[Name], advice: str = "Keep one, or choose rows with --where."
) -> None:
    """Refuse a table in which the same codes appear on two rows."""
    keys = pd.DataFrame({as_text(name): table.codes(name) for name in columns})
    repeated = keys[keys.duplicated()].drop_duplicates()
    if repeated.size:
        shown = some(" / ".join(map(str, key)) for key in repeated.itertuples(index=False))
        if table.origin.role in ("data", "population") and len(table.keys_of(columns[0])) == 1:
            advice += " If it takes two columns to name an area, give both, as in --area state,county."
        raise InputError(f"{table.name}: more than one row has the same {' and '.join(keys)}: {shown}. {advice}")


def with_near_matches(codes: Iterable[str], known: Iterable[str]) -> str:
    """List codes, each beside the known code that differs only in case, accents, spacing or leading zeros."""
    by_skeleton = {code_skeleton(code): code for code in known}
    pairs = [(code, by_skeleton.get(code_skeleton(str(code)))) for code in codes]
    pairs.sort(key=lambda pair: pair[1] is None)
    return some(f"'{code}'" + (f" (near '{near}')" if near else "") for code, near in pairs)
