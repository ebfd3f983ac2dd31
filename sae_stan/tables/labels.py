"""The names that people read for areas: `--label COL`."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from sae_stan.errors import InputError, some
from sae_stan.tables.inputs import Inputs
from sae_stan.tables.names import Name, as_text


def area_labels(inputs: Inputs, label: str, area: Name, codes: Iterable[str]) -> list[str]:
    """The name of each code, from every table read that has both columns. An area with none keeps its code."""
    codes = list(codes)
    holders = inputs.holders(label, "--label")
    tables = [table for table in holders if table.find(area)]
    if not tables:
        raise InputError(f"--label: {holders[0].name} has the column '{label}', but no column '{as_text(area)}'.")
    pairs = pd.concat(pd.DataFrame({"code": table.codes(area), "name": table.codes(label)}) for table in tables)
    pairs = pairs.dropna().drop_duplicates()
    pairs = pairs[pairs["code"].isin(codes)]
    disputed = pairs[pairs["code"].duplicated(keep=False)].groupby("code", sort=False)["name"]
    if len(disputed):
        shown = some(f"{code} ({some(map(repr, names), 2)})" for code, names in disputed)
        raise InputError(
            f"{' and '.join(table.name for table in tables)}: column '{label}' has more than one name for the same "
            f"area: {shown}. Give each area one name, or choose another --label."
        )
    names = dict(zip(pairs["code"], pairs["name"], strict=True))
    return [names.get(code, code) for code in codes]
