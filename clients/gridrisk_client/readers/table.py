"""The one reader of tables. It collects problems, so that a user sees them all at once."""

import csv
import difflib
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError
from gridrisk_client.readers.text import read_text

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_LARGEST_COUNT = 2**32 - 1


@dataclass
class Report:
    """What reading has found. Problems stop it; notes do not."""

    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def check(self) -> None:
        if self.problems:
            raise InputError(*self.problems)


def canonical(header: str) -> str:
    """A header without regard to case or spacing: "Capacity (MW)" is capacity_mw."""
    return "_".join(re.findall(r"[^\W_]+", header.casefold()))


class Table:
    """Text cells under a header. Rows are numbered from the first one below the header."""

    def __init__(self, path: Path, report: Report) -> None:
        self.name = path.name
        self.report = report
        lines = _split(read_text(path, report.notes), self.name)
        filled = [(number, cells) for number, cells in enumerate(lines) if any(map(str.strip, cells))]
        if not filled:
            raise InputError(f"{self.name}: the file is empty; it needs a header row.")
        (top, first), *body = filled
        self.headers = [cell.strip() for cell in first]
        while not self.headers[-1]:
            self.headers.pop()
        self.row_numbers = [number - top for number, _ in body]
        self._cells = [self._fit(cells, number - top) for number, cells in body]
        self._columns = {canonical(header): index for index, header in enumerate(self.headers)}
        for header, count in Counter(self.headers).items():
            if header and count > 1:
                report.problems.append(f'{self.name}: there are {count} columns called "{header}".')
        for index, header in enumerate(self.headers):
            if not header and any(self.texts(index)):
                report.problems.append(f"{self.name}: column {index + 1} has values but no header.")

    def _fit(self, cells: list[str], number: int) -> list[str]:
        width = len(self.headers)
        if any(map(str.strip, cells[width:])):
            text = f"it has {len(cells)} cells, but the header has {width}; is a comma out of place?"
            self.report.problems.append(f"{self.name} row {number}: {text}")
        return cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def __len__(self) -> int:
        return len(self._cells)

    def find(self, column: str) -> int | None:
        """A column's position, whatever its case and spacing."""
        return self._columns.get(canonical(column))

    def require(self, columns: Sequence[str]) -> bool:
        """Report the columns that are missing. True if none is."""
        missing = [column for column in columns if self.find(column) is None]
        for column in missing:
            found = ", ".join(self.headers[:12])
            self.report.problems.append(
                f'{self.name}: there is no column "{column}"; the header has: {found}.'
            )
        return not missing

    def allow(self, known: Collection[str]) -> None:
        """Report other columns: as a problem if one looks like a misspelling, and else as a note."""
        unused = [column for column in known if column not in self._columns]
        for index, header in enumerate(self.headers):
            name = canonical(header)
            if name in known and self._columns[name] != index and self.headers.count(header) == 1:
                self.report.problems.append(f"{self.name}: two columns both mean {name}.")
            elif header and name not in known:
                close = difflib.get_close_matches(name, unused, 1, 0.8)
                close += [column for column in unused if column.startswith(f"{name}_")]
                if close:
                    self.report.problems.append(
                        f'{self.name}: column "{header}" is not known. Did you mean {close[0]}?'
                    )
                else:
                    self.report.notes.append(f'{self.name}: column "{header}" is not known, and is left out.')

    def texts(self, position: int) -> list[str]:
        return [cells[position].strip() for cells in self._cells]

    def numbers(self, position: int) -> Floats:
        """A column in which every cell must be a number. It has zeros where one is not."""
        texts = [cells[position] for cells in self._cells]
        try:
            values = np.array(texts, dtype=np.float64)
            if np.isfinite(values).all() and "_" not in "".join(texts):
                return values
        except ValueError:
            pass
        parsed = [parse_number(text.strip()) for text in texts]
        if bad := [index for index, value in enumerate(parsed) if value is None]:
            where = f"{self.name} row {self.row_numbers[bad[0]]}: {self.headers[position]}"
            others = f" The same goes for {len(bad) - 1} more rows." if len(bad) > 1 else ""
            self.report.problems.append(f"{where} {_not_a_number(texts[bad[0]].strip())}{others}")
        return np.array([value or 0.0 for value in parsed])

    def rows(self, key: str) -> Iterator["Row"]:
        """Each row, known by its cell in the key column."""
        for number, cells in zip(self.row_numbers, self._cells, strict=True):
            yield Row(self, number, cells, key)


@dataclass(frozen=True)
class Row:
    """An empty cell or a missing column means not given."""

    table: Table
    position: int
    cells: list[str]
    key: str
    is_partial: bool = False  # it changes a component, so need not be complete

    @property
    def origin(self) -> str:
        name = self.text(self.key)
        return f"{self.table.name} row {self.position}" + (f" ({name})" if name else "")

    def problem(self, text: str) -> None:
        self.table.report.problems.append(f"{self.origin}: {text}")

    def text(self, column: str) -> str:
        index = self.table.find(column)
        return "" if index is None else self.cells[index].strip()

    def optional(self, column: str) -> float | None:
        return self.number(column) if self.text(column) else None

    def number(self, column: str, default: float | None = None) -> float:
        """A number that must be given, unless it has a default."""
        text = self.text(column)
        value = parse_number(text) if text else default
        if value is None:
            self.problem(f"{column} {_not_a_number(text)}")
        elif text and not text.endswith("%") and "%" in self.table.headers[self.table.find(column) or 0]:
            return value / 100
        return value or 0.0

    def count(self, column: str) -> int | None:
        value = self.optional(column)
        if value is None or (value.is_integer() and 0 <= value <= _LARGEST_COUNT):
            return None if value is None else int(value)
        self.problem(f"{column} is {self.text(column)}; it must be a whole number, at least 0.")
        return None


def _split(text: str, name: str) -> list[list[str]]:
    header = next((line for line in text[:100_000].splitlines() if line.strip()), "")
    delimiter = max(",;\t", key=header.count)
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    try:
        return list(reader)
    except csv.Error as error:
        raise InputError(f"{name} line {reader.line_num}: {error}; check the quotation marks.") from None


def parse_number(text: str) -> float | None:
    digits = text.removesuffix("%").rstrip()
    if not _NUMBER.fullmatch(digits) or not np.isfinite(value := float(digits)):
        return None
    return value if digits == text else value / 100


def _not_a_number(text: str) -> str:
    if not text:
        return "is empty; it must be a number."
    hint = " Use a decimal point, and no thousands separator." if "," in text else ""
    return f'is "{text[:40]}"; it must be a finite number.{hint}'
