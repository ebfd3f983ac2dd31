"""The columns of a table: finding one by name, and its cells as they are written."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, some, suggestion
from sae_stan.tables import conversion
from sae_stan.tables.names import Name, as_text
from sae_stan.tables.reading.origin import Origin
from sae_stan.tables.reading.value_labels import ValueLabels


@dataclass(frozen=True)
class Columns:
    """Cells are interpreted only when a column is asked for, so unused columns never matter."""

    name: str
    frame: pd.DataFrame  # indexed by data row, from 1; subsets keep their numbers
    sha256: str = ""
    drop_missing: bool = False
    notices: list[str] = field(default_factory=list)
    origin: Origin = field(default_factory=Origin, repr=False)
    _labels: dict[str, conversion.Labels] = field(default_factory=dict, init=False, repr=False, compare=False)
    _numbers: dict[str, conversion.Numbers] = field(default_factory=dict, init=False, repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def rows(self) -> Integers:
        return self.frame.index.to_numpy()

    @property
    def columns(self) -> list[str]:
        return list(self.frame.columns)

    @property
    def names(self) -> list[str]:
        """Every heading that the table answers to. Under a stacked header a column has two."""
        return self.origin.names.every(self.columns)

    def find(self, name: Name) -> str | None:
        """The table's own spelling of a name, if it has the column, or all the columns of `A,B`."""
        return ",".join(self._spellings(name)) or None

    def column(self, name: Name) -> str:
        """As `find`, for a column that must be there."""
        self.keys_of(name)
        return ",".join(self._spellings(name))

    def keys_of(self, name: Name) -> list[str]:
        """The columns of `frame` that a name stands for."""
        names = self.origin.names
        spellings = self._spellings(name)
        if not spellings:
            raise self._no_such_column(as_text(name))
        for spelling in spellings:
            if spelling in names.repeats:
                raise InputError(
                    f"{self.name} has several columns named '{spelling}'. Rename all but one, or name the one you "
                    f"mean: {some(map(repr, names.repeats[spelling]))}."
                )
        return [spelling if spelling in self.frame else names.aliases[spelling] for spelling in spellings]

    def key(self, name: Name) -> str:
        """The one column of `frame` that a name stands for."""
        first, *others = self.keys_of(name)
        if others:
            raise InputError(f"{self.name}: '{as_text(name)}' names several columns, where one is needed.")
        return first

    def cells_of(self, key: str) -> pd.Series:
        """A column of `frame`, or from the file if it was left there."""
        if key in self.origin.unread and key in self.origin.spellings:
            return self.origin.spellings[key]().loc[self.rows - 1].set_axis(self.frame.index)
        return self.frame[key]

    def value_labels(self, name: Name) -> ValueLabels | None:
        first, *others = self.keys_of(name)
        return None if others else self.origin.value_labels.get(first)

    def readable_numbers(self, name: str) -> Floats:
        """The cells that are numbers, and NaN for the rest, with no check and no notice."""
        return self._as_numbers(name).values.copy()

    def subset(self, keep: Mask) -> Self:
        if keep.all():
            return self
        table = replace(self, frame=self.frame[keep])
        for key, labels in self._labels.items():
            table._labels[key] = conversion.Labels(labels.position[keep], labels.distinct)
        for key, parsed in self._numbers.items():
            # A fault can depend on the rows that went, and a column of floats needs no second copy.
            if not parsed.faults.any() and self.frame[key].dtype != float:
                table._numbers[key] = replace(parsed, values=parsed.values[keep], faults=parsed.faults[keep])
        return table

    def notify(self, text: str) -> None:
        notice = f"{self.name}: {text}"
        if notice not in self.notices:
            self.notices.append(notice)

    def _spellings(self, name: Name) -> list[str]:
        return self.origin.names.spellings(as_text(name), self.columns)

    def _no_such_column(self, typed: str) -> InputError:
        pieces = [piece.strip() for piece in typed.split(",")]
        lacking = [piece for piece in pieces if not self.find(piece)]
        if len(lacking) == 1 < len(pieces):
            typed = lacking[0]
        return InputError(
            f"{self.name} has no column '{typed}'.{suggestion(typed, self.names)} "
            f"Its columns are {some(map(self.origin.names.shown, self.columns), 12)}.{self.origin.header_hint}"
        )

    def _as_labels(self, name: str) -> conversion.Labels:
        key = self.key(name)
        if key not in self._labels:
            spelling = self.origin.spellings.get(key)
            labels = conversion.as_labels(spelling().loc[self.rows - 1] if spelling else self.frame[key])
            named = self.origin.value_labels.get(key)
            self._labels[key] = labels.renamed(named.texts) if named else labels
        return self._labels[key]

    def _as_numbers(self, name: str) -> conversion.Numbers:
        key = self.key(name)
        if key not in self._numbers:
            self._numbers[key] = conversion.as_numbers(self.cells_of(key), self.origin.convention)
        return self._numbers[key]

    def _quoted(self, name: Name) -> list[str]:
        """The cells as a message shows them."""
        columns = [self._quoted_column(key) for key in self.keys_of(name)]
        return [" / ".join(row) for row in zip(*columns, strict=True)]

    def _quoted_column(self, key: str) -> list[str]:
        texts = self._as_labels(key).spread(self.frame.index).tolist()
        if key in self.origin.value_labels:
            codes = map(conversion.label, self.frame[key])
            texts = [
                text if text in (code, None) else f"{code} = {text}" for code, text in zip(codes, texts, strict=True)
            ]
        return [" ".join(text.split())[:60] if text else "empty" for text in texts]
