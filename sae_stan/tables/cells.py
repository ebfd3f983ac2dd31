"""Turn the cells of one column into numbers or into labels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Mask

MISSING = frozenset({"", "NA", ".", "-", "N/A", "(X)", "**", "***"})


def as_labels(cells: pd.Series) -> pd.Series:
    """Text without surrounding space, as objects; None where empty. The number 1001.0 is `1001`."""
    position, distinct = pd.factorize(cells)
    labels = [_label(value) for value in distinct]
    return pd.Series(np.array([*labels, None], dtype=object)[position], index=cells.index, dtype=object)


def _label(value: object) -> str | None:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip() or None


def as_numbers(cells: pd.Series) -> tuple[Floats, Mask]:
    """The numbers, NaN where there is none, and which cells hold something else than a number or a gap."""
    if pd.api.types.is_numeric_dtype(cells):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        return numbers, np.isinf(numbers)
    labels = as_labels(cells)
    numbers = pd.to_numeric(labels, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    gap = (labels.isna() | labels.isin(MISSING)).to_numpy()
    return numbers, ~gap & ~np.isfinite(numbers)
