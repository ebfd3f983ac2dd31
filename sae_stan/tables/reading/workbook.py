"""Read the rows of one sheet of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from sae_stan.errors import InputError, some, suggestion
from sae_stan.tables.reading.header import Row
from sae_stan.tables.reading.instructions import Instructions


def read_sheet(content: bytes, instructions: Instructions) -> Sequence[Row]:
    from python_calamine import CalamineWorkbook

    try:
        sheet = _choose(CalamineWorkbook.from_filelike(io.BytesIO(content)), instructions)
        instructions.check_size(rows=sheet.height - 1, columns=sheet.width)
        # From A1, so that row numbers are those on the user's screen.
        return sheet.to_python(skip_empty_area=False) if sheet.height else []
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the Rust library is not an Exception
        if "password" in str(error).lower():
            raise instructions.error("is protected by a password. Save a copy without one.") from None
        if "cell limit" in str(error).lower():
            raise instructions.error(
                "a sheet spans too many cells, perhaps up to a stray one far from the table. Press Ctrl+End in Excel "
                "to find it, or copy the table to a new workbook."
            ) from None
        raise instructions.damaged("an Excel workbook", error) from None


def _choose(book: Any, instructions: Instructions) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    wanted = instructions.option("sheet")
    if wanted:
        return book.get_sheet_by_name(_named(wanted, names, instructions))
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    loaded = {name: book.get_sheet_by_name(name) for name in visible}
    filled = [name for name in visible if loaded[name].height]
    # A cover or a sheet of notes is a single row, or a single column of words.
    tables = [name for name in filled if _may_be_table(loaded[name])] or filled
    if not tables:
        raise instructions.error("is empty: no visible sheet holds anything.")
    if len(tables) > 1:
        raise instructions.error(
            f"several sheets hold data: {some(tables, 12)}. Choose one with {instructions.flag('sheet', 'NAME')}."
        )
    others = [name for name in names if name != tables[0] and (name in filled or name not in visible)]
    if others:
        instructions.remarks.append(
            f"read sheet '{tables[0]}' and not {some(others)} ({instructions.flag('sheet', 'NAME')} sets another)"
        )
    return loaded[tables[0]]


def _may_be_table(sheet: Any) -> bool:
    if sheet.height < 2 or sheet.width > 1:
        return bool(sheet.height > 1)
    return any(not isinstance(row[0], str) for row in sheet.to_python(nrows=20))


def _named(wanted: str, names: list[str], instructions: Instructions) -> str:
    if wanted in names:
        return wanted
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if alike:
        return alike[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        instructions.remarks.append(f"read sheet number {wanted}, '{names[int(wanted) - 1]}'")
        return names[int(wanted) - 1]
    raise instructions.error(f"has no sheet '{wanted}'.{suggestion(wanted, names)} Its sheets are {some(names, 12)}.")
