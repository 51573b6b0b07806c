"""Contingencies as arrays, for the kernels."""

from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints, Records
from gridrisk.jit import inlined
from gridrisk.operations.rules import Rules

_TRIP = np.dtype([("injection", np.int64), ("is_one_unit", np.bool_)], align=True)
_SHED = np.dtype([("bus", np.int64), ("load_mw", np.float64)])
_ACCEPTED = np.dtype([("row", np.int64), ("up_to_mw", np.float64)])


class Event(NamedTuple):
    """What one contingency does with its remedial actions, or what all of them do one after another."""

    lines: Ints
    trips: Records
    sheds: Records  # with an infinite load_mw for a load that trips
    accepted: Records  # the overloads that are accepted after it alone


class Events(NamedTuple):
    all: Event
    firsts: Ints  # by contingency, with an end, and by field of an event


@inlined
def event_of(events: Events, number: int) -> Event:
    first, end = events.firsts[number], events.firsts[number + 1]
    lines, trips, sheds, accepted = events.all
    return Event(
        lines[first[0] : end[0]],
        trips[first[1] : end[1]],
        sheds[first[2] : end[2]],
        accepted[first[3] : end[3]],
    )


def pack_events(rules: Rules) -> Events:
    parts = rules.parts
    line_named = {each.name: row for row, each in enumerate(parts.rows[: parts.lines])}
    bus_named = {each.name: at for at, each in enumerate(rules.criterion.system.buses)}
    resource_named = {(each.kind, each.name): at for at, each in enumerate(parts.resources)}
    generator_named = {each.name: at for at, each in enumerate(parts.resources[: parts.farms.stop])}
    links = parts.links.stop - parts.links.start
    lines: list[int] = []
    trips: list[tuple[int, bool]] = []
    sheds: list[tuple[int, float]] = []
    accepted: list[tuple[int, float]] = []
    firsts = [(0, 0, 0, 0)]
    for number, contingency in enumerate(rules.contingencies):
        for each in contingency.elements:
            kind = each.kind
            name = each.name
            if kind == v1.COMPONENT_KIND_BRANCH and name in line_named:
                lines.append(line_named[name])
            elif kind == v1.COMPONENT_KIND_BRANCH:
                trips += [(resource_named[kind, name] + end, False) for end in (0, links)]
            elif kind == v1.COMPONENT_KIND_STORE:
                trips.append((resource_named[kind, name], False))
            elif kind == v1.COMPONENT_KIND_LOAD:
                sheds.append((bus_named[name], np.inf))
            else:
                trips.append((generator_named[name], kind == v1.COMPONENT_KIND_UNIT))
        sheds += [(bus_named[bus], load_mw) for bus, load_mw in contingency.shed_mw]
        accepted += rules.accepted_mw.get(number, {}).items()
        firsts.append((len(lines), len(trips), len(sheds), len(accepted)))
    packed = Event(
        np.array(lines, np.int64),
        np.array(trips, _TRIP),
        np.array(sheds, _SHED),
        np.array(accepted, _ACCEPTED),
    )
    return Events(packed, np.array(firsts, np.int64))
