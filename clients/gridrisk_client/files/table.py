"""The one reader of tables, from text files and from sheets."""

import difflib
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk_client.errors import InputError
from gridrisk_client.files import workbook
from gridrisk_client.files.headers import Rows, find_header, is_an_amount, is_in_percent, squashed
from gridrisk_client.files.numerals import COMMA, POINT, marks_shown, readings
from gridrisk_client.files.report import Report

_LARGEST_COUNT = 2**32 - 1
_MOST_ROWS_NAMED = 10
_MOST_NUMBERS_ASKED = 5000  # for their decimal mark
# Their cells are names, and say nothing of how numbers are written.
NAME_COLUMNS = re.compile(
    r"name|.*bus|area|generator|branch|tripgroup|contingency|technology|.*profile|scenario|weatheryear|timestamp"
)
# A released folder may have a stray column that looks like one of these, and it must still open.
_NEWER_COLUMNS = re.compile(
    r"setpoint_m(w|var)|is_slack|initial_units|trip_group|emergency_m(in|ax)_voltage_pu"
)
# As R and databases write an empty cell.
_NOT_GIVEN = ("NA", "N/A", "NULL")
_NOT_MEASURED = ("", "-", "NAN", "#N/A", "NONE", *_NOT_GIVEN)
# The two ways in which a cell is kept as text for a spreadsheet.
_GUARDED = re.compile(r"""'('*[-+=@].*)|="(.*)\"""", re.DOTALL)


class Table:
    """Text cells under a header. Rows are numbered from the first one below the header."""

    def __init__(
        self, name: str, rows: Rows, report: Report, landmarks: Collection[str], delimiter: str = ""
    ) -> None:
        self.name = name
        self.report = report
        self._delimiter = delimiter
        top, _ = find_header(rows, landmarks)
        if top < 0:
            raise InputError(
                f"{name}: the {'file' if delimiter else 'sheet'} is empty; it needs a header row."
            )
        if title := next((cell.strip() for cells in rows[:top] for cell in cells if cell.strip()), ""):
            self.note(f'what stands above the header is taken as a title: "{title[:40]}".')
        self.headers = [_cell(each) for each in rows[top]]
        while self.headers and not self.headers[-1]:
            self.headers.pop()
        self.row_numbers: Sequence[int] = [
            number for number, cells in enumerate(rows[top + 1 :], 1) if "".join(cells).strip()
        ]
        body = [rows[top + number] for number in self.row_numbers]
        if len(body) * len(self.headers) > 50 * sum(map(len, body)) + 10_000:
            raise InputError(
                f"{name}: the header has {len(self.headers)} columns, but most rows have far fewer cells."
            )
        self._cells = list(map(self._fit, body, self.row_numbers))
        self._columns = {squashed(header): index for index, header in enumerate(self.headers)}
        self._repeats = Counter(self.headers)
        self._left_out = set[int]()
        self.unmeasured: dict[int, Flags] = {}  # the empty rows of each column that `measurements` has read
        for header, count in self._repeats.items():
            if header and count > 1:
                self.problem(f'there are {count} columns called "{header}".')
        for index, header in enumerate(self.headers):
            if not header and any(self.texts(index)):
                self.problem(f"column {index + 1} has values but no header.")

    def _fit(self, cells: Sequence[str], number: int) -> Sequence[str]:
        if len(cells) == (width := len(self.headers)):
            return cells
        if any(map(str.strip, cells[width:])):
            text = f"it has {len(cells)} cells, but the header has {width}; is a comma out of place?"
            self.report.problems.append(f"{self.name} row {number}: {text}")
        return cells if len(cells) >= width else [*cells, *[""] * (width - len(cells))]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def problem(self, text: str) -> None:
        self.report.problems.append(f"{self.name}: {text}")

    def note(self, text: str) -> None:
        self.report.notes.append(f"{self.name}: {text}")

    def place(self, row: int, column: int) -> str:
        return f"{self.name} row {self.row_numbers[row]}: {self.headers[column]}"

    def find(self, column: str) -> int | None:
        """A column's position, whatever its case and spacing."""
        return self._columns.get(squashed(column))

    def require(self, columns: Sequence[str]) -> bool:
        """Report the columns that are missing. True if none is."""
        missing = [column for column in columns if self.find(column) is None]
        for column in missing:
            found = ", ".join(self.headers[:12])
            self.problem(f'there is no column "{column}"; the header has: {found}.')
        return not missing

    def allow(self, known: Collection[str]) -> None:
        """Report other columns: as a problem if one looks like a misspelling, and else as a note."""
        meanings = {squashed(column): column for column in known}
        unused = [key for key in meanings if key not in self._columns]
        for index, header in enumerate(self.headers):
            key = squashed(header)
            if key in meanings and self._columns[key] != index and self._repeats[header] == 1:
                self.problem(f"two columns both mean {meanings[key]}.")
            elif header and key not in meanings:
                close = difflib.get_close_matches(key, unused, 1, 0.75)
                close += [each for each in unused if key == meanings[each].split("_")[0]]
                if close and _NEWER_COLUMNS.fullmatch(meanings[close[0]]):
                    self.leave_out(index, f" Did you mean {meanings[close[0]]}?")
                elif close:
                    self.problem(f'column "{header}" is not known. Did you mean {meanings[close[0]]}?')
                else:
                    self.leave_out(index)

    def leave_out(self, position: int, hint: str = "") -> None:
        self._left_out.add(position)
        self.note(f'column "{self.headers[position]}" is not known, and is left out.{hint}')

    def texts(self, position: int) -> list[str]:
        return list(map(_cell, self._column(position)))

    def _column(self, position: int) -> list[str]:
        return [cells[position] for cells in self._cells]

    def numbers(self, position: int, *, are_mw: bool = False, absent: Collection[str] = ()) -> Floats:
        """A column in which every cell must be a number. It has zeros where one is not."""
        texts = self._column(position)
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), np.float64, len(texts))
            joined = "".join(texts)
            is_plain = "_" not in joined and not is_in_percent(self.headers[position])
            if is_plain and np.isfinite(values).all() and (POINT not in joined or self.decimal_mark == POINT):
                return values
        parsed = [
            np.nan if cell.upper() in absent else self.number(cell, position, is_mw=are_mw)
            for cell in map(_cell, texts)
        ]
        bad = [(row, each) for row, each in enumerate(parsed) if isinstance(each, str)]
        for row, complaint in bad[:1]:
            rows = ", ".join(str(self.row_numbers[at]) for at, _ in bad[1:_MOST_ROWS_NAMED])
            others = (
                f" The same goes for {len(bad) - 1} more: {rows}{', ...' * (len(bad) > _MOST_ROWS_NAMED)}."
            )
            self.report.problems.append(f"{self.place(row, position)} {complaint}{others if rows else ''}")
        return np.array([0.0 if isinstance(each, str) else each for each in parsed])

    def measurements(self, position: int, *, are_mw: bool = False) -> Floats:
        """A column of numbers, with NaN where a cell is empty or says that it has none."""
        values = self.numbers(position, are_mw=are_mw, absent=_NOT_MEASURED)
        self.unmeasured[position] = np.isnan(values)
        return values

    def number(self, text: str, position: int, *, is_mw: bool = False) -> float | str:
        """A cell's value, or else what is wrong with it."""
        header = self.headers[position]
        found = readings(text)
        if not found:
            return (
                f'is "{text[:40]}"; it must be a finite number.' if text else "is empty; it must be a number."
            )
        is_scaled = is_in_percent(header) and not text.endswith("%")
        if (is_scaled or text.endswith("%")) and (is_mw or is_an_amount(header)):
            return f'is "{text}" in percent; it must be an amount, as nothing says what it is a share of.'
        values = set(found.values())
        if len(values) > 1:
            if not (mark := self._mark_of(text)):
                choices = " or ".join(f"{each:.12g}" for each in sorted(values))
                return f'is "{text}", which could be {choices}. Give --decimal point or --decimal comma.'
            values = {found[mark]}
        return values.pop() / (100 if is_scaled else 1)

    @property
    def decimal_mark(self) -> str:
        """Or none, if the table does not show it."""
        return self._mark_of("")

    def _mark_of(self, text: str) -> str:
        """The decimal mark of a number that does not show it; or none."""
        if isinstance(text, workbook.Number):
            return POINT
        # Sheets, and files that commas separate, have decimal points unless something says otherwise.
        return self._shown_decimal or (POINT if COMMA not in text and self._delimiter in ("", COMMA) else "")

    @cached_property
    def _shown_decimal(self) -> str:
        """The mark that was given, or that the table's other numbers agree on; or none."""
        if given := self.report.conventions.decimal:
            return POINT if given == "point" else COMMA
        columns = [
            at
            for key, at in self._columns.items()
            if at not in self._left_out and not NAME_COLUMNS.fullmatch(key)
        ]
        texts = (cells[at] for cells in self._cells for at in columns)
        # A sheet's own numbers say nothing of how its text was typed.
        typed = (
            text
            for text in texts
            if (POINT in text or COMMA in text) and not isinstance(text, workbook.Number)
        )
        marks = marks_shown(islice(typed, _MOST_NUMBERS_ASKED))
        return marks.pop() if len(marks) == 1 else ""

    def rows(self, key: str) -> Iterator["Row"]:
        """Each row, known by its cell in the key column."""
        for number, cells in zip(self.row_numbers, self._cells, strict=True):
            yield Row(self, number, cells, key)


def _cell(text: str) -> str:
    if isinstance(text, workbook.Number):
        return text
    text = text.strip()
    match = _GUARDED.fullmatch(text) if text.startswith(("'", "=")) else None
    return (match[1] or match[2]) if match else text


@dataclass(frozen=True)
class Row:
    """An empty cell or a missing column means not given."""

    table: Table
    position: int
    cells: Sequence[str]
    key: str

    @property
    def place(self) -> str:
        return f"{self.table.name} row {self.position}"

    @property
    def origin(self) -> str:
        return f"{self.place} ({name})" if (name := self.text(self.key)) else self.place

    def problem(self, text: str) -> None:
        self.table.report.problems.append(f"{self.origin}: {text}")

    def note(self, text: str) -> None:
        self.table.report.notes.append(f"{self.origin}: {text}")

    def text(self, column: str) -> str:
        index = self.table.find(column)
        return "" if index is None else self.at(index)

    def at(self, position: int) -> str:
        return _cell(self.cells[position])

    def has(self, column: str) -> bool:
        """Whether a cell that is no name is given."""
        return self.text(column).upper() not in ("", *_NOT_GIVEN)

    def optional(self, column: str) -> float | None:
        return self.number(column) if self.has(column) else None

    def number(self, column: str, default: float | None = None) -> float:
        """A number that must be given, unless it has a default."""
        if default is not None and not self.has(column):
            return default
        value = self.table.number(self.text(column), self.table.find(column) or 0)
        if isinstance(value, str):
            self.problem(f"{column} {value}")
            return 0.0
        return value

    def count(self, column: str) -> int:
        if (value := self.number(column)).is_integer() and 0 <= value <= _LARGEST_COUNT:
            return int(value)
        self.problem(f"{column} is {self.text(column)}; it must be a whole number, at least 0.")
        return 0

    def flag(self, column: str) -> bool:
        if (text := self.text(column).lower()) not in ("true", "false", "yes", "no", "1", "0"):
            self.problem(f'{column} is "{self.text(column)}"; it must be true or false.')
        return text in ("true", "yes", "1")
