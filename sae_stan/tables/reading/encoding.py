"""Bring text in any usual encoding, with any line end, to UTF-8."""

from __future__ import annotations

import codecs
import re
from itertools import islice

from sae_stan.tables.reading.instructions import Instructions

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 874)]
_CODE_PAGES += ["cp850", "mac_roman"]
_EAST_ASIAN = ["cp932", "cp949", "cp950", "gb18030"]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def to_utf8(content: bytes, instructions: Instructions) -> bytes:
    """The text with no byte-order mark, and with lines that end in LF or CR LF."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    given = instructions.option("encoding")
    # A plain --encoding serves every table, so it yields to a file that states its own.
    encoding = marked or given or _wide(content)
    if marked and given and not codecs.lookup(given).name.startswith(marked):
        instructions.remarks.append(f"read it as {marked}, which its byte-order mark states, not as {given}")
    if encoding is None:
        _refuse_binary(content, instructions)
        encoding = "utf-8" if _is_utf8(content) else _code_page(content, instructions)
    if encoding != "utf-8" or not content.isascii():
        content = _recode(content, encoding, instructions)
    content = content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
    _refuse_binary(content, instructions)
    if b"\r" in content and re.search(rb"\r(?!\n)", content):
        content = re.sub(rb"\r\r?\n|\r", b"\n", content)
    return content


def _recode(content: bytes, encoding: str, instructions: Instructions) -> bytes:
    try:
        text = content.decode(encoding)
        return content if encoding == "utf-8" else text.encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise instructions.error(
            f"line {line:,} is not {encoding} text. Save the file as UTF-8, "
            f"or name its encoding with {instructions.flag('encoding', 'NAME')}."
        ) from None


def _refuse_binary(content: bytes, instructions: Instructions) -> None:
    head = content[:4096]
    if b"\x00" in content or len(_CONTROL.findall(head)) > 1 + len(head) // 100:
        raise instructions.error(
            "holds binary data, and is not an Excel, Parquet, Stata, SAS, SPSS or R file. Save the table as CSV."
        )


def _wide(content: bytes) -> str | None:
    """UTF-16 with no mark: digits and separators leave a zero in every other byte."""
    even = content[:4096:2].count(0)
    odd = content[1:4096:2].count(0)
    if max(even, odd) > max(min(len(content), 4096) // 8, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _code_page(content: bytes, instructions: Instructions) -> str:
    from charset_normalizer import from_bytes

    # Digits tell nothing of the code page, and would drown the few words that do.
    words = [
        re.sub(rb"^.*[^A-Za-z]", b"", content[max(0, match.start() - 20) : match.start()], flags=re.S) + match.group()
        for match in islice(re.finditer(rb"[\x80-\xff][@-\xff]{0,40}", content), 2000)
    ]
    sample = b" ".join(dict.fromkeys(words))
    if any(_is_utf8(word) and len(word) > 4 and b"\xc3" in word for word in words):
        return "utf-8"  # partly so, which no code page mends: decoding will name the line
    if _is_western(sample):
        encoding = "cp1252"
    else:
        # Capitalised words of an alphabet often pass for pairs of bytes, but seldom the reverse.
        alphabetic = all(word.decode("cp1251", "replace")[1:].islower() for word in words if len(word) > 1)
        pages = _CODE_PAGES if alphabetic else _CODE_PAGES + _EAST_ASIAN
        best = from_bytes(sample, cp_isolation=pages, threshold=0.5).best()
        encoding = best.encoding if best else "cp1252"
    instructions.remarks.append(
        f"guessed the encoding {encoding}, which gives '{words[0].decode(encoding, 'replace')}' "
        f"({instructions.flag('encoding', 'NAME')} sets another)"
    )
    return encoding


def _is_western(sample: bytes) -> bool:
    """Whether cp1252 gives single accents among Latin letters. Detectors often miss that in a few words."""
    text = sample.decode("cp1252", "replace")
    return not re.search(r"[\ufffdŸŒœ¥¹¾¼¯]|[^\x00-\x7f]{3}|[£³¿][a-zà-ÿ]|[a-z][£¿]", text)
