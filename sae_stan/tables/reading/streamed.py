"""Read some columns of a long text file, a block at a time, so that neither the file nor its other columns are held.

It takes what `regular` takes, if that lies on a disk as plain UTF-8. Any other column is read when it is asked for.
"""

from __future__ import annotations

import codecs
import hashlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from sae_stan.errors import InputError
from sae_stan.tables.conversion import label
from sae_stan.tables.names import name_columns
from sae_stan.tables.reading import content as contents
from sae_stan.tables.reading.encoding import to_utf8
from sae_stan.tables.reading.header import SEARCHED_ROWS
from sae_stan.tables.reading.instructions import Instructions
from sae_stan.tables.reading.regular import SAMPLE_ROWS, Body, Regular, Shape, body_of, read_regular
from sae_stan.tables.reading.row_names import with_full_header

BLOCK_BYTES = 1 << 23  # a file of one block is read whole
_TAIL_BYTES = 1 << 20


@dataclass(frozen=True)
class FileBody:
    """The text under the header, left on the disk."""

    file: Path
    stamp: tuple[int, int]  # its size and time, when it was first read
    start: int
    end: int
    separator: str

    def blocks(self) -> Iterator[Body]:
        try:
            if _stamp(self.file) != self.stamp:
                raise InputError(f"{self.file} changed while it was being read. Run the command again.")
            for content in _blocks(self.file, self.start, self.end):
                yield body_of(content, 0, self.separator)
        except OSError as error:
            raise InputError(f"{self.file}: cannot be read again ({error.strerror or error}).") from None

    def spelling(self, position: int) -> pd.Series:
        return pd.concat([block.spelling(position) for block in self.blocks()], ignore_index=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker need not share this disk, so it gets the text itself."""
        return body_of, (b"".join(block.content for block in self.blocks()), 0, self.separator)


@dataclass(frozen=True)
class Streamed:
    opening: Regular  # the first rows and the last, with every column
    body: FileBody
    columns: dict[int, pd.Series]  # those that were read, by position
    rows: int
    sha256: str


def read_streamed(path: str, using: Collection[str], instructions: Instructions) -> Streamed | None:
    """The columns that `using` names. None leaves the file to the general reader, errors and all."""
    trial = replace(instructions, remarks=[], asked=set())
    try:
        file = Path(path).expanduser().absolute()
        if path == contents.STANDARD_INPUT or not file.is_file() or file.stat().st_size <= BLOCK_BYTES:
            return None
        streamed = _read(file, using, trial)
    except (OSError, ValueError, RuntimeError, InputError):
        return None
    if streamed is not None:
        instructions.remarks.extend(trial.remarks)
        instructions.asked.update(trial.asked)
    return streamed


def _read(file: Path, using: Collection[str], instructions: Instructions) -> Streamed | None:
    stamp = _stamp(file)
    instructions.check_size(size=stamp[0])
    with file.open("rb") as stream:
        head = b"".join(stream.readline(_TAIL_BYTES) for _ in range(SEARCHED_ROWS + SAMPLE_ROWS))
        tail_start = stream.seek(max(stamp[0] - _TAIL_BYTES, len(head)))
        tail = stream.read().rstrip(b"\r\n")
    text = head.removeprefix(codecs.BOM_UTF8)
    if b"\n" not in tail or contents.format_of(head, instructions) != "text" or to_utf8(head, instructions) != text:
        return None
    opening = read_regular(text + tail[tail.rfind(b"\n") + 1 :], instructions)
    if opening is None or with_full_header(text, instructions) != text:
        return None
    start = len(head) - len(text) + opening.body.start
    body = FileBody(file, stamp, start, tail_start + len(tail), opening.body.separator)
    rows = 1 + sum(block.count("\n") for block in body.blocks())
    instructions.check_size(rows=rows)
    columns = _read_columns(body, opening.shape, _wanted(opening, using), rows, instructions)
    if columns is None:
        return None
    with file.open("rb") as stream:
        return Streamed(opening, body, columns, rows, hashlib.file_digest(stream, "sha256").hexdigest())


def _wanted(opening: Regular, using: Collection[str]) -> set[int]:
    """A column with no heading is read too, as it is dropped if it proves empty."""
    header = opening.header
    names = name_columns(header.names, header.other_names)
    mentioned = names.keys_named(using, names.by_position)
    return {k for k, key in enumerate(names.by_position) if key in mentioned or not label(header.names[k])}


def _read_columns(
    body: FileBody, shape: Shape, wanted: Collection[int], rows: int, instructions: Instructions
) -> dict[int, pd.Series] | None:
    numbers = {position: np.empty(rows) for position in wanted if shape.types[position] == "float64"}
    texts: dict[int, list[pd.Series]] = {position: [] for position in wanted if position not in numbers}
    done = 0
    for block in body.blocks():
        if to_utf8(block.content, instructions) != block.content:
            return None
        frame = shape.parse(block, [*numbers, *texts] or [0])
        if frame is None:
            return None
        for position in list(numbers):
            # Text in one column of numbers leaves them all as text, so each is tried alone.
            alone = frame if frame[position].dtype == float else shape.parse_alone(block, position)
            if alone is not None and alone[position].dtype == float:
                numbers[position][done : done + len(frame)] = alone[position]
            else:
                del numbers[position]  # it is read as text, if it is asked for
        for position, pieces in texts.items():
            pieces.append(frame[position].copy())
        done += len(frame)
    if done != rows:
        return None
    columns = {position: pd.Series(values, copy=False) for position, values in numbers.items()}
    return columns | {position: _joined(pieces) for position, pieces in texts.items()}


def _joined(pieces: list[pd.Series]) -> pd.Series:
    if all(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        return pd.Series(union_categoricals(pieces))
    return pd.concat([piece.astype(object) for piece in pieces], ignore_index=True)


def _blocks(file: Path, start: int, end: int) -> Iterator[bytes]:
    """Whole lines."""
    with file.open("rb") as stream:
        stream.seek(start)
        while stream.tell() < end:
            content = stream.read(min(BLOCK_BYTES, end - stream.tell()))
            if not content:
                return
            yield content + stream.readline(end - stream.tell())


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns
