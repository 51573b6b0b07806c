"""Reads a PSS/E monitored element (.mon) file."""

import math
import re
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.readers.elements import Elements
from gridrisk_client.cases.readers.psse.numbered import NumberedCase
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

_MONITOR = "(?:MONITOR )?"
_LIST = f"{_MONITOR}(?:BRANCHES|LINES)"
_ONE = f"{_MONITOR}(?:BRANCH |LINE )?{BRANCH}"
_TIES = f"{_MONITOR}TIES FROM ({SCOPE})(?: TO ({SCOPE}))?"
_INTERFACE = rf"{_MONITOR}INTERFACE (\S+)(?: RATINGS?((?: {NUMBER}){{1,3}})(?: MW)?)?"
_VOLTAGE = (
    f"{_MONITOR}VOLTAGE (RANGE|LIMIT|DEVIATION) (ALL BUSES|BUS {BUS}|{SCOPE})(?: ({NUMBER}))?(?: ({NUMBER}))?"
)


def read_mon(path: Path, elements: Elements) -> list[tuple[str, str]]:
    """The kind and name of each monitored element. The case takes its interfaces and voltage limits."""
    file = _MonFile(path, elements)
    problems = elements.report.problems
    named = []
    for head, body in read_blocks(path, elements.report, f"{_LIST}|{_MONITOR}INTERFACE .*"):
        for statement in body if head.match(_LIST) else [head]:
            with statement.reporting(problems):
                named += file.select(statement, body)
    elements.report.check()
    file.change_case()
    return named


class _MonFile:
    def __init__(self, path: Path, elements: Elements) -> None:
        self._elements = elements
        self._case = NumberedCase(elements)
        self._subsystems = Subsystems(path, self._case)
        self._interfaces = {each.name: each for each in elements.case.system.interfaces}
        self._ranges_pu = dict[str, tuple[float, float]]()

    def select(self, statement: Statement, body: list[Statement]) -> list[tuple[str, str]]:
        if match := statement.match(_INTERFACE):
            found = self._add_interface(match, body)
        elif match := statement.match(_VOLTAGE):
            if match[1].upper() == "DEVIATION":
                text = (
                    "limits on voltage deviation are left out; give one for all with --max-voltage-change-pu"
                )
                self._elements.remark(True, f"{text}. They are at", statement.place)
                return []
            found = self._add_voltages(match)
        elif match := statement.match(_ONE):
            name = self._case.branch(match)
            return self._parts([name]) if self._elements.is_in_service("branch", name) else []
        else:
            found = self._parts(self._branches(statement))
        self._elements.remark(not found, "these statements select nothing", statement.place)
        return found

    def _branches(self, statement: Statement) -> list[str]:
        if statement.match(f"{_MONITOR}ALL(?: BRANCHES| LINES)?"):
            return list(self._elements.branches)
        if match := statement.match(f"{_LIST} IN ({SCOPE})"):
            return self._case.within(self._subsystems.buses(match[1]))
        if match := statement.match(_TIES):
            return self._ties(match)
        raise statement.unread()

    def _ties(self, match: re.Match[str]) -> list[str]:
        others = self._subsystems.buses(match[2]) if match[2] else None
        return self._case.ties(self._subsystems.buses(match[1]), others)

    def _parts(self, names: list[str]) -> list[tuple[str, str]]:
        return [("branch", each.name) for name in names for each in self._elements.branches[name]]

    def _add_interface(self, match: re.Match[str], body: list[Statement]) -> list[tuple[str, str]]:
        """As in a RAW file, the first rating is normal, the third is for emergencies, and 0 is none."""
        normal_mw, _, emergency_mw, *_ = [*map(float, (match[2] or "").split()), 0, 0, 0]
        name = unquoted(match[1])
        interface = v1.Interface(
            name=name, rating_mw=normal_mw or None, emergency_rating_mw=emergency_mw or None
        )
        members = dict[str, bool]()
        for statement in body:
            with statement.reporting(self._elements.report.problems):
                for branch, is_reversed in self._members(statement):
                    if members.setdefault(branch, is_reversed) != is_reversed:
                        raise InputError(f"the interface has {branch} already, in the other direction.")
        interface.branches.extend(v1.InterfaceBranch(branch=each, reversed=members[each]) for each in members)
        if not members:
            return []
        if self._interfaces.setdefault(name, interface) != interface:
            raise InputError(f'there is another interface "{name}" already.')
        return [("interface", name)]

    def _members(self, statement: Statement) -> list[tuple[str, bool]]:
        """Flow counts from the first bus, or out of the first area."""
        if match := statement.match(_TIES):
            buses = self._subsystems.buses(match[1])
            return [each for name in self._ties(match) for each in self._case.leaving(name, buses)]
        if not (match := statement.match(_ONE)):
            raise statement.unread()
        if not self._elements.is_in_service("branch", name := self._case.branch(match)):
            return []
        return list(self._case.leaving(name, self._case.buses(match["i"])))

    def _add_voltages(self, match: re.Match[str]) -> list[tuple[str, str]]:
        is_all = match[2].upper() == "ALL BUSES"
        selected = self._subsystems.all_buses() if is_all else self._subsystems.buses(match[2])
        buses = [name for name in self._elements.buses if name in selected]
        if match[3]:
            lowest_pu = float(match[3])
            highest_pu = float(match[4] or math.inf)
            if lowest_pu >= highest_pu:
                raise InputError(f"its lowest voltage, {lowest_pu:g}, must be below its highest.")
            # Every range that names a bus holds there.
            for bus in buses:
                low_pu, high_pu = self._ranges_pu.get(bus, (0, math.inf))
                self._ranges_pu[bus] = (max(low_pu, lowest_pu), min(high_pu, highest_pu))
        elif match[1].upper() == "RANGE":
            raise InputError("a voltage range needs its lowest voltage, and may have its highest.")
        return [("bus", name) for name in buses]

    def change_case(self) -> None:
        elements = self._elements
        for name, interface in self._interfaces.items():
            if not elements.has("interface", name):
                elements.case.system.interfaces.append(interface)
        for name, (lowest_pu, highest_pu) in self._ranges_pu.items():
            elements.remark(True, "its ranges become the voltage limits after a contingency, at buses", name)
            elements.buses[name].emergency_min_voltage_pu = lowest_pu
            if highest_pu < math.inf:
                elements.buses[name].emergency_max_voltage_pu = highest_pu
