"""The buses of an area, or of a subsystem in the .sub file that stands beside a .con or .mon file."""

from functools import cached_property
from pathlib import Path

from gridrisk_client.cases.readers.psse.numbered import NumberedCase
from gridrisk_client.cases.readers.psse.statements import BUS, Statement, read_blocks, unquoted
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import some

_OPENS = r"(?:SUB)?SYSTEM (\S+)"
_JOIN = r"JOIN(?: \S+)?"
_UNTOLD = "the case has no zones, owners or base voltages to select by; use areas or buses."


class Subsystems:
    def __init__(self, path: Path, case: NumberedCase) -> None:
        self._path = path
        self._case = case
        self._areas = dict[str, set[str]]()
        for name, bus in case.elements.buses.items():
            # A transformer's star is no bus to PSS/E.
            if not name.endswith(" star"):
                self._areas.setdefault(bus.area, set()).add(name)

    def all_buses(self) -> set[str]:
        return set[str]().union(*self._areas.values())

    def buses(self, scope: str) -> set[str]:
        """Of words such as AREA 3 or SUBSYSTEM WEST."""
        kind, label = map(unquoted, scope.upper().split(" "))
        if kind == "BUS":
            return set(self._case.buses(label))
        if kind == "AREA":
            if (area := label.lstrip("0") or label) not in self._areas:
                raise InputError(f"the case has no area {label[:40]}; it has {some(list(self._areas), 10)}.")
            return self._areas[area]
        if not kind.endswith("SYSTEM"):
            raise InputError(_UNTOLD)
        if label not in self._blocks:
            known = some(list(self._blocks), 10) or "none"
            raise InputError(f'{self._path.stem}.sub has no subsystem "{label[:40]}"; it has {known}.')
        return self._select(self._blocks[label])

    @cached_property
    def _blocks(self) -> dict[str, list[Statement]]:
        """By name. Only those that are used need to be readable."""
        report = self._case.elements.report
        paths = [self._path.with_suffix(suffix) for suffix in (".sub", ".SUB")]
        if not (path := next(filter(Path.exists, paths), None)):
            raise InputError(f"subsystems are read from {paths[0].name}, which is not beside this file.")
        blocks = {}
        for head, body in read_blocks(path, report, _OPENS, _JOIN):
            with head.reporting(report.problems):
                if not (match := head.match(_OPENS)):
                    raise head.unread()
                if (name := unquoted(match[1]).upper()) in blocks:
                    raise InputError(f"there is a subsystem {name} already.")
                blocks[name] = body
        return blocks

    def _select(self, body: list[Statement]) -> set[str]:
        """All that its statements select. A JOIN selects what is both in its areas and among its buses."""
        found = set[str]()
        skipped = set[str]()
        joined: dict[str, set[str]] | None = None
        problems: list[str] = []
        for statement in body:
            with statement.reporting(problems):
                if statement.match(_JOIN):
                    joined = {}
                elif statement.match("END"):
                    found |= set.intersection(*joined.values()) if joined else set()
                    joined = None
                elif match := statement.match(rf"SKIP (BUS {BUS})"):
                    skipped |= self.buses(match[1])
                else:
                    kind, buses = self._selection(statement)
                    (found if joined is None else joined.setdefault(kind, set())).update(buses)
        if problems:
            raise InputError(*problems)
        return (found - skipped) & self._case.elements.buses.keys()

    def _selection(self, statement: Statement) -> tuple[str, set[str]]:
        if match := statement.match(rf"(BUS|AREA) {BUS}"):
            return match[1].upper(), self.buses(match[0])
        if match := statement.match(rf"(BUS|AREA)E?S ({BUS}) ({BUS})"):
            kind = match[1].upper()
            found = set[str]()
            for number, buses in (self._areas if kind == "AREA" else self._case.sections).items():
                if number.isdecimal() and int(match[2]) <= int(number) <= int(match[3]):
                    found.update(buses)
            return kind, found
        if statement.match(r"(?:KV|KVRANGE|ZONES?|OWNERS?) .*"):
            raise InputError(_UNTOLD)
        raise statement.unread()
