"""Fetch the bytes of a file or of standard input, and tell the format from them."""

from __future__ import annotations

import io
import re
import sys
from pathlib import Path
from typing import IO

import numpy as np

from sae_stan import limits
from sae_stan.errors import InputError, suggestion
from sae_stan.tables.reading.instructions import Instructions

STANDARD_INPUT = "-"

# The content decides, since "Excel" downloads are often text and standard input has no name.
_FORMATS = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"(RDX[23]\n)?X\n\x00\x00\x00",
}
_FOREIGN = {
    "a PDF document": rb"%PDF-",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")',
    "an R file saved with ascii = TRUE or xdr = FALSE": rb"RD[AB][23]\r?\n|A\r?\n[23](\r?\n\d{6}){2}|B\n[\2\3]\x00",
    "a 7z, RAR or Zstandard archive": rb"Rar!\x1a|7z\xbc\xaf|\x28\xb5\x2f\xfd",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
}


def fetch(path: str, instructions: Instructions) -> bytes:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise instructions.error("nothing is piped in. Pipe a table in, or name a file.")
        if not hasattr(sys.stdin, "buffer"):
            return sys.stdin.read().encode()
        return _bounded(sys.stdin.buffer, instructions)
    try:
        file = Path(path).expanduser()
        if file.is_dir():
            raise instructions.error("is a folder. Name the file that holds the table.")
        instructions.check_size(size=file.stat().st_size)
        with file.open("rb") as stream:
            return stream.read() if file.is_file() else _bounded(stream, instructions)
    except FileNotFoundError:
        raise instructions.error(f"there is no such file.{suggestion(file.name, _neighbours(file))}") from None
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise instructions.error(f"cannot be opened ({getattr(error, 'strerror', None) or error}).") from None


def format_of(content: bytes, instructions: Instructions) -> str:
    head = content[:256]
    for kind, mark in _FOREIGN.items():
        if re.match(mark, head):
            raise instructions.error(f"is {kind}, which cannot be read. Save the table as CSV or Excel.")
    return next((kind for kind, mark in _FORMATS.items() if re.match(mark, head)), "text")


def first_lines(content: bytes, lines: int) -> bytes:
    end = 0
    for _ in range(lines):
        end = content.find(b"\n", end) + 1
        if not end:
            return content
    return content[:end]


def count(content: bytes, character: str, start: int = 0) -> int:
    """Several times quicker than `bytes.count`."""
    data = np.frombuffer(content, np.uint8)
    step = 1 << 18
    blocks = range(start, len(data), step)
    return sum(int(np.count_nonzero(data[at : at + step] == ord(character))) for at in blocks)


def _bounded(stream: IO[bytes], instructions: Instructions) -> bytes:
    gathered = io.BytesIO()
    while block := stream.read(min(1 << 24, limits.FILE_BYTES + 1)):
        gathered.write(block)
        instructions.check_size(size=gathered.tell())
    return gathered.getvalue()


def _neighbours(file: Path) -> list[str]:
    try:
        return [other.name for other in file.parent.iterdir()]
    except OSError:
        return []
