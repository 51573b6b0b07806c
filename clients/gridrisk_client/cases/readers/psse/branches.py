"""Adds the lines, switches, transformers and DC lines of a RAW file."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any

from gridrisk import v1
from gridrisk_client.cases.readers.psse.lines import RATINGS, Line, Record
from gridrisk_client.cases.readers.psse.network import RawNetwork, equipment_name
from gridrisk_client.cases.readers.psse.transformers import Transformers
from gridrisk_client.errors import InputError

# It stands for no impedance. Merging the buses instead would lose the branch's flow, rating and outage.
_TIE_PU = 1e-6
# A three-winding transformer's status names the one winding that is out.
_WINDING_OUT = {2: 1, 3: 2, 4: 0}
_HOLDS_POWER = (3, 5)
_IN_AMPERES = 2
_SETS_POWER = 2  # a VSC converter's TYPE


def add_branches(network: RawNetwork) -> None:
    sections = network.raw.sections
    transformers = Transformers(network.raw)
    lines = [(line, "L", line.status("ST"), line.number("X", None)) for [line] in sections["branch"]]
    # A status of 2 is stuck closed.
    lines += [
        (line, "S", line.code("STAT", 1, range(3)), line.number("X", 0.0001))
        for [line] in sections["system switching device"]
    ]
    for line, prefix, status, reactance_pu in lines:
        _add_line(network, line, prefix, status, reactance_pu)
    for record in sections["transformer"]:
        _add_transformer(network, record, transformers)
    for record in sections["two-terminal DC"]:
        _add_dc_line(network, record)
    for record in sections["VSC DC"]:
        _add_vsc_line(network, record)
    # These come last, so that they rename nothing. One that cannot be read does not stop the case.
    for line, prefix, status, reactance_pu in lines:
        if not status:
            with suppress(InputError):
                _add_open_line(network, line, prefix, reactance_pu)
    for record in sections["transformer"]:
        if not (record[0].number("K") or record[0].number("STAT", 1)):
            with suppress(InputError):
                _add_open_transformer(network, record, transformers)
    _group_sections(network)


def _add_line(network: RawNetwork, line: Line, prefix: str, status: int, reactance_pu: float) -> None:
    buses = [line.bus("I"), line.bus("J")]
    circuit = line.text("CKT", "1")
    if not (ends := network.connect(line, [status] * 2, buses, "B", circuit)):
        network.leave_out("branch", equipment_name(prefix + "-".join(buses), circuit))
        return
    impedance = _line_impedance(network, line, reactance_pu)
    name = network.name(prefix + "-".join(buses), circuit)
    _add_branch(network, line, name, ends[0], ends[1], impedance).charging_pu = line.number("B")
    for bus, end in zip(ends.values(), "IJ", strict=True):
        network.add_shunt(bus, *(line.number(part + end) * network.raw.base_mva for part in "GB"))


def _line_impedance(network: RawNetwork, line: Line, reactance_pu: float) -> complex:
    is_tie = not line.number("R") and abs(reactance_pu) <= network.raw.threshold_pu
    return 0j if is_tie else complex(line.number("R"), reactance_pu)


def _add_open_line(network: RawNetwork, line: Line, prefix: str, reactance_pu: float) -> None:
    buses = [line.bus("I"), line.bus("J")]
    circuit = line.text("CKT", "1")
    if ends := network.open_ends(buses, circuit):
        name = network.name(prefix + "-".join(buses), circuit, is_in_service=False)
        branch = _branch(line, name, ends[0], ends[1], _line_impedance(network, line, reactance_pu))
        branch.charging_pu = line.number("B")
        network.add("open_branches", branch, line.place)


def _add_open_transformer(network: RawNetwork, record: Record, transformers: Transformers) -> None:
    head, _, winding, _ = record
    buses = [head.bus("I"), head.bus("J")]
    circuit = head.text("CKT", "1")
    if ends := network.open_ends(buses, circuit):
        [leg] = transformers.legs(record, [network.bus_lines[bus] for bus in buses])
        name = network.name(f"T{'-'.join(buses)}", circuit, is_in_service=False)
        branch = _branch(winding, name, ends[0], ends[1], leg.impedance_pu)
        branch.tap_ratio = leg.ratio
        branch.phase_shift_degrees = winding.number("ANG")
        network.add("open_branches", branch, winding.place)


def _group_sections(network: RawNetwork) -> None:
    """A multi-section line runs from I through its dummy buses to J."""
    if not (records := network.raw.sections["multi-section line"]):
        return
    joining = dict[frozenset[str], list[v1.Branch]]()
    for branch in network.system.branches:
        if branch.HasField("reactance_pu"):
            joining.setdefault(frozenset((branch.from_bus, branch.to_bus)), []).append(branch)
    for [line] in records:
        dummies = [line.bus(at) for at in range(line.indices["DUM1"], len(line.fields)) if line.number(at)]
        name = f"L{line.bus('I')}-{line.bus('J')}_&{line.text('ID', '1').removeprefix('&')}"
        path = [line.bus("I"), *dummies, line.bus("J")]
        found = [joining.get(frozenset(ends), []) for ends in pairwise(path)]
        if any(len(each) > 1 for each in found):
            text = "these multi-section lines have parallel sections, so each section trips by itself"
            network.remark(True, text, name)
            continue
        for [section] in filter(None, found):
            section.trip_group = name
        if not any(found):
            network.leave_out("branch", name)
        text = "outside a check, an outage takes out just one section of these multi-section lines"
        network.remark(any(found), text, name)


def _add_transformer(network: RawNetwork, record: Record, transformers: Transformers) -> None:
    head, _, *windings = record
    buses = [head.bus(field) for field in "IJK"[: len(windings)]]
    circuit = head.text("CKT", "1")
    has_star = len(buses) == 3
    status = head.code("STAT", 1, range(5 if has_star else 2))
    statuses = [0 if at == _WINDING_OUT.get(status) else status for at in range(len(buses))]
    if not (ends := network.connect(head, statuses, buses, "3" if has_star else "B", circuit)):
        network.leave_out("branch", equipment_name(f"T{'-'.join(buses)}", circuit))
        return
    name = network.name(f"T{'-'.join(buses)}", circuit)
    is_magnetised = bool(head.number("MAG1") or head.number("MAG2"))
    network.remark(is_magnetised, "the magnetising admittance of these is left out", name)
    text = "each winding of these is a branch, and outside a check an outage takes out just one"
    network.remark(has_star, text, name)
    if has_star:
        star = v1.Bus(name=f"{name} star", area=ends[min(ends)].area)
        far = network.add("buses", star, head.place)
    else:
        far = ends[1]
    for at, leg in enumerate(transformers.legs(record, [network.bus_lines[bus] for bus in buses])):
        label = f"{name} winding {at + 1}" if has_star else name
        winding = windings[at]
        network.remark(at not in ends, "these windings are out of service or isolated", label)
        if at in ends:
            branch = _add_branch(network, winding, label, ends[at], far, leg.impedance_pu)
            branch.tap_ratio = leg.ratio
            branch.phase_shift_degrees = winding.number("ANG")
            branch.trip_group = name if has_star else ""
            is_shifter = winding.number("COD") in _HOLDS_POWER
            network.remark(is_shifter, "these phase shifters stay at their present angle", label)
        else:
            network.leave_out("branch", label)


def _add_branch(network: RawNetwork, line: Line, name: str, one: v1.Bus, other: v1.Bus, pu: complex) -> Any:
    normal_mw, second_mw, emergency_mw, *others_mw = map(line.number, RATINGS)
    for applies, text in (
        (
            abs(pu.imag) < _TIE_PU,
            f"these have no reactance, or one within THRSHZ, and are given {_TIE_PU:f} pu",
        ),
        (
            normal_mw and not emergency_mw,
            "these have an emergency rating (the third) of 0, so their normal rating is assumed to hold",
        ),
        (
            {second_mw, *others_mw} - {0, normal_mw, emergency_mw},
            "ratings other than the first (normal) and third (emergency) are left out, for",
        ),
    ):
        network.remark(bool(applies), text, name)
    return network.add("branches", _branch(line, name, one, other, pu), line.place)


def _branch(line: Line, name: str, one: v1.Bus, other: v1.Bus, pu: complex) -> v1.Branch:
    return v1.Branch(
        name=name,
        from_bus=one.name,
        to_bus=other.name,
        resistance_pu=pu.real,
        reactance_pu=_TIE_PU if abs(pu.imag) < _TIE_PU else pu.imag,
        rating_mw=line.number("RATE1") or None,
        emergency_rating_mw=line.number("RATE3") or None,
    )


def _add_dc_line(network: RawNetwork, record: Record) -> None:
    head = record[0]
    mode = head.code("MDC", 0, range(3))
    if (link := _add_link(network, record, [mode] * 2, "D")) is not None:
        # The sign of its setting only says at which end the power is measured.
        link.rating_mw = abs(
            head.number("SETVL") * (head.number("VSCHD") / 1000 if mode == _IN_AMPERES else 1)
        )
        link.reverse_rating_mw = 0
        link.setpoint_mw = link.rating_mw
        network.remark(True, "these DC lines are lossless links, one way and up to their setting", link.name)


def _add_vsc_line(network: RawNetwork, record: Record) -> None:
    head, *converters = record
    statuses = [head.status("MDC") and each.code("TYPE", 1, range(4)) for each in converters]
    if (link := _add_link(network, record, statuses, "V")) is None:
        return
    # DCSET is what a converter feeds into the AC network.
    for sign, each in zip((-1, 1), converters, strict=True):
        if each.number("TYPE") == _SETS_POWER:
            link.setpoint_mw = sign * each.number("DCSET") + 0.0
    limits_mw = []
    for each in converters:
        base_kv = network.bus_lines[each.bus("IBUS")].number("BASKV")
        limits_mw += [each.number("SMAX"), math.sqrt(3) * base_kv * each.number("IMAX") / 1000]
    if any(limits_mw):
        link.rating_mw = min(filter(None, limits_mw))
    limit = "up to their converters' rating" if any(limits_mw) else "with no limit, as they have no rating"
    network.remark(True, f"these DC lines are lossless links, {limit}", link.name)


def _add_link(network: RawNetwork, record: Record, statuses: list[int], kind: str) -> Any:
    head, *converters = record
    ends = network.connect(head, statuses, [each.bus(0) for each in converters], kind, head.text("NAME"))
    if not ends:
        network.leave_out("branch", head.text("NAME", "DC"))
        return None
    link = v1.Branch(name=network.name(head.text("NAME", "DC")), from_bus=ends[0].name, to_bus=ends[1].name)
    return network.add("branches", link, head.place)
