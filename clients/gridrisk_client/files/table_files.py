"""Opens a table's file by the quickest reader that gives the same table."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from itertools import chain, islice
from pathlib import Path
from typing import Any

from gridrisk_client.errors import InputError
from gridrisk_client.files import workbook
from gridrisk_client.files.headers import find_header, squashed
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Table

PARQUET = ".parquet"
# In order of preference, as a tab may only pad a cell.
_DELIMITERS = ",;\t|"
_CELL_OR_DELIMITER = re.compile(f'"[^"]*"|[^{_DELIMITERS}]+|.')
# A quoted cell may hold line breaks.
_ROW = re.compile(f'(?:(?<![^{_DELIMITERS}\\s])"(?:[^"]|"")*+"|[^"\\r\\n]++|")++')
# How much of a file shows its form. A smaller one is read before Arrow could be imported.
_SAMPLE_BYTES = 200_000
_SAMPLE_LINES = 200


def read_table(path: Path, report: Report, landmarks: Collection[str]) -> Table:
    """Text, Parquet, or a workbook's first sheet. Its header is the row that has most of the landmarks."""
    if path.suffix.lower() in workbook.SUFFIXES:
        rows, *others = workbook.read_sheets(path).values()
        if any(others):
            report.notes.append(f"{path.name}: only its first sheet is read.")
        return Table(path.name, rows, report, landmarks)
    if path.suffix.lower() == PARQUET:
        from gridrisk_client.files.columns import read_parquet

        return read_parquet(path, report, landmarks)
    if "timestamp" in landmarks and (sample := _sample(path, landmarks)):
        from gridrisk_client.files.columns import read_clean_series

        if (table := read_clean_series(path, *sample, report, landmarks)) is not None:
            return table
    text = re.sub(r'\A"?sep=."?[,;\t]*(?=[\r\n])', "", read_text(path, report))
    reader = _reader(text, delimiter := _delimiter(text, landmarks))
    try:
        # The garbage collector leaves tuples of text alone, where it would scan lists again and again.
        cells = list(map(tuple, reader))
    except csv.Error as error:
        raise InputError(f"{path.name} line {reader.line_num}: {error}; check the quotation marks.") from None
    return Table(path.name, cells, report, landmarks, delimiter)


def _sample(path: Path, landmarks: Collection[str]) -> tuple[list[list[str]], str] | None:
    """The first rows and the delimiter of a large file in UTF-8 that starts with its header."""
    try:
        if not path.is_file() or path.stat().st_size <= _SAMPLE_BYTES:
            return None
        with path.open("rb") as file:
            text = file.read(_SAMPLE_BYTES).rpartition(b"\n")[0].decode("utf-8-sig")
        delimiter = _delimiter(text, landmarks)
        rows = list(_reader(unicodedata.normalize("NFC", text), delimiter))
    except (OSError, UnicodeError, csv.Error):
        return None
    top, (landmarks_seen, _) = find_header(rows, landmarks)
    return (rows, delimiter) if top == 0 and landmarks_seen and len(rows) > 1 else None


def _delimiter(text: str, landmarks: Collection[str]) -> str:
    """Titles, short rows, decimal commas and the user's own column names all mislead the sniffer. So it is
    shown only what adjoins the header's landmarks. A table of one column counts as having commas."""
    rows = islice(_ROW.finditer(text, 0, _SAMPLE_BYTES), _SAMPLE_LINES)
    lines = [_CELL_OR_DELIMITER.findall(row[0]) for row in rows] or [[]]
    header = lines[find_header(lines, landmarks)[0]]
    keys = set(map(squashed, landmarks))
    known = [header[max(0, at - 2) : at + 3] for at, cell in enumerate(header) if squashed(cell) in keys]
    sample = "".join(part for part in chain(*known or [header]) if part in _DELIMITERS)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    return sniffer.sniff(sample or ",", _DELIMITERS).delimiter


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True)
