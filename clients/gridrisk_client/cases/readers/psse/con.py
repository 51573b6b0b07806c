"""Reads a PSS/E contingency description (.con) file."""

import re
from itertools import count
from pathlib import Path

from gridrisk_client.cases.readers.contingency_list import ContingencyList
from gridrisk_client.cases.readers.psse.numbered import NumberedCase, bus_number
from gridrisk_client.cases.readers.psse.statements import (
    BRANCH,
    BUS,
    NUMBER,
    SCOPE,
    Statement,
    read_blocks,
    unquoted,
)
from gridrisk_client.cases.readers.psse.subsystems import Subsystems
from gridrisk_client.errors import InputError

_OPEN = "(?:OPEN|TRIP|DISCONNECT)"
_REMOVE = "(?:REMOVE|OPEN|TRIP|DISCONNECT)"
_AMOUNT = rf"(?P<amount>{NUMBER}) ?(?P<unit>MW|PERCENT|%)"
_AUTOMATIC = rf"SINGLE (BRANCH|LINE|TIE|UNIT|MACHINE|BUS) (?:IN|FROM) ({SCOPE})"
_IN_MW = "the MW that are shed at these buses are fixed, and do not follow a profile or a peak load"


def read_con(path: Path, listed: ContingencyList) -> None:
    _ConFile(path, listed).read()


class _ConFile:
    def __init__(self, path: Path, listed: ContingencyList) -> None:
        self._path = path
        self._listed = listed
        self._elements = listed.elements
        self._case = NumberedCase(listed.elements)
        self._subsystems = Subsystems(path, self._case)

    def read(self) -> None:
        report = self._elements.report
        automatic = dict[tuple[str, str], None]()
        skipped = set[tuple[str, str]]()
        for head, body in read_blocks(self._path, report, "CONTINGENCY(?: .*)?|SKIP", ".*DISPATCH"):
            with head.reporting(report.problems):
                if match := head.match("CONTINGENCY (.*)"):
                    self._add_contingency(unquoted(match[1]), body)
                elif head.match("SKIP"):
                    skipped |= self._skipped(body)
                elif match := head.match(_AUTOMATIC):
                    found = self._singles(match[1].upper(), self._subsystems.buses(match[2]))
                    self._elements.remark(not found, "these statements select nothing", head.place)
                    automatic |= dict.fromkeys(found)
                else:
                    raise head.unread()
        for kind, name in automatic:
            if (kind, name) not in skipped:
                self._listed.lose(self._start(f"bus {name}" if kind == "bus" else name), kind, name)

    def _start(self, label: str) -> str:
        """Gives the new contingency's name."""
        names = (label if number == 1 else f"{label} ({number})" for number in count(1))
        name = next(each for each in names if each not in self._listed.by_name)
        self._elements.remark(
            name != label, "these contingencies are numbered, as their name was taken", name
        )
        return self._listed.start(name).name

    def _add_contingency(self, label: str, body: list[Statement]) -> None:
        if not label:
            raise InputError("a contingency needs a name.")
        name = self._start(label)
        for statement in body:
            with statement.reporting(self._elements.report.problems):
                self._add_event(name, statement)

    def _add_event(self, name: str, statement: Statement) -> None:
        listed = self._listed
        case = self._case
        if match := statement.match(f"{_OPEN} (?:BRANCH|LINE) {BRANCH}"):
            listed.lose(name, "branch", case.branch(match))
        elif match := statement.match(f"{_OPEN} THREEWINDING AT {BRANCH}"):
            listed.lose(name, "branch", case.winding(match))
        elif match := statement.match(f"CLOSE (?:BRANCH|LINE) {BRANCH}"):
            listed.close(name, case.branch(match))
        elif match := statement.match(rf"{_REMOVE} (?:MACHINE|UNIT) (\S+) (?:FROM|AT) BUS ({BUS})"):
            listed.lose(name, "generator", case.machine(match[2], match[1]))
        elif match := statement.match(rf"{_REMOVE} LOAD(?: (\S+))? (?:FROM|AT) BUS ({BUS})"):
            self._remove_load(name, match[2], unquoted(match[1] or "").upper())
        elif match := statement.match(f"{_OPEN} BUS ({BUS})"):
            for bus in case.buses(match[1]):
                listed.lose(name, "bus", bus)
        elif match := statement.match(r"BLOCK (?:TWOTERMDC|VSCDC|DCLINE) (\S+)"):
            listed.lose(name, "branch", case.link(match[1]))
        elif match := statement.match(f"(?:DECREASE|REDUCE) BUS ({BUS}) LOAD BY {_AMOUNT}"):
            self._lower_load(name, match, is_what_is_left=False)
        elif match := statement.match(f"SET BUS ({BUS}) LOAD TO {_AMOUNT}"):
            self._lower_load(name, match, is_what_is_left=True)
        elif not statement.match("END"):
            raise statement.unread()

    def _remove_load(self, name: str, number: str, identifier: str) -> None:
        """With no identifier, all the loads of the bus."""
        source = self._elements.case.network_file
        buses = self._case.buses(number)
        loads = source.loads.get(bus_number(number), {})
        if not (identifier and source.loads):
            is_exact = not identifier or (source.rows and identifier == "1")
            text = "the case has one load for each bus, so all of it is lost at these"
            for bus in buses:
                self._elements.remark(not is_exact, text, bus)
                self._listed.lose_demand(name, bus)
        elif identifier not in loads:
            raise InputError(f'bus {number} has no load "{identifier}"; it has {", ".join(loads) or "none"}.')
        elif (load := loads[identifier]) is None:
            self._elements.remark(True, "these loads are out of service", f"{identifier} at bus {number}")
        elif sum(each.bus == load.bus for each in loads.values() if each) == 1:
            self._listed.lose_demand(name, load.bus)
        else:
            self._shed(name, *load)

    def _lower_load(self, name: str, match: re.Match[str], *, is_what_is_left: bool) -> None:
        bus, *others = self._case.buses(match[1])
        if others:
            raise InputError(f"open switches split bus {match[1]}, so name its loads with REMOVE LOAD.")
        if not self._elements.is_in_service("bus", bus):
            return
        amount = float(match["amount"])
        load_mw = self._listed.demand_mw(bus)
        is_in_mw = match["unit"].upper() == "MW"
        amount_mw = amount if is_in_mw else load_mw * amount / 100
        if (amount == 0) if is_what_is_left else (amount == 100 and not is_in_mw):
            self._listed.lose_demand(name, bus)
        elif is_in_mw and not is_what_is_left:
            self._listed.shed(name, bus, amount)
        else:
            self._shed(name, bus, load_mw - amount_mw if is_what_is_left else amount_mw)

    def _shed(self, name: str, bus: str, load_mw: float) -> None:
        """Of a part of the load as the case gives it, before any scaling."""
        is_scaled = self._elements.buses[bus].profile or self._elements.case.system.peak_load_mw
        self._elements.remark(bool(is_scaled), _IN_MW, bus)
        self._listed.shed(name, bus, load_mw)

    def _singles(self, word: str, buses: set[str]) -> list[tuple[str, str]]:
        """The kind and name of each element that an automatic statement selects."""
        elements = self._elements
        if word == "BUS":
            return [("bus", name) for name in elements.buses if name in buses]
        if word in ("UNIT", "MACHINE"):
            return [("generator", name) for name, each in elements.generators.items() if each.bus in buses]
        return [("branch", name) for name in (self._case.ties if word == "TIE" else self._case.within)(buses)]

    def _skipped(self, body: list[Statement]) -> set[tuple[str, str]]:
        found = set()
        for statement in body:
            with statement.reporting(self._elements.report.problems):
                if not (match := statement.match(f"(?:BRANCH |LINE )?{BRANCH}")):
                    raise statement.unread()
                name = self._case.branch(match)
                # A section stands for its whole line.
                found |= {
                    ("branch", each.trip_group or name) for each in self._elements.branches.get(name, ())
                }
        return found
