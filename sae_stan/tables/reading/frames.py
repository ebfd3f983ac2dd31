"""Take the columns of a data frame, without changing it."""

from __future__ import annotations

import hashlib

import pandas as pd

from sae_stan.tables.conversion import label


def columns_of(frame: pd.DataFrame) -> tuple[list[str], list[pd.Series]]:
    """The names and the columns, after each named level of the index."""
    names = [_name(name) for name in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(names))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        if name is not None and _name(name) not in names:
            names.insert(0, _name(name))
            columns.insert(0, pd.Series(frame.index.get_level_values(level)))
    return names, [_plain(column) for column in columns]


def fingerprint(names: list[str], columns: list[pd.Series]) -> str:
    digest = hashlib.sha256(repr(names).encode())
    for column in columns:
        if pd.api.types.is_numeric_dtype(column):
            digest.update(column.to_numpy(dtype="<f8", na_value=float("nan")).tobytes())
        else:  # text has several types, which vary with the version of pandas and must hash alike
            position, distinct = pd.factorize(column)
            digest.update(position.astype("<i8").tobytes())
            digest.update(repr([str(cell) for cell in distinct.tolist()]).encode())
    return digest.hexdigest()


def _name(name: object) -> str:
    parts = name if isinstance(name, tuple) else (name,)
    return " ".join(filter(None, map(label, parts)))


def _plain(column: pd.Series) -> pd.Series:
    """A column whose cells can be compared. Lists and the like become text."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.kind == "c":
        return column.astype(str)
    if column.dtype.kind in "OV" and not isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        try:
            pd.factorize(column)
        except (TypeError, NotImplementedError):
            return pd.Series([None if cell is None else str(cell) for cell in column], dtype=object)
    return column
