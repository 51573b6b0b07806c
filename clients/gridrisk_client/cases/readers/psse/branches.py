"""Adds the lines, switches, transformers and DC lines of a RAW file."""

import math
from typing import Any

from gridrisk import v1
from gridrisk_client.cases.readers.psse.lines import RATINGS, Line, Record
from gridrisk_client.cases.readers.psse.network import RawNetwork
from gridrisk_client.cases.readers.psse.transformers import Transformers

# It stands for no impedance. Merging the buses instead would lose the branch's flow, rating and outage.
_TIE_PU = 1e-6
# A three-winding transformer's status names the one winding that is out.
_WINDING_OUT = {2: 1, 3: 2, 4: 0}
_HOLDS_POWER = (3, 5)
_IN_AMPERES = 2


def add_branches(network: RawNetwork) -> None:
    sections = network.raw.sections
    transformers = Transformers(network.raw)
    for [line] in sections["branch"]:
        _add_line(network, line, "L", line.status("ST"), line.number("X", None))
    for [line] in sections["system switching device"]:
        # A status of 2 is stuck closed.
        _add_line(network, line, "S", line.code("STAT", 1, range(3)), line.number("X", 0.0001))
    for record in sections["transformer"]:
        _add_transformer(network, record, transformers)
    for record in sections["two-terminal DC"]:
        _add_dc_line(network, record)
    for record in sections["VSC DC"]:
        _add_vsc_line(network, record)


def _add_line(network: RawNetwork, line: Line, prefix: str, status: int, reactance_pu: float) -> None:
    buses = [line.bus("I"), line.bus("J")]
    circuit = line.text("CKT", "1")
    if not (ends := network.connect(line, [status] * 2, buses, "B", circuit)):
        return
    impedance = complex(line.number("R"), reactance_pu)
    if not impedance.real and abs(reactance_pu) <= network.raw.threshold_pu:
        impedance = 0j
    name = network.name(prefix + "-".join(buses), circuit)
    _add_branch(network, line, name, ends[0], ends[1], impedance).charging_pu = line.number("B")
    for bus, end in zip(ends.values(), "IJ", strict=True):
        network.add_shunt(bus, *(line.number(part + end) * network.raw.base_mva for part in "GB"))


def _add_transformer(network: RawNetwork, record: Record, transformers: Transformers) -> None:
    head, _, *windings = record
    buses = [head.bus(field) for field in "IJK"[: len(windings)]]
    circuit = head.text("CKT", "1")
    has_star = len(buses) == 3
    status = head.code("STAT", 1, range(5 if has_star else 2))
    statuses = [0 if at == _WINDING_OUT.get(status) else status for at in range(len(buses))]
    if not (ends := network.connect(head, statuses, buses, "3" if has_star else "B", circuit)):
        return
    name = network.name(f"T{'-'.join(buses)}", circuit)
    is_magnetised = bool(head.number("MAG1") or head.number("MAG2"))
    network.remark(is_magnetised, "the magnetising admittance of these is left out", name)
    network.remark(has_star, "each winding of these is a branch, and an outage takes out just one", name)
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
            is_shifter = winding.number("COD") in _HOLDS_POWER
            network.remark(is_shifter, "these phase shifters stay at their present angle", label)


def _add_branch(network: RawNetwork, line: Line, name: str, one: v1.Bus, other: v1.Bus, pu: complex) -> Any:
    normal_mw, second_mw, emergency_mw, *others_mw = map(line.number, RATINGS)
    is_tie = abs(pu.imag) < _TIE_PU
    for applies, text in (
        (is_tie, f"these have no reactance, or one within THRSHZ, and are given {_TIE_PU:f} pu"),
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
    branch = v1.Branch(
        name=name,
        from_bus=one.name,
        to_bus=other.name,
        resistance_pu=pu.real,
        reactance_pu=_TIE_PU if is_tie else pu.imag,
        rating_mw=normal_mw or None,
        emergency_rating_mw=emergency_mw or None,
    )
    return network.add("branches", branch, line.place)


def _add_dc_line(network: RawNetwork, record: Record) -> None:
    head = record[0]
    mode = head.code("MDC", 0, range(3))
    if (link := _add_link(network, record, [mode] * 2, "D")) is not None:
        # The sign of its setting only says at which end the power is measured.
        link.rating_mw = abs(
            head.number("SETVL") * (head.number("VSCHD") / 1000 if mode == _IN_AMPERES else 1)
        )
        link.reverse_rating_mw = 0
        network.remark(True, "these DC lines are lossless links, one way and up to their setting", link.name)


def _add_vsc_line(network: RawNetwork, record: Record) -> None:
    head, *converters = record
    statuses = [head.status("MDC") and each.code("TYPE", 1, range(4)) for each in converters]
    if (link := _add_link(network, record, statuses, "V")) is None:
        return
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
        return None
    link = v1.Branch(name=network.name(head.text("NAME", "DC")), from_bus=ends[0].name, to_bus=ends[1].name)
    return network.add("branches", link, head.place)
