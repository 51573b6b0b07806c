"""Reads a PSS/E RAW file of version 32 to 35."""

import math
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.network_file import Draw
from gridrisk_client.cases.readers.psse.branches import add_branches
from gridrisk_client.cases.readers.psse.lines import Line
from gridrisk_client.cases.readers.psse.network import RawNetwork, equipment_name
from gridrisk_client.cases.readers.psse.records import read_raw_file
from gridrisk_client.cases.readers.pumps import is_in_own_dispatch
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report

# The values of a bus's IDE that matter here.
_LOAD_BUS = 1
_SWING_BUS = 3
_NO_LIMIT_MW = 9999  # the size of the defaults of PT and PB
# The values of WMOD for a renewable machine, and for one that controls a voltage.
_WIND = (1, 2, 3)
_HOLDS_VOLTAGE = (0, 1, 2)
# Each with the field that is 0 in a record without effect, and its default. Other sections only label.
_LEFT_OUT = {
    "multi-terminal DC": ("MDC", 0),
    "FACTS": ("MODE", 1),
    "induction machine": ("STAT", 1),
}


def read_psse(path: Path, report: Report) -> Case:
    raw = read_raw_file(read_text(path, report), path.name, report)
    network = RawNetwork(path.name, v1.System(name=path.stem, base_mva=raw.base_mva), report, raw)
    for section, add in (
        ("load", _add_load),
        ("fixed shunt", _add_fixed_shunt),
        ("switched shunt", _add_switched_shunt),
        ("generator", _add_generator),
    ):
        for [line] in raw.sections[section]:
            add(network, line)
    _choose_slack(network)
    add_branches(network)
    _note_what_is_left_out(network)
    return network.finish()


def _add_load(network: RawNetwork, line: Line) -> None:
    loads = network.network_file.loads.setdefault(line.bus("I"), {})
    identifier = line.text("ID", "1")
    twin = loads.setdefault(identifier.upper(), None)
    if (bus := network.attach(line, "STATUS", "L")) is None:
        return
    # Only so that a repeated record is noted.
    network.name(f"load at {line.bus('I')}", identifier)
    own_mw, own_mvar = (line.number(field) * line.code("DGENM", 0, range(2)) for field in ("DGENP", "DGENQ"))
    load_mw = line.number("PL") + line.number("IP") + line.number("YP") - own_mw
    loads[identifier.upper()] = Draw(bus.name, load_mw + (twin.load_mw if twin else 0))
    bus.load_mw += load_mw
    bus.load_mvar += line.number("QL") + line.number("IQ") - line.number("YQ") - own_mvar
    for applies, text in (
        (any(map(line.number, ("IP", "IQ", "YP", "YQ"))), "loads that depend on voltage are taken at 1 pu"),
        (own_mw or own_mvar, "distributed generation is taken off the load"),
        (line.number("INTRPT"), "interruptible loads count as firm"),
        (not line.number("SCALE", 1), "loads that are marked as fixed follow any profile or scaling"),
        (line.text("AREA", bus.area) != bus.area, "loads of another area count in their bus's"),
    ):
        network.remark(bool(applies), f"{text}, at buses", bus.name)


def _add_fixed_shunt(network: RawNetwork, line: Line) -> None:
    if (bus := network.attach(line, "STATUS", "F")) is not None:
        network.add_shunt(bus, line.number("GL"), line.number("BL"))


def _add_switched_shunt(network: RawNetwork, line: Line) -> None:
    if (bus := network.attach(line, "STAT", "S")) is not None:
        network.add_shunt(bus, 0, line.number("BINIT"))
        network.remark(True, "switched shunts stay at their present setting, at buses", bus.name)


def _add_generator(network: RawNetwork, line: Line) -> None:
    if (bus := network.attach(line, "STAT", "M")) is None:
        network.leave_out("generator", equipment_name(f"G{line.bus('I')}", line.text("ID", "1")))
        return
    name = network.name(f"G{line.bus('I')}", line.text("ID", "1"))
    bus_line = network.bus_lines[line.bus("I")]
    if bus_line.number("IDE", _LOAD_BUS) == _LOAD_BUS:
        network.remark(True, "these are left out, as PSS/E runs no machine at a bus of type 1", name)
        network.leave_out("generator", name)
        return
    mode = line.code("WMOD", 0, range(5))
    if mode in _HOLDS_VOLTAGE:
        is_remote = abs(line.number("IREG")) not in (0, bus_line.number("I"))
        text = "these control another bus, so their own is held at its present voltage"
        network.remark(is_remote, text, name)
        bus.voltage_setpoint_pu = (bus_line.number("VM") if is_remote else line.number("VS")) or 1
    output_mw = line.number("PG")
    generator = v1.Generator(
        name=name,
        bus=bus.name,
        setpoint_mw=output_mw,
        setpoint_mvar=line.number("QG"),
        is_slack=bus_line.number("IDE") == _SWING_BUS,
    )
    most_mw = line.number("PT", _NO_LIMIT_MW)
    least_mw = line.number("PB", -_NO_LIMIT_MW)
    has_most = most_mw < _NO_LIMIT_MW
    has_least = least_mw > -_NO_LIMIT_MW
    if (most_mw := most_mw if has_most else output_mw) < 0:
        draw_mw = -min(most_mw, max(output_mw, least_mw))
        bus.load_mw += draw_mw
        generator.setpoint_mw += draw_mw
        network.network_file.pumps[name] = Draw(bus.name, draw_mw)
        if is_in_own_dispatch(generator, bus):
            network.add("generators", generator, line.place)
        network.remark(True, "these only draw power, so they count as load, at their present output", name)
        return
    least_mw = least_mw if has_least else 0
    for applies, text in (
        (not has_most, "these have no real PT, so their capacity is their present output"),
        (output_mw > most_mw, "these now give more than PT, which is taken as their capacity"),
        (least_mw > most_mw, "these have a PB above their capacity, so it is lowered to that"),
        (mode in _WIND, "these are wind or other renewable machines, but are firm until given a profile"),
        (line.number("BASLOD"), "these are base loaded, but respond to an outage as others do"),
    ):
        network.remark(bool(applies), text, name)
    generator.technology = "wind" if mode in _WIND else ""
    generator.capacity_mw = most_mw
    generator.min_mw = min(least_mw, most_mw)
    limits_mvar = (
        (line.number("QB", -math.inf), line.number("QT", math.inf)) if mode in _HOLDS_VOLTAGE else (0, 0)
    )
    network.limit_reactive_power(generator, name, *limits_mvar)
    network.add("generators", generator, line.place)


def _choose_slack(network: RawNetwork) -> None:
    """If no swing bus has a machine, the first bus that has one takes its place, as in MATPOWER."""
    generators = network.system.generators
    if not any(each.is_slack for each in generators):
        with_units = {each.bus for each in generators}
        first = next((bus.name for bus in network.system.buses if bus.name in with_units), None)
        for generator in generators:
            generator.is_slack = generator.bus == first


def _note_what_is_left_out(network: RawNetwork) -> None:
    sections = network.raw.sections
    for name, (status, default) in _LEFT_OUT.items():
        for head, *_ in sections[name]:
            network.remark(head.number(status, default) != 0, f"its {name} data is left out", head.text(0))
    for name in filter(sections.get, ("inter-area transfer", "GNE")):
        network.note(f"its {name} data is left out.")
    for [line] in sections["area"]:
        network.remark(
            line.number("PDES") != 0, "the scheduled interchange is left out, of areas", line.text(0)
        )
    if sections["substation"]:
        network.note("the switches in its substations stay as they are, with no ratings or outages.")
    if network.out_of_service:
        network.note(f"{network.out_of_service} records that are out of service or isolated are left out.")
    network.note("the format has no outage rates or costs, and its tap controls are left out.")
