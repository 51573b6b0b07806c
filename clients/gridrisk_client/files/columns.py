"""Tables that Arrow reads a column at a time: Parquet, and large files of clean series."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv, parquet

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError
from gridrisk_client.files.headers import Rows, is_in_percent, squashed
from gridrisk_client.files.numerals import readings
from gridrisk_client.files.reading import MOST_BYTES, check_size
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import NAME_COLUMNS, Row, Table
from gridrisk_client.files.workbook import Number

_MOST_BYTES = 4_000_000_000
_BLOCK_BYTES = 1 << 22
# Text that needs no trimming, such as a timestamp.
_TIDY = r"^[0-9A-Za-z]([ -~]*[!-~])?$"
_PANDAS_INDEX = "__index_level_0__"


class _Columns(NamedTuple):
    at: Callable[[int], Any]  # from a position
    row_numbers: Sequence[int]


class _ColumnTable(Table):
    """Its first rows, as text, give its header and its decimal mark."""

    def __init__(
        self,
        name: str,
        columns: _Columns,
        sample: Rows,
        report: Report,
        landmarks: Collection[str],
        delimiter: str = "",
    ) -> None:
        self._arrow_column = columns.at
        super().__init__(name, sample, report, landmarks, delimiter)
        self.row_numbers = columns.row_numbers

    def __del__(self) -> None:
        """Arrow would keep the memory for itself."""
        del self._arrow_column
        pa.default_memory_pool().release_unused()

    def _column(self, position: int) -> list[str]:
        column = self._arrow_column(position)
        try:
            return _texts(column)
        except (pa.ArrowException, UnicodeError):
            text = f'column "{self.headers[position]}" holds {column.type}, which is no text, number or time'
            raise InputError(f"{self.name}: {text}.") from None

    def texts(self, position: int) -> list[str]:
        column = self._arrow_column(position)
        is_text = pa.types.is_string(column.type)
        if is_text and compute.all(compute.match_substring_regex(column, _TIDY)).as_py():
            return list(column.fill_null("").to_numpy())
        return super().texts(position)

    def numbers(self, position: int, *, are_mw: bool = False, absent: Collection[str] = ()) -> Floats:
        column = self._arrow_column(position)
        if _is_numeric(column) and not is_in_percent(self.headers[position]):
            values: Floats = column.to_numpy().astype(np.float64, copy=False)
            if (np.isfinite(values) | (np.isnan(values) & bool(absent))).all():
                return values
        return super().numbers(position, are_mw=are_mw, absent=absent)

    def rows(self, key: str) -> Iterator[Row]:
        columns = map(self._column, range(len(self.headers)))
        for number, *cells in zip(self.row_numbers, *columns, strict=True):
            yield Row(self, number, cells, key)


def _is_numeric(column: Any) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _texts(column: Any) -> list[str]:
    if pa.types.is_timestamp(column.type):
        # In UTC, as a local time can stand for two.
        whole = compute.round_temporal(column.cast(pa.timestamp(column.type.unit)), unit="second").cast(
            pa.timestamp("s", column.type.tz)
        )
        column = compute.strftime(whole, "%Y-%m-%dT%H:%M:%S" + "%z" * bool(column.type.tz))
    texts: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
    if _is_numeric(column) or pa.types.is_decimal(column.type):
        return list(map(Number, texts))
    return texts if "".join(texts).isascii() else [unicodedata.normalize("NFC", each) for each in texts]


def read_parquet(path: Path, report: Report, landmarks: Collection[str]) -> Table:
    """A column is unpacked only while it is in use."""
    check_size(path, most=_MOST_BYTES)
    with _explained(path):
        file = parquet.ParquetFile(pa.BufferReader(path.read_bytes()))
        about, schema = file.metadata, file.schema_arrow
    unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    check_size(path, max(unpacked, 8 * about.num_rows * about.num_columns), _MOST_BYTES)
    # pandas saves an index that has no name: the times, or mere row numbers.
    has_times = "timestamp" in map(squashed, schema.names)
    names = [
        each.name
        for each in schema
        if each.name != _PANDAS_INDEX or (pa.types.is_timestamp(each.type) and not has_times)
    ]
    header = ["timestamp" if each == _PANDAS_INDEX else unicodedata.normalize("NFC", each) for each in names]

    def column(position: int) -> Any:
        with _explained(path):
            found = file.read([names[position]], use_threads=False)
            return found.column(found.column_names.index(names[position]))

    return _ColumnTable(
        path.name, _Columns(column, range(1, about.num_rows + 1)), [header], report, landmarks
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path.name}: this is not a Parquet file that can be read: {error}") from None


def read_clean_series(
    path: Path, sample: Rows, delimiter: str, report: Report, landmarks: Collection[str]
) -> Table | None:
    """None if the file needs the forgiving reader."""
    check_size(path, most=_MOST_BYTES)
    mark = Table(path.name, sample, Report(report.conventions), landmarks, delimiter).decimal_mark
    if mark in ("", delimiter) or not all(map(str.strip, sample[0])) or len(sample[1]) != len(sample[0]):
        return None
    are_texts = [
        NAME_COLUMNS.fullmatch(squashed(header)) or is_in_percent(header) or not readings(cell.strip())
        for header, cell in zip(sample[0], sample[1], strict=True)
    ]
    types = {str(at): pa.string() if is_text else pa.float64() for at, is_text in enumerate(are_texts)}
    try:
        data = csv.read_csv(
            path,
            csv.ReadOptions(column_names=list(types), skip_rows=1, block_size=_BLOCK_BYTES),
            csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, null_values=[""], strings_can_be_null=True, decimal_point=mark
            ),
        )
    except pa.ArrowException as error:
        if path.stat().st_size <= MOST_BYTES:
            return None
        raise InputError(
            f"{path.name}: a file of over {MOST_BYTES // 10**6} MB must hold plain numbers in even rows. "
            f"Counting columns from 0: {str(error)[:200]}"
        ) from None
    return _ColumnTable(path.name, _without_empty_rows(data), sample, report, landmarks, delimiter)


def _without_empty_rows(data: Any) -> _Columns:
    if not all(each.null_count for each in data.columns):
        return _Columns(data.column, range(1, data.num_rows + 1))
    rows = np.flatnonzero(np.any([each.is_valid().to_numpy() for each in data.columns], axis=0))
    return _Columns(lambda position: data.column(position).take(rows), (rows + 1).tolist())


def parquet_bytes(columns: dict[str, Any]) -> bytes:
    """From arrays by header."""
    parquet.write_table(pa.table(columns), stream := pa.BufferOutputStream(), compression="zstd")
    return bytes(stream.getvalue())
