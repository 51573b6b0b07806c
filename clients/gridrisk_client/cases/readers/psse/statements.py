"""Splits a PSS/E .con, .mon or .sub file into statements, and those into blocks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report

# Parts of the patterns of statements. A minus sign before a bus only marks the metered end.
BUS = r"-?\d{1,9}"
NUMBER = r"(?:\d{1,12}(?:\.\d*)?|\.\d+)"
BRANCH = (
    rf"(?:FROM )?(?:BUS )?(?P<i>{BUS}) (?:TO )?(?:BUS )?(?P<j>{BUS})"
    rf"(?: (?:TO (?:BUS )?|(?={BUS} ))(?P<k>{BUS}))?(?: (?:(?:CKT|CIRCUIT) )?(?P<circuit>\S+))?"
)
SCOPE = r"(?:AREA|SUBSYSTEM|SYSTEM|ZONE|OWNER|KV) \S+"

_COMMENT = re.compile(r"\s*(?:[/!#]|COM(?!\S)|$)", re.IGNORECASE)
# A quotation mark that a letter follows is part of a name.
_WORD = re.compile(r"""(['"])(.*?)\1(?![^\s,/])|([^\s,'"/!][^\s,]*?)(?=[\s,]|$|/[*/\s])|([^\s,].*)""")
# Stands for a space between quotation marks. No text that is read holds it.
_QUOTED_SPACE = "\0"


@dataclass(frozen=True)
class Statement:
    place: str
    text: str  # its words, with one space between them and no quotation marks

    def match(self, pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, self.text, re.IGNORECASE | re.ASCII)

    def unread(self) -> InputError:
        return InputError(f'"{unquoted(self.text)[:80]}" is not a statement that is read here.')

    @contextmanager
    def reporting(self, problems: list[str]) -> Iterator[None]:
        """Places what is raised at this line, and goes on."""
        try:
            yield
        except InputError as error:
            problems += [f"{self.place}: {each}" for each in error.problems]


Block = tuple[Statement, list[Statement]]


def unquoted(word: str) -> str:
    return word.replace(_QUOTED_SPACE, " ").strip()


def read_blocks(path: Path, report: Report, opens: str, nests: str = "") -> Iterator[Block]:
    """Each statement, with those up to its END if it opens a block. A block may have others in it."""
    block: Block | None = None
    depth = 0
    end = None
    for statement in _statements(path, report):
        is_end = statement.match("END")
        if block and statement.match(opens):
            report.problems.append(f"{block[0].place}: this block has no END.")
            yield block
            block = None
        if block and is_end and not depth:
            yield block
            block = None
        elif block:
            depth += bool(statement.match(nests)) - bool(is_end)
            block[1].append(statement)
        elif is_end:
            end = statement
        else:
            if end:
                report.problems.append(f"{end.place}: this END closes the file, but statements follow it.")
            end = None
            depth = 0
            if statement.match(opens):
                block = (statement, [])
            elif not statement.match("BUSNUMBERS"):
                yield statement, []
    if block:
        report.problems.append(f"{block[0].place}: this block has no END, so the file may be cut short.")
        yield block


def _statements(path: Path, report: Report) -> Iterator[Statement]:
    for number, line in enumerate(re.split(r"\r{0,2}\n|\r", read_text(path, report)), 1):
        if _COMMENT.match(line):
            continue
        place = f"{path.name} line {number}"
        words = []
        for _, quoted, bare, rest in _WORD.findall(line):
            if rest.startswith(("'", '"')):
                report.problems.append(f"{place}: a quotation mark is not closed.")
                words.append(rest[1:])
            elif not rest:
                words.append(bare or re.sub(r"\s", _QUOTED_SPACE, quoted.strip()) or _QUOTED_SPACE)
        if words:
            yield Statement(place, " ".join(words))
