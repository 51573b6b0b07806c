"""The two kinds of file in an Antares study: INI files, and matrices of numbers without headings."""

import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import check_size, read_text
from gridrisk_client.files.report import Report

# As Antares reads a switch.
_YES = ("true", "yes", "on", "1")
_NO = ("false", "no", "off", "0")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_LARGEST = 1e12


def to_id(name: str) -> str:
    """What Antares calls a thing in file names and keys. It holds no dot and no slash."""
    return re.sub(r"[^a-zA-Z0-9_(),& -]+", " ", name).strip().lower()


def to_number(text: str, place: str, low: float = 0, high: float = _LARGEST) -> float:
    if not (_NUMBER.fullmatch(text) and low <= float(text) <= high):
        raise InputError(f'{place} is "{text[:40]}"; it must be a number from {low:g} to {high:g}.')
    return float(text)


@dataclass
class Section:
    """A key may come more than once, as in a playlist. Keys are in lower case."""

    file: str
    name: str
    pairs: list[tuple[str, str]] = field(default_factory=list)

    @cached_property
    def values(self) -> dict[str, str]:
        return {key: value for key, value in self.pairs if value}

    def place(self, key: str) -> str:
        return f"{self.file} [{self.name}]: {key}"

    def word(self, key: str, default: str = "") -> str:
        return self.values.get(key, default).lower()

    def words(self, key: str) -> set[str]:
        return set(re.findall(r"[\w-]+", self.word(key)))

    def choice(self, key: str, default: str, others: Collection[str]) -> str:
        if (word := self.word(key, default)) not in (allowed := dict.fromkeys((default, *others))):
            raise InputError(f'{self.place(key)} is "{word[:40]}"; it must be one of {", ".join(allowed)}.')
        return word

    def flag(self, key: str, default: bool = False) -> bool:
        return self.choice(key, str(default).lower(), _YES + _NO) in _YES

    def number(self, key: str, default: float = 0, low: float = 0, high: float = _LARGEST) -> float:
        return to_number(self.values[key], self.place(key), low, high) if key in self.values else default

    def count(self, key: str, default: int, high: int, low: int = 0) -> int:
        if (number := self.number(key, default, low, high)) % 1:
            raise InputError(f"{self.place(key)} is {number:g}; it must be a whole number.")
        return int(number)


@dataclass(frozen=True)
class Ini:
    file: str
    sections: list[Section]

    def __getitem__(self, name: str) -> Section:
        """All that is under a name, which may be nothing."""
        pairs = [pair for each in self.sections if each.name.lower() == name for pair in each.pairs]
        return Section(self.file, name, pairs)


@dataclass(frozen=True)
class Folder:
    """Files are named from the study's root."""

    root: Path
    report: Report

    def has(self, file: str) -> bool:
        """Antares Web leaves a link in place of a matrix, which must not pass for an absent file."""
        try:
            if (self.root / file).exists():
                return True
            is_linked = (self.root / f"{file}.link").exists()
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}.") from None
        if is_linked:
            raise InputError(f"{file}: its numbers are kept by Antares Web; export the study from there.")
        return False

    def text(self, file: str) -> str:
        return read_text(self._path(file), self.report)

    def ini(self, file: str, *, is_optional: bool = False) -> Ini:
        sections: list[Section] = []
        lines = [] if is_optional and not self.has(file) else self.text(file).splitlines()
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.startswith("[") and "]" in line:
                sections.append(Section(file, line[1 : line.rindex("]")].strip()))
            elif line and not line.startswith((";", "#")):
                key, sign, value = line.partition("=")
                if not (sign and sections):
                    raise InputError(
                        f'{file} line {number}: "{line[:40]}" must be a [section], or a key = value in one.'
                    )
                sections[-1].pairs.append((key.strip().lower(), value.strip()))
        return Ini(file, sections)

    def matrix(self, file: str, rows: int, columns: int = 0, default: float | None = None) -> Floats:
        """By column and row. An empty file holds zeros, or the default; only with one may it be absent."""
        values = self._numbers(file) if default is None or self.has(file) else np.empty(0)
        if not values.size:
            return np.full((columns or 1, rows), default or 0.0)
        if values.shape[1] < rows:
            raise InputError(f"{file}: it has {values.shape[1]} rows; it must have {rows}.")
        if columns and len(values) != columns:
            raise InputError(f"{file}: it has {len(values)} columns; it must have {columns}.")
        return values[:, :rows]

    def _path(self, file: str) -> Path:
        if not self.has(file):
            raise InputError(f"{file}: the study has no such file, and Antares needs it.")
        check_size(self.root / file)
        return self.root / file

    def _numbers(self, file: str) -> Floats:
        if (values := _parsed(self._path(file))) is not None:
            return values
        text = self.text(file)
        width = 0
        for number, line in enumerate(text.splitlines(), 1):
            for column, cell in enumerate(cells := line.split(), 1):
                to_number(cell, f"{file} line {number}: column {column}", -_LARGEST)
            if cells and len(cells) != (width := width or len(cells)):
                raise InputError(f"{file} line {number}: it has {len(cells)} numbers; the first has {width}.")
        if (values := _parsed(io.StringIO(text))) is None:
            raise InputError(f"{file}: it must hold only numbers, with tabs between them.")
        return values


def _parsed(source: Path | io.StringIO) -> Floats | None:
    import pandas as pd

    try:
        table = pd.read_csv(source, sep=r"\s+", header=None, na_filter=False, low_memory=False)
    except pd.errors.EmptyDataError:
        return np.empty(0)
    except (ValueError, OSError, OverflowError):
        return None
    if any(dtype.kind not in "iuf" for dtype in table.dtypes):
        return None
    values = table.to_numpy(np.float64).T
    return values if max(values.max(), -values.min()) <= _LARGEST else None


def check_range(values: Floats, place: str, low: float = 0, high: float = math.inf) -> Floats:
    """The values, by column and row, if all are within bounds."""
    if values.min() < low or values.max() > high:
        row, column = np.argwhere(((values < low) | (values > high)).T)[0]
        bounds = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{place} has {values[column, row]:g} in row {row + 1}; it must be {bounds}.")
    return values
