"""Unpack gzip, bzip2, xz and zip, within the limits on size."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from sae_stan.errors import InputError, some, suggestion
from sae_stan.tables.reading.instructions import Instructions

_STREAMS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
_MOST_LAYERS = 3
_BLOCK = 1 << 22
_HELD_UNMEASURED = 1 << 26  # bytes; a longer stream is measured before any more of it is kept
_TABLE_SUFFIX = re.compile(
    r"(\.([ctp]sv|txt|tab|dat|xls[xmb]?|ods|parquet|dta|z?sav|sas7bdat|xpt|rds|rda|rdata|gz|bz2|xz|zip))?", re.I
)
_NOTES = re.compile(
    r"read.?me|meta.?data|licen[cs]e|code.?book|dictionary|documentation"
    r"|(?<![a-z])(meta|(foot)?notes?|terms|citation|copyright|layout|manifest|about)(?![a-z])",
    re.IGNORECASE,
)


def unpack(content: bytes, instructions: Instructions) -> bytes:
    """The table inside any layers of packing. What is not packed comes back as it is."""
    packed_size = len(content)
    for _ in range(_MOST_LAYERS + 1):
        inner = _unpack_once(content, packed_size, instructions)
        if inner is None:
            return content
        content = inner
    raise instructions.error("is an archive inside several others. Unpack it first.")


def _unpack_once(content: bytes, packed_size: int, instructions: Instructions) -> bytes | None:
    for kind, (mark, opener) in _STREAMS.items():
        if re.match(mark, content):
            try:
                return _read_bounded(partial(_opened, opener, content), packed_size, instructions)
            except InputError:
                raise
            except _DAMAGE as error:
                raise instructions.damaged(kind, error) from None
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _from_zip(archive, packed_size, instructions)
    except InputError:
        raise
    except _DAMAGE as error:
        raise instructions.damaged("a zip archive or a workbook", error) from None


def _opened(opener: Callable[..., Any], content: bytes) -> Any:
    return opener(io.BytesIO(content))


def _read_bounded(open_stream: Callable[[], Any], packed_size: int, instructions: Instructions) -> bytes:
    """A stream that is too long is refused without ever being held in memory."""
    with open_stream() as stream:
        start = stream.read(_HELD_UNMEASURED)
        size = len(start)
        instructions.check_unpacked(size, packed_size)
        for block in iter(partial(stream.read, _BLOCK), b""):
            size += len(block)
            instructions.check_unpacked(size, packed_size)
    if size == len(start):
        return bytes(start)
    with open_stream() as stream:
        return bytes(stream.read(size))


def _from_zip(archive: zipfile.ZipFile, packed_size: int, instructions: Instructions) -> bytes | None:
    """None for a workbook, which is a zip archive too."""
    names = archive.namelist()
    if {"mimetype", "content.xml"} <= set(names) or any(name.startswith("xl/") for name in names):
        instructions.check_unpacked(sum(member.file_size for member in archive.infolist()), packed_size)
        return None
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise instructions.error("is protected by a password. Unpack it first.")
    files = [name for name in names if not name.endswith("/") and not re.search(r"(^|/)(\.[^/]|__MACOSX/)", name)]
    chosen = _named_member(files, instructions) or _only_table(archive, files, instructions)
    others = [name for name in files if name != chosen]
    if others:
        instructions.remarks.append(f"read {chosen} from the archive, and not {some(others)}")
    instructions.check_unpacked(archive.getinfo(chosen).file_size, packed_size)
    return _read_bounded(partial(archive.open, chosen), packed_size, instructions)


def _named_member(files: list[str], instructions: Instructions) -> str | None:
    wanted = (instructions.reading.value("sheet", instructions.role) or "").casefold()
    for spelled in (str, lambda name: PurePosixPath(name).name):
        matches = [name for name in files if spelled(name).casefold() == wanted]
        if len(matches) == 1:
            instructions.use_up("sheet")
            return matches[0]
    return None


def _only_table(archive: zipfile.ZipFile, files: list[str], instructions: Instructions) -> str:
    tables = [name for name in files if _TABLE_SUFFIX.fullmatch(PurePosixPath(name).suffix)]
    tables = [name for name in tables if not _NOTES.search(PurePosixPath(name).name)] or tables
    tables = [name for name in tables if not _is_prose(archive, name)] or tables
    if not tables:
        raise instructions.error(f"is a zip archive of {some(files) or 'nothing'}, with no table that can be read.")
    if len(tables) > 1:
        hint = suggestion(instructions.reading.value("sheet", instructions.role) or "", tables)
        raise instructions.error(
            f"the archive holds several tables: {some(tables, 12)}. "
            f"Choose one with {instructions.flag('sheet', 'NAME')}.{hint}"
        )
    return tables[0]


def _is_prose(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether a text file lacks the numbers and the regular separators of a table."""
    if PurePosixPath(name).suffix.lower() not in ("", ".txt"):
        return False
    with archive.open(name) as stream:
        lines = [line for line in stream.read(1 << 14).splitlines() if re.search(rb"\d", line)]
    for separator in b",;\t| ":
        widths = Counter(line.count(separator) for line in lines if separator in line)
        if widths and max(widths.values()) >= max(2, 0.6 * len(lines)):
            return False
    return True
