"""A table that hands out checked columns, and whose errors say where the trouble is."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.tables import cells


@dataclass(frozen=True)
class Table:
    """Cells are interpreted only when a column is asked for, so unused columns never matter."""

    name: str
    frame: pd.DataFrame  # indexed by data row, from 1; subsets keep their numbers
    sha256: str = ""
    drop_missing: bool = False
    notices: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def rows(self) -> Integers:
        return self.frame.index.to_numpy()

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, name: str) -> str | None:
        """The table's own spelling of a column's name, if it has the column."""
        if name in self.columns:
            return name
        alike = [column for column in self.columns if column.casefold() == name.strip().casefold()]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise InputError(
                f"{self.name} has no column '{name}'.{suggestion(name, self.columns)} "
                f"Its columns are {some(self.columns, 12)}."
            )
        return found

    def codes(self, name: str) -> pd.Series:
        """Area codes, as text. Only an empty cell is missing: `NA` is Namibia."""
        return cells.as_labels(self.frame[self.column(name)])

    def labels(self, name: str) -> pd.Series:
        """The levels of a factor or the categories of a response, as text; None where missing."""
        labels = self.codes(name)
        return labels.where(~labels.isin(cells.MISSING), None)

    def numbers(self, name: str) -> Floats:
        """A numeric column, NaN where missing. Other text is an error."""
        numbers, other = cells.as_numbers(self.frame[self.column(name)])
        self.refuse(
            other, name, "holds something that is not a number", "Correct it, or leave the cell empty."
        )
        return numbers

    def is_factor(self, name: str) -> bool:
        """Whether a formula should take the column as levels. A few typos do not make numbers a factor."""
        numbers, other = cells.as_numbers(self.frame[self.column(name)])
        return bool(other.sum() > np.isfinite(numbers).sum())

    def subset(self, keep: Mask) -> Table:
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def complete(
        self, *, numbers: Iterable[str] = (), labels: Iterable[str] = (), codes: Iterable[str] = ()
    ) -> Table:
        """The rows with a value in all these columns. A gap is an error, unless `drop_missing` is set."""
        gaps = {name: np.isnan(self.numbers(name)) for name in numbers}
        gaps |= {name: self.labels(name).isna().to_numpy() for name in labels}
        gaps |= {name: self.codes(name).isna().to_numpy() for name in codes}
        dropped = np.zeros(len(self), dtype=bool)
        for name, gap in gaps.items():
            if not self.drop_missing:
                self.refuse(gap, name, "has no value", "Fill it in, or pass --drop-missing.", quote=False)
            dropped |= gap
        if dropped.any():
            where = some(f"'{name}'" for name, gap in gaps.items() if gap.any())
            if dropped.all():
                raise InputError(
                    f"{self.name}: every row lacks a value in {where}, so nothing is left to fit."
                )
            self.notify(
                f"dropped {counted(int(dropped.sum()), 'row')} of {len(self):,} with no value in {where}."
            )
        return self.subset(~dropped)

    def weights(self, name: str) -> Floats:
        """Survey weights, every one present and positive."""
        weights = self.numbers(name)
        self.refuse(~(weights > 0), name, "has a zero, negative or empty weight", "Weights must be positive.")
        return weights

    def counts(self, name: str) -> Floats:
        """Whole numbers of zero or more, NaN where missing."""
        counts = self.numbers(name)
        wrong = (counts < 0) | (np.abs(counts - np.round(counts)) > 1e-9)
        self.refuse(wrong, name, "has a negative or fractional count", "Counts must be whole numbers.")
        return np.round(counts)

    def refuse(
        self,
        wrong: Mask,
        name: str,
        problem: str,
        advice: str,
        *,
        area: str | None = None,
        quote: bool = True,
    ) -> None:
        """Raise if any row is `wrong`. Rows are named by their code in the `area` column, or by number."""
        if not wrong.any():
            return
        first = self.subset(wrong & (np.cumsum(wrong) <= 5))
        places = [str(place) for place in (first.codes(area) if area else first.rows)]
        if quote:
            places = [
                f"{place} ({text or 'empty'})" for place, text in zip(places, first.codes(name), strict=True)
            ]
        count = int(wrong.sum())
        noun = ("area" if area else "row") + ("" if count == 1 else "s")
        more = f" and {count - len(places):,} more" if count > len(places) else ""
        raise InputError(
            f"{self.name}: column '{name}' {problem} in {noun} {', '.join(places)}{more}. {advice}"
        )

    def notify(self, text: str) -> None:
        if (notice := f"{self.name}: {text}") not in self.notices:
            self.notices.append(notice)
