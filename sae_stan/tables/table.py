"""A table that hands out checked columns, and whose errors say where the trouble is."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted, some, suggestion
from sae_stan.options import flag
from sae_stan.tables import cells
from sae_stan.tables.cells import Fault
from sae_stan.tables.numerals import MISSING
from sae_stan.tables.reading.origin import Origin

_EXACT_FLOAT = {4: 2**24, 8: 2**53}  # by bytes: past this, whole numbers lose their last digits


@dataclass(frozen=True)
class Table:
    """Cells are interpreted only when a column is asked for, so unused columns never matter."""

    name: str
    frame: pd.DataFrame  # indexed by data row, from 1; subsets keep their numbers
    sha256: str = ""
    drop_missing: bool = False
    notices: list[str] = field(default_factory=list)
    origin: Origin = field(default_factory=Origin, repr=False)
    _labels: dict[str, cells.Labels] = field(default_factory=dict, init=False, repr=False, compare=False)
    _numbers: dict[str, cells.Numbers] = field(default_factory=dict, init=False, repr=False, compare=False)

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
        alike = [column for column in self.columns if _folded(column) == _folded(name)]
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{self.name} has no column '{name}'.{suggestion(str(name), self.columns)} "
                f"Its columns are {some(self.columns, 12)}.{self.origin.header_hint}"
            )
        if found in self.origin.duplicates:
            raise InputError(f"{self.name} has several columns named '{found}'. Rename all but one.")
        return found

    def codes(self, name: str) -> pd.Series:
        """Area codes, as text. Only an empty cell is missing: `NA` is Namibia."""
        column = self.frame[self.column(name)]
        if column.dtype.kind == "f" and column.name not in self.origin.spellings:
            size = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
            self.refuse(
                size > _EXACT_FLOAT.get(column.dtype.itemsize, np.inf),
                name,
                "holds a code as a number too long to keep all its digits",
                "Store the codes as text.",
            )
        return self._as_labels(name).spread(self.frame.index)

    def labels(self, name: str) -> pd.Series:
        """The levels of a factor or the categories of a response, as text; None where missing."""
        return self._as_labels(name).spread(self.frame.index, MISSING)

    def numbers(self, name: str) -> Floats:
        """A numeric column, NaN where missing. Other text is an error."""
        parsed = self._as_numbers(name)
        numbers = parsed.values.copy()
        if parsed.faults.any():
            self._refuse_faults(parsed.faults, name)
        labels = self.origin.value_labels.get(self.column(name))
        if labels:
            self.refuse(
                np.isin(numbers, labels.doubtful),
                name,
                "has labels on only some values, which may be codes and not measurements,",
                "Set such codes to missing, or remove the labels if the values are real.",
            )
            special = np.isin(numbers, labels.special)
            self._drop_or_refuse(special, name, "a labelled code in place of a number")
            numbers[special] = np.nan
        for remark in parsed.remarks:
            self.notify(f"{remark}.")
        return numbers

    def is_factor(self, name: str) -> bool:
        """Whether a formula should take the column as levels. A few typos do not make numbers a factor."""
        labels = self.origin.value_labels.get(self.column(name))
        if labels:
            return labels.factor
        if isinstance(self.frame[self.column(name)].dtype, pd.CategoricalDtype) and self.origin.declares_factors:
            return True
        parsed = self._as_numbers(name)
        if not parsed.faults.any():
            return False
        words, bounds = (np.count_nonzero(parsed.faults == int(fault)) for fault in (Fault.TEXT, Fault.BOUND))
        numbers = np.count_nonzero(np.isfinite(parsed.values) | (parsed.faults > int(Fault.BOUND)))
        return bool(words + bounds > numbers) if words else not numbers

    def subset(self, keep: Mask) -> Table:
        if keep.all():
            return self
        table = replace(self, frame=self.frame[keep])
        for name, labels in self._labels.items():
            table._labels[name] = cells.Labels(labels.position[keep], labels.distinct)
        for name, parsed in self._numbers.items():
            if not parsed.faults.any():  # a fault can depend on the rows that went
                table._numbers[name] = cells.Numbers(parsed.values[keep], parsed.faults[keep], parsed.remarks)
        return table

    def split(self, name: str, used: Iterable[str]) -> dict[str, Table]:
        """A table for each code in a column, light enough to send to another process.

        The parts leave the file behind, so only the `used` columns keep their spelling as it was written.
        """
        written = {column: self.origin.spellings[column]() for column in used if column in self.origin.spellings}
        codes = self.codes(name)
        parts = {}
        for code, positions in codes.groupby(codes, sort=False).indices.items():
            frame = self.frame.iloc[positions]
            spellings = {column: partial(pd.Series, text.loc[frame.index - 1]) for column, text in written.items()}
            parts[code] = replace(self, frame=frame, origin=replace(self.origin, spellings=spellings))
        return parts

    def complete(self, *, numbers: Iterable[str] = (), labels: Iterable[str] = (), codes: Iterable[str] = ()) -> Table:
        """The rows with a value in all these columns. A gap is an error, unless `drop_missing` is set."""
        gaps = {name: np.isnan(self.numbers(name)) for name in numbers}
        gaps |= {name: self._as_labels(name).gaps(MISSING) for name in labels}
        gaps |= {name: self._as_labels(name).gaps() for name in codes}
        dropped = np.zeros(len(self), dtype=bool)
        for name, gap in gaps.items():
            if not self.drop_missing:
                self.refuse(gap, name, "has no value", "Fill it in, or pass --drop-missing.", quote=False)
            dropped |= gap
        if dropped.any():
            where = some(f"'{name}'" for name, gap in gaps.items() if gap.any())
            if dropped.all():
                raise InputError(f"{self.name}: every row lacks a value in {where}, so nothing is left to fit.")
            self.notify(f"dropped {counted(int(dropped.sum()), 'row')} of {len(self):,} with no value in {where}.")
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
            places = [f"{place} ({text})" for place, text in zip(places, first._quoted(name), strict=True)]
        count = int(wrong.sum())
        noun = ("area" if area else "row") + ("" if count == 1 else "s")
        more = f" and {count - len(places):,} more" if count > len(places) else ""
        raise InputError(f"{self.name}: column '{name}' {problem} in {noun} {', '.join(places)}{more}. {advice}")

    def notify(self, text: str) -> None:
        notice = f"{self.name}: {text}"
        if notice not in self.notices:
            self.notices.append(notice)

    def _as_labels(self, name: str) -> cells.Labels:
        name = self.column(name)
        if name not in self._labels:
            spelling = self.origin.spellings.get(name)
            labels = cells.as_labels(spelling().loc[self.rows - 1] if spelling else self.frame[name])
            named = self.origin.value_labels.get(name)
            self._labels[name] = labels.renamed(named.texts) if named else labels
        return self._labels[name]

    def _as_numbers(self, name: str) -> cells.Numbers:
        name = self.column(name)
        if name not in self._numbers:
            self._numbers[name] = cells.as_numbers(self.frame[name], self.origin.convention)
        return self._numbers[name]

    def _quoted(self, name: str) -> list[str]:
        """The cells as a message shows them."""
        texts = self._as_labels(name).spread(self.frame.index)
        if self.column(name) in self.origin.value_labels:
            codes = map(cells.label, self.frame[self.column(name)])
            texts = [f"{c} = {t}" if t not in (c, None) else t for c, t in zip(codes, texts, strict=True)]
        return [" ".join(text.split())[:60] if text else "empty" for text in texts]

    def _refuse_faults(self, faults: Integers, name: str) -> None:
        point, comma = (flag("decimal", self.origin.role, mark) for mark in ".,")
        for fault, problem, advice in (
            (Fault.TEXT, "holds something that is not a number", "Correct it, or leave the cell empty."),
            (
                Fault.AMBIGUOUS,
                "has a mark that may separate either decimals or thousands",
                f"Pass {point} if the file's decimal mark is a point, or {comma} if it is a comma.",
            ),
            (
                Fault.OTHER_MARK,
                "has a number that does not fit the decimal mark in use",
                f"Write every number alike; {point} or {comma} sets the mark.",
            ),
            (Fault.OTHER_UNIT, "mixes units, such as 12% with 0.12,", "Write every number in the same unit."),
        ):
            self.refuse(faults == fault, name, problem, advice)
        self._drop_or_refuse(faults == Fault.BOUND, name, "a top- or bottom-coded value")
        self._drop_or_refuse(faults == Fault.CENSUS_CODE, name, "a Census Bureau code for no estimate")

    def _drop_or_refuse(self, wrong: Mask, name: str, what: str) -> None:
        if not self.drop_missing:
            self.refuse(wrong, name, f"has {what}", "Replace it, or pass --drop-missing to count it as missing.")
        elif wrong.any():
            shown = some(dict.fromkeys(f"'{text}'" for text in self.subset(wrong)._quoted(name)))
            rows = counted(int(wrong.sum()), "row")
            self.notify(f"column '{name}' has {what} in {rows} ({shown}), counted as missing.")


def _folded(name: object) -> str:
    return " ".join((cells.label(name) or "").split()).casefold()
