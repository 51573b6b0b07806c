"""The buses of a RAW file, and how its equipment meets them."""

from collections import Counter

from gridrisk import v1
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.cases.readers.psse.lines import Line
from gridrisk_client.cases.readers.psse.records import RawFile
from gridrisk_client.cases.readers.psse.substations import Terminal, find_joined_buses, find_moved_terminals
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report

_ISOLATED = 4


def equipment_name(stem: str, identifier: str) -> str:
    return stem if identifier == "1" else f"{stem}_{identifier}"


class RawNetwork(Assembly):
    def __init__(self, file: str, system: v1.System, report: Report, raw: RawFile) -> None:
        super().__init__(file, system, report)
        self.raw = raw
        self.out_of_service = 0
        self.bus_lines: dict[str, Line] = {}
        self._buses: dict[str, v1.Bus] = {}
        self._moved: dict[Terminal, str] = {}
        self._names: Counter[str] = Counter()
        for [line] in raw.sections["bus"]:
            if (name := line.bus("I")) in self.bus_lines:
                raise InputError(f"{line.place}: bus {name} is also on {self.bus_lines[name].place}.")
            self.bus_lines[name] = line
            if line.number("IDE") == _ISOLATED:
                self.out_of_service += 1
                self.leave_out("bus", name)
            else:
                self._add_bus(name, line)
        for nodes, switches, terminals in raw.substations:
            self._moved |= find_moved_terminals(nodes, switches, terminals)
            for pair in find_joined_buses(nodes, switches):
                self.remark(True, "the switches that join these buses within a substation are left out", pair)

    def connect(
        self, line: Line, statuses: list[int], buses: list[str], kind: str, identifier: str
    ) -> dict[int, v1.Bus]:
        """The bus that each live end of some equipment is on. Empty if too few are live to carry power."""
        live = {}
        for at, (status, bus) in enumerate(zip(statuses, buses, strict=True)):
            if bus not in self.bus_lines:
                raise InputError(f"{line.place}: there is no bus {bus}.")
            if not status or bus not in self._buses:
                continue
            section = self._section(buses, at, kind, identifier)
            self.remark(not section, "open switches cut off equipment at buses", bus)
            if section and section not in self._buses:
                self._add_bus(section, self.bus_lines[bus])
                self.remark(True, "open switches split these from their buses", section)
            if section:
                live[at] = self._buses[section]
        if len(live) < min(2, len(buses)):
            self.out_of_service += 1
            return {}
        return live

    def open_ends(self, buses: list[str], circuit: str) -> list[v1.Bus]:
        """The buses that a branch which is switched out would join. Empty unless both are live."""
        sections = [self._section(buses, at, "B", circuit) for at in range(2)]
        return (
            [self._buses[each] for each in sections] if all(map(self._buses.__contains__, sections)) else []
        )

    def _section(self, buses: list[str], at: int, kind: str, identifier: str) -> str:
        others = frozenset(buses[:at] + buses[at + 1 :] if kind in "B3" else ())
        return self._moved.get(Terminal(buses[at], kind, identifier, others), buses[at])

    def leave_out(self, kind: str, name: str) -> None:
        self.network_file.out_of_service.add((kind, name))

    def attach(self, line: Line, status: str, kind: str) -> v1.Bus | None:
        """The bus of a load, a shunt or a machine, if it is live."""
        return self.connect(line, [line.status(status)], [line.bus("I")], kind, line.text("ID", "1")).get(0)

    def add_shunt(self, bus: v1.Bus, load_mw: float, mvar: float) -> None:
        bus.load_mw += load_mw
        bus.shunt_mvar += mvar
        self.remark(load_mw != 0, "shunt conductance counts as load, at buses", bus.name)

    def name(self, stem: str, identifier: str = "1", *, is_in_service: bool = True) -> str:
        name = equipment_name(stem, identifier)
        self._names[name] += 1
        text = "several records have the same identifier, and all count"
        self.remark(is_in_service and self._names[name] == 2, text, name)
        return name if self._names[name] == 1 else f"{name} ({self._names[name]})"

    def _add_bus(self, name: str, line: Line) -> None:
        bus = v1.Bus(
            name=name,
            area=line.text("AREA", "1"),
            max_voltage_pu=line.number("NVHI", 1.1) or None,
            min_voltage_pu=line.number("NVLO", 0.9),
        )
        if line.number("EVHI") not in (0, bus.max_voltage_pu):
            bus.emergency_max_voltage_pu = line.number("EVHI")
        if line.number("EVLO", bus.min_voltage_pu) != bus.min_voltage_pu:
            bus.emergency_min_voltage_pu = line.number("EVLO")
        self._buses[name] = self.add("buses", bus, line.place)
