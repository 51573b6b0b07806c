"""Reads the sheets of an Excel workbook as rows of text."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from gridrisk_client.errors import InputError
from gridrisk_client.extras import require
from gridrisk_client.readers.files import check_size

SUFFIXES = (".xlsx", ".xlsm")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
# Blank cells take no room in a file, but each is met in reading it.
_MOST_CELLS_PER_BYTE = 4


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    openpyxl = require("openpyxl", "formats", "an Excel workbook")
    check_size(path)
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, size := sum(each.file_size for each in archive.infolist()))
            has_formulas = any(
                _FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name
            )
        with warnings.catch_warnings(action="ignore"):
            most_cells = _MOST_CELLS_PER_BYTE * size + 2**21
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                sheets = {
                    sheet.title: [list(map(_text, row)) for row in _rows(sheet, path, most_cells)]
                    for sheet in book.worksheets
                }
            if has_formulas:
                with closing(openpyxl.load_workbook(path, read_only=True)) as book:
                    _check_formulas(book, sheets, path, most_cells)
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"{path.name}: this is not a workbook that can be read; save it as .xlsx, with no password."
        ) from None
    return sheets


def _rows(sheet: Any, path: Path, most_cells: int) -> Iterator[Any]:
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        if (most_cells := most_cells - len(row) - 1) < 0:
            raise InputError(
                f"{path.name} sheet {sheet.title}: its cells are scattered too widely to be a table."
            )
        yield row


def _check_formulas(book: Any, sheets: dict[str, list[list[str]]], path: Path, most_cells: int) -> None:
    """Programs write formulas without their values, which would then pass for empty cells."""
    for sheet in book.worksheets:
        for row, texts in zip(_rows(sheet, path, most_cells), sheets[sheet.title], strict=True):
            for cell, text in zip(row, texts, strict=True):
                if cell.data_type == "f" and text is _NO_VALUE:
                    where = f"{path.name} sheet {sheet.title} cell {cell.coordinate}"
                    raise InputError(
                        f"{where}: its formula has no value; open the workbook in a spreadsheet and save it."
                    )


class _Blank(str):
    __slots__ = ()


_NO_VALUE = _Blank()


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return "" if cell.data_type == "str" else _NO_VALUE
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).replace(microsecond=0).isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", str(value))
    if "%" in cell.number_format:
        return f"{100 * value:.15e}%"
    if re.fullmatch("0{2,}", cell.number_format) and float(value).is_integer():
        return f"{int(value):0{len(cell.number_format)}}"
    # A fourth decimal keeps 1.234 from being taken for a thousand.
    return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
