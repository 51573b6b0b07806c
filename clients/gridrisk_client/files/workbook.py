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
from gridrisk_client.files.reading import check_size

SUFFIXES = (".xlsx", ".xlsm")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")
_MERGED_DOWN = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]{1,3})(\d+):\1(\d+)""")
_LITERAL = re.compile(r'"[^"]*"|\\.')
# Blank cells take no room in a file, but each is met in reading it.
_MOST_CELLS_PER_BYTE = 4


def read_sheets(path: Path) -> dict[str, list[list[str]]]:
    openpyxl = require("openpyxl", "formats", "an Excel workbook")
    check_size(path)
    try:
        with zipfile.ZipFile(path) as archive:
            check_size(path, size := sum(each.file_size for each in archive.infolist()))
            sources = {name: archive.read(name) for name in archive.namelist() if "worksheets/" in name}
        has_formulas = any(map(_FORMULA.search, sources.values()))
        with warnings.catch_warnings(action="ignore"):
            most_cells = _MOST_CELLS_PER_BYTE * size + 2**21
            sheets = {}
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                for sheet in book.worksheets:
                    sheets[sheet.title] = [list(map(_text, row)) for row in _rows(sheet, path, most_cells)]
                # A reader that streams does not tell of merged cells.
                merges = {
                    each.title: _MERGED_DOWN.findall(sources.get(each._worksheet_path, b""))
                    for each in book.worksheets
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
    for title, ranges in merges.items():
        for letters, top, bottom in ranges:
            column = openpyxl.utils.column_index_from_string(letters.decode()) - 1
            _fill_down(sheets[title][int(top) - 1 : int(bottom)], column)
    return sheets


def _fill_down(rows: list[list[str]], column: int) -> None:
    """Cells that are merged down a column all show the first one's value."""
    for row in rows[1:] if rows and column < len(rows[0]) else ():
        if any(row):
            row += [""] * (column + 1 - len(row))
            row[column] = rows[0][column]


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


class Number(str):
    """The text of a cell that holds a number, and so has a decimal point."""

    __slots__ = ()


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
    form = cell.number_format
    if "%" in form:
        # A percent sign that is quoted or escaped is only shown, and scales nothing.
        return Number(f"{value}%" if "%" not in _LITERAL.sub("", form) else f"{100 * value:.15e}%")
    # A name such as 007 or 1.0 is as it is shown.
    if shape := re.fullmatch(r"0+(?:\.(0+))?", form):
        shown = f"{value:0{len(form)}.{len(shape[1] or '')}f}"
        if float(shown) == value:
            return Number(shown)
    return Number(repr(value).removesuffix(".0"))
