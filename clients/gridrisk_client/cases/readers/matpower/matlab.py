"""Reads the plain assignments of a MATLAB function file, without running anything."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.errors import InputError

_STRING = r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\""
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# Each choice starts with a plain character, so that the search can skip the numbers between.
# A quote straight after a value is a transpose, not a string.
_NOISE = re.compile(
    r"""'(?<![\w\])}.']')(?:[^'\n]|'')*'|"(?<![\w\])}.']")(?:[^"\n]|"")*"|%[^\n]*|#[^\n]*|\.\.\.[^\n]*\n"""
)
_HEADER = re.compile(r"\s*function\s+\[?\s*(\w+)\s*\]?\s*=\s*\w+[ \t]*(\(\s*\))?")
_VALUE = rf"\[[^\[\]]*+\]|\{{(?:{_STRING}|[^{{}}'\"]++)*+\}}|{_STRING}|[-+.\w]+"
_ASSIGNMENT = re.compile(rf"(\w+)\.([\w.]+)\s*=\s*({_VALUE})[ \t\v]*(?=[;,\n]|\Z)")
_BETWEEN = re.compile(r"[\s;,]*(?:(?:end|endfunction|return)\b[\s;]*\Z)?")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf|NaN|nan)", re.ASCII)


@dataclass(frozen=True)
class Value:
    """The text of a field's value, and where it is."""

    place: str
    text: str

    def matrix(self) -> Floats:
        text = self.text.strip("[]").replace(";", "\n").replace(",", " ").replace("\v", " ")
        # NumPy takes more spellings than MATLAB does.
        words = text.encode().translate(None, b"0123456789.eE+- \t\n")
        if text.strip() and not re.sub(rb"[Ii]nf|NaN|nan", b"", words):
            with suppress(ValueError):
                return np.loadtxt(text.split("\n"), ndmin=2, comments=None)
        return self._checked_matrix()

    def _checked_matrix(self) -> Floats:
        """Slow, but it can say what is wrong."""
        rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", self.text.strip("[]"))]
        rows = [row for row in rows if row]
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise InputError(
                    f"{self.place} row {number}: it has {len(row)} values, but row 1 has {len(rows[0])}."
                )
            if not all(map(_NUMBER.fullmatch, row)):
                bad = next(cell for cell in row if not _NUMBER.fullmatch(cell))
                raise InputError(
                    f'{self.place} row {number}: "{bad[:40]}" is not a plain number, and no code is run.'
                )
        return np.array(rows, np.float64).reshape(len(rows), -1 if rows else 0)

    @property
    def is_empty(self) -> bool:
        return not self.text.strip("[]{}'\" \t\n\v")

    def strings(self) -> list[str]:
        return [text[1:-1].replace(2 * text[0], text[0]) for text in re.findall(_STRING, self.text)]


def read_fields(source: str, file: str) -> dict[str, Value]:
    """The fields that the file assigns to the structure that it returns."""
    code = without_comments(source, file)
    header = _HEADER.match(code)
    structure, position = (header[1], header.end()) if header else ("mpc", 0)
    return {
        name: Value(f"{file} {name}", text) for name, text in _assignments(code, position, structure, file)
    }


def without_comments(source: str, file: str) -> str:
    return _NOISE.sub(_blank, _without_block_comments(source.replace("\r\n", "\n").replace("\r", "\n"), file))


def _without_block_comments(source: str, file: str) -> str:
    """They may be nested. Their lines stay, empty."""
    if "%{" not in source and "#{" not in source:
        return source
    parts = []
    position = 0
    depth = 0
    for mark in _BLOCK_MARK.finditer(source):
        part = source[position : mark.end()]
        parts.append("\n" * part.count("\n") if depth else part)
        position = mark.end()
        depth = max(0, depth + (1 if mark[1] == "{" else -1))
    if depth:
        raise InputError(f"{file}: a block comment that starts with %{{ has no %}} to end it.")
    return "".join([*parts, source[position:]])


def _blank(match: re.Match[str]) -> str:
    """Comments go, and a continued line is joined by a vertical tab, so that lines can still be counted."""
    text = match[0]
    return "" if text[0] in "%#" else "\v" if text[0] == "." else text


def _assignments(code: str, position: int, structure: str, file: str) -> Iterator[tuple[str, str]]:
    while True:
        between = _BETWEEN.match(code, position)
        position = between.end() if between else position
        if position == len(code):
            return
        match = _ASSIGNMENT.match(code, position)
        if not match or match[1] != structure:
            line = 1 + code.count("\n", 0, position) + code.count("\v", 0, position)
            statement = " ".join(code[position : position + 50].split("\n")[0].split())
            raise InputError(
                f'{file} line {line}: "{statement}" is code, which may change the tables and is not run. '
                "Load the case in MATPOWER and write it out with savecase."
            )
        yield match[2], match[3]
        position = match.end()
