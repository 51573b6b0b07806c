"""Finds a case's elements as PSS/E names them: by bus numbers, and a circuit or an identifier."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import permutations

from gridrisk_client.cases.readers.elements import Elements
from gridrisk_client.cases.readers.psse.network import equipment_name
from gridrisk_client.cases.readers.psse.statements import unquoted
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import some

# Open switches in a substation may have split a bus.
_NUMBERED = re.compile(r"(\d{1,9})(?: node \d+)?", re.ASCII)


def bus_number(word: str) -> str:
    return str(abs(int(word)))


def buses_of(match: re.Match[str]) -> list[str]:
    """Of a statement that names a branch. A third bus of 0 is none."""
    third = bus_number(match["k"] or "0")
    return [bus_number(match["i"]), bus_number(match["j"]), *[third] * (third != "0")]


class NumberedCase:
    """Its methods raise an InputError for what neither the case nor its network file has."""

    def __init__(self, elements: Elements) -> None:
        self.elements = elements
        self.sections = dict[str, list[str]]()  # the names of the buses, by number
        for name in elements.buses:
            if match := _NUMBERED.fullmatch(name):
                self.sections.setdefault(match[1], []).append(name)
        if not self.sections:
            raise InputError(
                f"{elements.file}: it names buses by number, but the case's buses have other names. "
                "Use a table, or a case from a PSS/E or MATPOWER file."
            )

    def buses(self, word: str) -> list[str]:
        number = bus_number(word)
        if number not in self.sections and not self.elements.knows("bus", number):
            raise InputError(self.elements.unknown(["bus"], number))
        return self.sections.get(number, [number])

    def machine(self, bus: str, identifier: str) -> str:
        return self._one("generator", [f"G{bus_number(bus)}"], identifier)

    def link(self, name: str) -> str:
        for each in (unquoted(name), unquoted(name).upper()):
            if self.elements.knows("link", each):
                return each
        raise InputError(self.elements.unknown(["link"], unquoted(name)))

    def branch(self, match: re.Match[str]) -> str:
        """A branch, or the trip group of a three-winding transformer or a multi-section line."""
        buses = buses_of(match)
        circuit = match["circuit"] or "1"
        prefixes = "LTS" if len(buses) == 2 else "T"
        orders = [[prefix + "-".join(order) for prefix in prefixes] for order in permutations(buses)]
        known = [stems for stems in orders if self._known("branch", stems, circuit)]
        if not known and (others := self._joining.get(frozenset(buses))):
            raise InputError(
                f'those buses have no circuit "{unquoted(circuit)[:40]}"; they have {some(others)}.'
            )
        name = self._one("branch", (known or orders)[0], circuit)
        text = "these are taken by the order of their buses, as another of that circuit runs the other way"
        self.elements.remark(len(known) > 1, text, name)
        return name

    def winding(self, match: re.Match[str]) -> str:
        """The one at the first bus of a three-winding transformer."""
        buses = buses_of(match)
        if len(buses) != 3:
            raise InputError("a three-winding transformer needs three buses.")
        name = self.branch(match)
        number = re.findall(r"\d+", name).index(buses[0]) + 1
        return f"{name} winding {number}" if self.elements.has("branch", name) else name

    def _known(self, kind: str, stems: list[str], identifier: str) -> list[str]:
        given = unquoted(identifier) or "1"
        for spelling in dict.fromkeys((given, given.upper(), given.lower())):
            names = [equipment_name(stem, spelling) for stem in stems]
            if found := [each for each in names if self.elements.knows(kind, each)]:
                return found + [twin for each in found if self.elements.knows(kind, twin := f"{each} (2)")]
        return []

    def _one(self, kind: str, stems: list[str], identifier: str) -> str:
        found = self._known(kind, stems, identifier)
        if not found:
            raise InputError(self.elements.unknown([kind], equipment_name(stems[0], unquoted(identifier))))
        if len(found) > 1:
            raise InputError(f"it could be {' or '.join(found)}, which have the same buses and identifier.")
        return found[0]

    def terminals(self, name: str) -> set[str]:
        """The buses at the ends of a branch or a trip group, which are not its star or its dummy buses."""
        ends = Counter(bus for each in self.elements.branches[name] for bus in (each.from_bus, each.to_bus))
        return {bus for bus, count in ends.items() if count == 1}

    @cached_property
    def _circuits(self) -> dict[str, set[str]]:
        """The terminals of all that trips as one. As in PSS/E, a DC line is no branch."""
        branches = self.elements.case.system.branches
        names = (each.trip_group or each.name for each in branches if each.HasField("reactance_pu"))
        return {name: self.terminals(name) for name in names}

    @cached_property
    def _joining(self) -> dict[frozenset[str], list[str]]:
        found = dict[frozenset[str], list[str]]()
        for name, ends in self._circuits.items():
            found.setdefault(frozenset(ends), []).append(name)
        return found

    def within(self, buses: set[str]) -> list[str]:
        return [name for name, ends in self._circuits.items() if ends <= buses]

    def ties(self, buses: set[str], others: set[str] | None = None) -> list[str]:
        """To the other buses, or else to any."""
        return [
            name
            for name, ends in self._circuits.items()
            if ends & buses and (ends - buses if others is None else (ends - buses) & others)
        ]

    def leaving(self, name: str, buses: Collection[str]) -> Iterator[tuple[str, bool]]:
        """The parts of a branch or a trip group at some buses, and whether each runs towards them."""
        ends = self.terminals(name).intersection(buses)
        for branch in self.elements.branches[name]:
            if branch.from_bus in ends or branch.to_bus in ends:
                yield branch.name, branch.from_bus not in ends
