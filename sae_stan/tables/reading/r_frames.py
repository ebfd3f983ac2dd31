"""Take a data frame out of an `.rds` or `.rda` file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sae_stan.errors import some, suggestion
from sae_stan.tables.conversion import label
from sae_stan.tables.reading.instructions import Instructions
from sae_stan.tables.reading.typed import library, reported

_LATIN_1 = 1 << 2  # the bits with which R marks a text's encoding
_UTF_8 = 1 << 3
_SECONDS = {"Date": 86_400, "POSIXct": 1}  # in the unit that each class counts from 1970


def read_r(content: bytes, instructions: Instructions) -> tuple[list[str], list[pd.Series], dict[str, dict[Any, str]]]:
    """The names, the columns, and the value labels that haven keeps."""
    library("rdata", "an R file", instructions)
    from sae_stan.tables.reading.r_objects import BoundedParser

    given_encoding = instructions.option("encoding", plain=False)
    with reported("an R file", instructions):
        parsed = BoundedParser(content, instructions).parse_all()
        objects = _Objects(given_encoding or parsed.extra.encoding or "utf-8")
        frame = _choose(objects.data_frames(parsed.object), instructions)
        instructions.check_size(columns=len(frame.value))
        return objects.table(frame, instructions)


def _choose(frames: dict[str, Any], instructions: Instructions) -> Any:
    if not frames:
        raise instructions.error("holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    wanted = instructions.option("sheet") if any(frames) else None
    if wanted is None and len(frames) > 1:
        raise instructions.error(
            f"holds several data frames: {some(frames, 12)}. Choose one with {instructions.flag('sheet', 'NAME')}."
        )
    if wanted is not None and wanted not in frames:
        raise instructions.error(
            f"has no data frame '{wanted}'.{suggestion(wanted, frames)} It holds {some(frames, 12)}."
        )
    return frames[wanted or next(iter(frames))]


@dataclass(frozen=True)
class _Objects:
    """Reads the objects of one file."""

    encoding: str  # of texts that state none

    def data_frames(self, top: Any) -> dict[str, Any]:
        """By name: the file's one object, the objects of a workspace, or the elements of a list."""
        if self._is_frame(top):
            return {"": top}
        if _kind(top) == "VEC":
            names = self._attribute(top, "names") or [str(number + 1) for number in range(len(top.value))]
            objects = dict(zip(names, top.value, strict=True))
        else:
            objects = self._pairs(top)
        return {name: value for name, value in objects.items() if self._is_frame(value)}

    def table(
        self, frame: Any, instructions: Instructions
    ) -> tuple[list[str], list[pd.Series], dict[str, dict[Any, str]]]:
        names = [label(name) or "" for name in self._attribute(frame, "names")]
        row_names = self._pairs(frame.attributes)["row.names"]
        rows = len(row_names.value)
        if _kind(row_names) == "INT" and rows == 2 and np.ma.is_masked(row_names.value[0]):
            rows = abs(int(row_names.value[1]))  # R's short form for the numbers from 1
        instructions.check_size(rows=rows)
        columns = [self._column(vector, rows) for vector in frame.value]
        labels = {name: self._value_labels(vector) for name, vector in zip(names, frame.value, strict=True)}
        if _kind(row_names) == "STR":
            instructions.remarks.append("called R's row names column 1")
            names.insert(0, "")
            columns.insert(0, self._cells(row_names))
        return names, columns, {name: given for name, given in labels.items() if given}

    def _column(self, vector: Any, rows: int) -> pd.Series:
        if _kind(vector) not in ("STR", "INT", "REAL", "LGL") or len(vector.value) != rows:
            return pd.Series(pd.Categorical.from_codes(np.zeros(rows, dtype=np.int8), ["(a list or matrix)"]))
        cells = self._cells(vector)
        classes = self._attribute(vector, "class")
        if "factor" in classes:
            levels = np.array([None, *map(label, self._attribute(vector, "levels"))], dtype=object)
            return pd.Series(levels[cells.fillna(0).astype(int)], dtype="category")
        if "integer64" in classes:  # whole numbers in the bytes of doubles, with the smallest for NA
            whole = pd.Series(np.ma.getdata(vector.value).view(np.int64), dtype=object)
            return whole.mask(whole == np.iinfo(np.int64).min)
        for name in _SECONDS.keys() & set(classes):
            return pd.to_datetime(cells * _SECONDS[name], unit="s", errors="coerce")
        # What SPSS declared missing, as haven keeps it.
        cells = cells.mask(cells.isin(self._attribute(vector, "na_values")))
        missing_range = self._attribute(vector, "na_range")
        return cells.mask(cells.between(*missing_range)) if missing_range else cells

    def _cells(self, vector: Any) -> pd.Series:
        if _kind(vector) == "STR":
            return pd.Series([self._text(element) for element in vector.value], dtype=object)
        with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
            return pd.Series(np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan) + 0.0)

    def _value_labels(self, vector: Any) -> dict[Any, str]:
        codes = self._pairs(vector.attributes).get("labels")
        if codes is None or not any("labelled" in name for name in self._attribute(vector, "class")):
            return {}
        return dict(zip(self._cells(codes), self._attribute(codes, "names"), strict=True))

    def _is_frame(self, value: Any) -> bool:
        return _kind(value) == "VEC" and "data.frame" in self._attribute(value, "class")

    def _attribute(self, value: Any, name: str) -> list[Any]:
        attribute = self._pairs(value.attributes).get(name)
        return [] if attribute is None else list(self._cells(attribute))

    def _pairs(self, node: Any) -> dict[str, Any]:
        """A linked list of named objects."""
        pairs = {}
        while node is not None and _kind(node) == "LIST":
            symbol = node.tag.referenced_object or node.tag
            pairs[self._text(symbol.value) or ""] = node.value[0]
            node = node.value[1]
        return pairs

    def _text(self, element: Any) -> str | None:
        if element.value is None:
            return None
        marks = element.info.gp
        return str(element.value.decode("utf-8" if marks & _UTF_8 else "cp1252" if marks & _LATIN_1 else self.encoding))


def _kind(value: Any) -> str:
    return str(value.info.type.name)
