"""A table that hands out checked columns, and whose errors say where the trouble is."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sae_stan.arrays import Floats, Integers, Mask
from sae_stan.errors import InputError, counted, some
from sae_stan.options.reading import flag, quoted
from sae_stan.tables import conversion, missing
from sae_stan.tables.codes import joined, level_skeleton, look_alikes, with_gaps_among_numbers
from sae_stan.tables.columns import Columns
from sae_stan.tables.conversion import Fault
from sae_stan.tables.names import Name, as_text
from sae_stan.tables.numerals import MISSING

_EXACT_FLOAT = {4: 2**24, 8: 2**53}  # by bytes: past this, whole numbers lose their last digits
_MOST_LEVELS_COMPARED = 10_000
_IN_PLACE_OF_A_NUMBER = {
    Fault.BOUND: "a top- or bottom-coded value",
    Fault.MARK: "an agency's mark in place of a number",
    Fault.CENSUS_CODE: "a Census Bureau code for no estimate",
    Fault.CONTROLLED: "the Census Bureau's mark for a controlled estimate",
}


def _lines(text: str, rows: pd.Index) -> pd.Series:
    return pd.Series(text.split("\n"), index=rows - 1, dtype=object)


@dataclass(frozen=True)
class Table(Columns):
    def codes(self, name: Name) -> pd.Series:
        """Area codes, as text; None where missing. The codes of several columns are joined by `-`."""
        return self._as_codes(name).spread(self.frame.index)

    def labels(self, name: str) -> pd.Series:
        """The levels of a factor or the categories of a response, as text; None where missing."""
        levels = self._as_levels(name)
        if len(levels.distinct) <= _MOST_LEVELS_COMPARED:
            groups = look_alikes(sorted(set(levels.present()) - MISSING), level_skeleton)
            if groups:
                shown = some(" / ".join(map(repr, group)) for group in groups)
                self.notify(f"these levels of '{name}' look alike but count as different: {shown}.")
        return levels.spread(self.frame.index, MISSING)

    def numbers(self, name: str, *, margin: bool = False) -> Floats:
        """A numeric column, NaN where missing. Other text is an error. A controlled `margin` is zero."""
        parsed = self._as_numbers(name)
        numbers = parsed.values.copy()
        faults = parsed.faults
        declared = self._declared_missing(name)
        if declared.any():
            numbers[declared] = np.nan
            faults = np.where(declared, Fault.NONE, faults)
            self._notice_declared(name, declared)
        if margin:
            numbers[faults == Fault.CONTROLLED] = 0.0
            faults = np.where(faults == Fault.CONTROLLED, Fault.NONE, faults)
        if faults.any():
            self._refuse_faults(faults, name)
        labels = self.value_labels(name)
        if labels:
            self.refuse(
                np.isin(numbers, labels.doubtful),
                name,
                "has labels on only some values, which may be codes and not measurements,",
                "Declare such codes with --missing, or remove the labels if the values are real.",
            )
            special = np.isin(numbers, labels.special)
            self._drop_or_refuse(special, name, "a labelled code in place of a number")
            numbers[special] = np.nan
        for remark in parsed.remarks:
            self.notify(f"{remark}.")
        self._notice_undeclared(name, numbers)
        return numbers

    def shared_numbers(self, name: str) -> Floats:
        """As `numbers`, but the table's own array where that is the same. It must not be changed."""
        numbers = self.numbers(name)
        own = self._as_numbers(name).values
        return own if np.array_equal(numbers, own) else numbers

    def controlled(self, name: str) -> Mask:
        """Where a margin is the ACS's `*****` or -555555555: the estimate has no sampling error."""
        return (self._as_numbers(name).faults == Fault.CONTROLLED) & ~self._declared_missing(name)

    def with_column(self, name: str, values: np.ndarray | str) -> Table:
        return replace(self, frame=self.frame.assign(**{name: values}))

    def is_factor(self, name: str) -> bool:
        """Whether a formula should take the column as levels. A few typos do not make numbers a factor."""
        labels = self.value_labels(name)
        if labels:
            return labels.factor
        if isinstance(self.frame[self.key(name)].dtype, pd.CategoricalDtype) and self.origin.declares_factors:
            return True
        parsed = self._as_numbers(name)
        if parsed.may_be_levels:
            return True
        if not parsed.faults.any():
            return False
        faults = parsed.faults[~self._declared_missing(name)]
        words = np.count_nonzero(faults == Fault.TEXT)
        symbols = np.count_nonzero(np.isin(faults, [Fault.BOUND, Fault.MARK]))
        numbers = np.count_nonzero(np.isfinite(parsed.values)) + np.count_nonzero(faults) - words - symbols
        return bool(words + symbols > numbers) if words else not numbers

    def split(self, name: Name, used: Iterable[str]) -> dict[str, Table]:
        """A table for each code in a column, light enough to send to another process.

        The pieces leave the file behind, so only the `used` columns keep their spelling as it was written.
        """
        codes = self.codes(name)
        frames = {code: self.frame.iloc[rows] for code, rows in codes.groupby(codes, sort=False).indices.items()}
        spellings: dict[str, dict[str, Callable[[], pd.Series]]] = {code: {} for code in frames}
        for column in self.origin.spellings.keys() & self.origin.names.keys_named(used, self.columns):
            written = self.origin.spellings[column]()
            for code, frame in frames.items():  # one long text takes far less memory than many short ones
                spellings[code][column] = partial(_lines, "\n".join(written.loc[frame.index - 1]), frame.index)
        return {
            code: replace(self, frame=frame, origin=replace(self.origin, spellings=spellings[code], is_piece=True))
            for code, frame in frames.items()
        }

    def complete(
        self,
        *,
        numbers: Iterable[str] = (),
        labels: Iterable[str] = (),
        codes: Iterable[Name] = (),
        margins: Iterable[str] = (),
    ) -> Table:
        """The rows with a value in all these columns. A gap is an error, unless `drop_missing` is set."""
        gaps = {name: np.isnan(self.numbers(name)) for name in numbers}
        gaps |= {name: np.isnan(self.numbers(name, margin=True)) for name in margins}
        gaps |= {name: self._as_levels(name).gaps(MISSING) for name in labels}
        gaps |= {as_text(name): self._as_codes(name).gaps() for name in codes}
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

    def refuse(
        self,
        wrong: Mask,
        name: Name,
        problem: str,
        advice: str,
        *,
        area: Name | None = None,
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
        rows = f"{noun} {', '.join(places)}{more}"
        raise InputError(f"{self.name}: column '{as_text(name)}' {problem} in {rows}. {advice}")

    def notice_unselected(self, noun: str) -> None:
        """Say that `--where` narrowed the sample, but not the population that this table describes."""
        if self.origin.unselected:
            self.notify(
                f"the {noun} has no column {some(map(repr, self.origin.unselected))}, so --where keeps all of it. "
                "The estimates are biased unless it covers just the same people or units as the chosen rows."
            )

    def _as_codes(self, name: Name) -> conversion.Labels:
        columns = []
        for key in self.keys_of(name):
            self._refuse_inexact_codes(key)
            columns.append(with_gaps_among_numbers(self._without(key, self.origin.missing.get(key, ()))))
        return columns[0] if len(columns) == 1 else joined(columns, self.name)

    def _refuse_inexact_codes(self, key: str) -> None:
        column = self.frame[key]
        if column.dtype.kind == "f" and key not in self.origin.spellings:
            size = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
            self.refuse(
                size > _EXACT_FLOAT.get(column.dtype.itemsize, np.inf),
                key,
                "holds a code as a number too long to keep all its digits",
                "Store the codes as text.",
            )

    def _as_levels(self, name: str) -> conversion.Labels:
        """Codes declared for every numeric column also reach numbers that serve as levels."""
        codes = self.origin.missing.get(self.key(name), ())
        if None in self.origin.missing and np.isfinite(self._as_numbers(name).values).any():
            codes += self.origin.missing[None]
        return self._without(name, codes)

    def _without(self, name: str, codes: tuple[str, ...]) -> conversion.Labels:
        """A column's labels, with these codes as gaps."""
        labels = self._as_labels(name)
        if not codes:
            return labels
        declared = missing.among_labels(labels, self._with_value_labels(name, codes))
        self._notice_declared(name, declared[labels.position])
        return labels.emptied(declared)

    def _with_value_labels(self, name: str, codes: tuple[str, ...]) -> set[str]:
        named = self.value_labels(name)
        return {*codes, *(named.texts.get(code, code) for code in codes)} if named else set(codes)

    def _declared_missing(self, name: str) -> Mask:
        codes = self.origin.missing.get(self.key(name), ()) + self.origin.missing.get(None, ())
        if not codes:
            return np.zeros(len(self), dtype=bool)
        parsed = self._as_numbers(name)
        declared = missing.among_numbers(parsed.values, codes)
        if parsed.faults.any() or self.value_labels(name):
            labels = self._as_labels(name)
            as_written = missing.among_labels(labels, codes)[labels.position]
            declared |= as_written & (np.isnan(parsed.values) | bool(self.value_labels(name)))
        return declared

    def _notice_declared(self, name: str, declared: Mask) -> None:
        if declared.any():
            self.notify(f"counted the codes of --missing in column '{self.key(name)}' as missing.")

    def _notice_undeclared(self, name: str, numbers: Floats) -> None:
        codes = missing.undeclared_codes(numbers)
        if codes:
            declaration = quoted(f"{name}={','.join(codes)}")
            self.notify(
                f"column '{name}' holds {some(codes)}, far outside its other values, and that was read as a number. "
                f"If it is a code for no answer, pass --missing {declaration}."
            )

    def _refuse_faults(self, faults: Integers, name: str) -> None:
        point = flag("decimal", self.origin.role, ".")
        comma = flag("decimal", self.origin.role, ",")
        for fault, problem, advice in (
            (
                Fault.TEXT,
                "holds something that is not a number",
                "Correct it, leave the cell empty, or declare it with --missing.",
            ),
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
        for fault, what in _IN_PLACE_OF_A_NUMBER.items():
            self._drop_or_refuse(faults == fault, name, what)

    def _drop_or_refuse(self, wrong: Mask, name: str, what: str) -> None:
        if not self.drop_missing:
            self.refuse(wrong, name, f"has {what}", "Replace it, or pass --drop-missing to count it as missing.")
        elif wrong.any():
            shown = some(dict.fromkeys(f"'{text}'" for text in self.subset(wrong)._quoted(name)))
            rows = counted(int(wrong.sum()), "row")
            # Rows that are left of those already counted need no second notice.
            opening = f"column '{name}' has {what} in "
            if not any(notice.startswith(f"{self.name}: {opening}") for notice in self.notices):
                self.notify(f"{opening}{rows} ({shown}), counted as missing.")
