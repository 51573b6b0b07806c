"""Splits a PSS/E RAW file of version 32 to 35 into its sections and records."""

import math
import re
from collections import deque
from dataclasses import dataclass

from gridrisk_client.cases.readers.psse.lines import VERSIONS, Line, Record, split_line
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report

# In their order, each with the first version that has it.
_SECTIONS = {
    "bus": 32,
    "load": 32,
    "fixed shunt": 32,
    "generator": 32,
    "branch": 32,
    "system switching device": 34,
    "transformer": 32,
    "area": 32,
    "two-terminal DC": 32,
    "VSC DC": 32,
    "impedance correction": 32,
    "multi-terminal DC": 32,
    "multi-section line": 32,
    "zone": 32,
    "inter-area transfer": 32,
    "owner": 32,
    "FACTS": 32,
    "switched shunt": 32,
    "GNE": 32,
    "induction machine": 33,
    "substation": 34,
}
_END = re.compile(r"\s*0+(?![^\s,/])")
_QUIT = re.compile(r"\s*Q(?![^\s,/])", re.IGNORECASE)
_SETTING = re.compile(r"\s*(?!Q\b)[A-Z]", re.IGNORECASE)
_THRESHOLD = re.compile(r"\bTHRSHZ\s*=\s*([^\s,/]*)", re.IGNORECASE)
_NOT_A_WINDING = re.compile(r"""\s*0\s*(/|$)|[^/]*['"]""")
_NO_SWITCHES = re.compile(r"BEGIN\s+TRANSFORMER", re.IGNORECASE)
_COUNT = range(10_000)
_GNE_VALUES_IN_A_LINE = 10


@dataclass(frozen=True)
class RawFile:
    version: int
    base_mva: float
    # The reactance up to which a line without resistance has no impedance: THRSHZ.
    threshold_pu: float
    sections: dict[str, list[Record]]
    # The nodes, switches and terminals of each.
    substations: list[list[list[Line]]]


def read_raw_file(text: str, file: str, report: Report) -> RawFile:
    lines = _Lines(text, file)
    raw = RawFile(lines.version, lines.base_mva, lines.take_settings(), {name: [] for name in _SECTIONS}, [])
    names = [name for name, since in _SECTIONS.items() if since <= raw.version]
    for name in names:
        # Some writers leave this section out, and only their comment says so.
        if name == "system switching device" and _NO_SWITCHES.search(lines.last):
            continue
        records = raw.sections[name]
        while lines.ahead and not _END.match(lines.ahead):
            if _QUIT.match(lines.ahead):
                return raw
            records.append(lines.take_record(name))
            if name == "substation":
                raw.substations.append([lines.take_list(kind) for kind in ("node", "switch", "terminal")])
        if not lines.ahead:
            if records or names.index(name) <= names.index("transformer"):
                raise InputError(f"{file}: it ends within its {name} data, so it may be cut short.")
            report.notes.append(f"{file}: it ends before its {name} data with no Q, so it may be cut short.")
            break
        lines.skip()
    return raw


class _Lines:
    """The lines that hold data, taken one by one."""

    def __init__(self, text: str, file: str) -> None:
        numbered = [
            (number, line)
            for number, line in enumerate(re.split(r"\r{0,2}\n|\r", text), 1)
            if not line.lstrip().startswith("@!")
        ]
        number, line = numbered[0] if numbered else (1, "")
        first = split_line(f"{file} line {number}", line, "case", VERSIONS[0])
        if (version := first.text("REV").partition(".")[0]) not in map(str, VERSIONS):
            raise InputError(
                f"{file}: its version is {first.text('REV', 'not given')[:10]}; "
                f"only RAW versions {VERSIONS[0]} to {VERSIONS[-1]} are read."
            )
        if first.number("IC"):
            raise InputError(f"{file}: it holds changes to another case, not a whole one.")
        self.version = int(version)
        self.base_mva = first.number("SBASE", 100)
        if self.base_mva <= 0:
            raise first.error("SBASE", "above 0")
        # Two lines of title come next, and may hold anything.
        self._left = deque(each for each in numbered[3:] if each[1].lstrip()[:1] not in ("", "/"))
        self._file = file
        self._number = 0
        self.last = ""

    @property
    def ahead(self) -> str:
        return self._left[0][1] if self._left else ""

    def skip(self) -> None:
        self._number, self.last = self._left.popleft()

    def take_settings(self) -> float:
        """Passes the system-wide data, if there is any, and gives its THRSHZ."""
        threshold_pu = 0.0001
        while _SETTING.match(self.ahead):
            self.skip()
            if found := _THRESHOLD.search(self.last):
                threshold_pu = Line(self._place, [found[1]], {"THRSHZ": 0}).number("THRSHZ", threshold_pu)
        if _END.match(self.ahead):
            self.skip()
        return threshold_pu

    def take_list(self, kind: str) -> list[Line]:
        found = []
        while not _END.match(self.ahead):
            found.append(self._take(kind))
        self.skip()
        return found

    def take_record(self, section: str) -> Record:
        record = [head := self._take(section)]
        if section == "transformer":
            record.append(self._take("impedances"))
            record += [self._take_winding() for _ in range(3 if head.number("K") else 2)]
        elif section == "two-terminal DC":
            record += [self._take("converter") for _ in range(2)]
        elif section == "VSC DC":
            record += [self._take("VSC converter") for _ in range(2)]
        elif section == "multi-terminal DC":
            count = sum(head.code(field, 0, _COUNT) for field in ("NCONV", "NDCBS", "NDCLN"))
            record += [self._take(section) for _ in range(count)]
        elif section == "impedance correction" and self.version >= 34:
            while self._has_more_points(record[-1]):
                record.append(self._take(section))
        elif section == "GNE":
            first = 3 + head.code("NTERM", 1, _COUNT)
            count = sum(math.ceil(head.number(first + at) / _GNE_VALUES_IN_A_LINE) for at in range(3))
            # Its status has a line of its own, unless the first line goes on to give it.
            record += [self._take(section) for _ in range(count + (len(head.fields) <= first + 3))]
        return record

    @property
    def _place(self) -> str:
        return f"{self._file} line {self._number}"

    def _take(self, kind: str) -> Line:
        if not self._left:
            raise InputError(f"{self._place}: the file ends within a record, so it may be cut short.")
        self.skip()
        return split_line(self._place, self.last, kind, self.version)

    def _has_more_points(self, line: Line) -> bool:
        """A table ends with a point of zeros. Without one, what follows it is not whole points."""
        following = split_line(self._place, self.ahead, "", self.version).fields
        return len(line.fields) >= 3 and line.number(-2) != 0 and len(following) % 3 == 0

    def _take_winding(self) -> Line:
        """A winding that has only defaults may be an empty line."""
        if not _NOT_A_WINDING.match(self.ahead):
            return self._take("winding")
        self._number += 1
        if self._left[0][0] == self._number:
            raise InputError(f"{self._place}: the transformer above it lacks a line for a winding.")
        return split_line(self._place, "", "winding", self.version)
