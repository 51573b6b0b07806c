"""Reads a PSS/E RAW file of version 32 to 35."""

import math
from pathlib import Path

from gridrisk import v1
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.psse.branches import add_branches
from gridrisk_client.cases.readers.psse.lines import Line
from gridrisk_client.cases.readers.psse.network import RawNetwork
from gridrisk_client.cases.readers.psse.records import read_raw_file
from gridrisk_client.files.reading import read_text
from gridrisk_client.files.report import Report

_LOAD_BUS = 1  # its IDE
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
    add_branches(network)
    _note_what_is_left_out(network)
    return network.finish()


def _add_load(network: RawNetwork, line: Line) -> None:
    if (bus := network.attach(line, "STATUS", "L")) is None:
        return
    # Only so that a repeated record is noted.
    network.name(f"load at {line.bus('I')}", line.text("ID", "1"))
    own_mw, own_mvar = (line.number(field) * line.code("DGENM", 0, range(2)) for field in ("DGENP", "DGENQ"))
    bus.load_mw += line.number("PL") + line.number("IP") + line.number("YP") - own_mw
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
        return
    name = network.name(f"G{line.bus('I')}", line.text("ID", "1"))
    bus_line = network.bus_lines[line.bus("I")]
    if bus_line.number("IDE", _LOAD_BUS) == _LOAD_BUS:
        network.remark(True, "these are left out, as PSS/E runs no machine at a bus of type 1", name)
        return
    mode = line.code("WMOD", 0, range(5))
    if mode in _HOLDS_VOLTAGE:
        is_remote = abs(line.number("IREG")) not in (0, bus_line.number("I"))
        text = "these control another bus, so their own is held at its present voltage"
        network.remark(is_remote, text, name)
        bus.voltage_setpoint_pu = (bus_line.number("VM") if is_remote else line.number("VS")) or 1
    output_mw = line.number("PG")
    most_mw = line.number("PT", _NO_LIMIT_MW)
    least_mw = line.number("PB", -_NO_LIMIT_MW)
    has_most = most_mw < _NO_LIMIT_MW
    has_least = least_mw > -_NO_LIMIT_MW
    if (most_mw := most_mw if has_most else output_mw) < 0:
        bus.load_mw -= min(most_mw, max(output_mw, least_mw))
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
    generator = v1.Generator(
        name=name,
        bus=bus.name,
        technology="wind" if mode in _WIND else "",
        capacity_mw=most_mw,
        min_mw=min(least_mw, most_mw),
    )
    limits_mvar = (
        (line.number("QB", -math.inf), line.number("QT", math.inf)) if mode in _HOLDS_VOLTAGE else (0, 0)
    )
    network.limit_reactive_power(generator, name, *limits_mvar)
    network.add("generators", generator, line.place)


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
    for [line] in sections["multi-section line"]:
        text = "an outage takes out just one section of these multi-section lines"
        network.remark(True, text, f"{line.bus('I')}-{line.bus('J')}")
    if sections["substation"]:
        network.note("the switches in its substations stay as they are, with no ratings or outages.")
    if network.out_of_service:
        network.note(f"{network.out_of_service} records that are out of service or isolated are left out.")
    network.note("the format has no outage rates or costs, and its tap controls are left out.")
