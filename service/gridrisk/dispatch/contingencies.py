"""Each contingency as a few linear terms.

A term takes one entry of the state before the contingency, and changes the injection at two buses in
proportion to it. The surviving units of each island then make up the difference. A line's contingency is a
transfer between its ends; a bridge's is the loss of its flow at the end that stays live.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Ints, Records
from gridrisk.dispatch.criterion import Criterion, Kind
from gridrisk.dispatch.layout import Layout
from gridrisk.model.problems import shown
from gridrisk.network.dc import DcNetwork
from gridrisk.work import Working

_TERM = np.dtype(
    [
        ("source", np.int64),
        ("bus", np.int64),
        ("gain", np.float64),
        ("other_bus", np.int64),
        ("other_gain", np.float64),
    ]
)


class Contingencies(NamedTuple):
    """Ragged lists by contingency. Number 0 is no contingency at all."""

    first_term: Ints
    terms: Records
    first_dead: Ints
    dead: Ints  # elements that trip, each with all its units
    one_unit_of: Ints  # the generator that loses one unit, or -1


@dataclass
class _Outage:
    component: v1.Component | None
    terms: list[tuple[int, int, float, int, float]]
    dead: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    one_unit_of: int = -1


def list_contingencies(
    criterion: Criterion, network: DcNetwork, layout: Layout
) -> Working[tuple[Contingencies, list[v1.Component | None]]]:
    lines = network.lines
    links = network.links

    def chosen(kind: Kind, names: list[str]) -> list[tuple[int, v1.Component]]:
        wanted = criterion.contingencies[kind]
        return [(at, v1.Component(kind=kind, name=name)) for at, name in enumerate(names) if name in wanted]

    contingencies = [_Outage(None, [])]
    for line, component in chosen(
        v1.COMPONENT_KIND_BRANCH, [each.name for each in layout.elements[layout.lines]]
    ):
        one, other = int(lines.from_bus[line]), int(lines.to_bus[line])
        yield 0.0
        if line in network.topology.beyond_bridge:
            contingencies.append(
                _split(component, line, _tripped_buses(line, criterion, network), criterion, network, layout)
            )
            continue
        [by_bus] = network.ptdf.of_rows(np.array([line]))
        bypassed = 1 - (by_bus[one] - by_bus[other])
        if abs(bypassed) < 1e-10:
            text = f"without branch {shown(component.name)}, reactances cancel and flows have no solution"
            raise criterion.components.refusal(
                f"branches[{lines.indices[line]}]", f"{text}; exclude its outage."
            )
        contingencies.append(
            _Outage(component, [(line, one, 1 / bypassed, other, -1 / bypassed)], np.array([line]))
        )
    for link, component in chosen(
        v1.COMPONENT_KIND_BRANCH, [each.name for each in layout.elements[layout.links]]
    ):
        source = layout.links.start + link
        contingencies.append(
            _Outage(
                component, [(source, links.from_bus[link], 1, links.to_bus[link], -1)], np.array([source])
            )
        )
    for unit, component in chosen(v1.COMPONENT_KIND_UNIT, [each.name for each in criterion.units]):
        contingencies.append(
            _Outage(
                component,
                [_at_bus(layout.units.start + unit, criterion.units[unit].bus, -1)],
                one_unit_of=unit,
            )
        )
    for store, component in chosen(v1.COMPONENT_KIND_STORE, [each.name for each in criterion.stores]):
        source = layout.stores.start + store
        contingencies.append(
            _Outage(component, [_at_bus(source, criterion.stores[store].bus, -1)], np.array([source]))
        )
    for farm, component in chosen(v1.COMPONENT_KIND_FARM, [each.name for each in criterion.farms]):
        contingencies.append(
            _Outage(component, [_at_bus(layout.farms.start + farm, criterion.farms[farm].bus, -1)])
        )
    for bus, component in chosen(v1.COMPONENT_KIND_LOAD, [each.name for each in criterion.system.buses]):
        contingencies.append(_Outage(component, [_at_bus(layout.loads.start + bus, bus, 1)]))
    packed = Contingencies(
        first_term=np.cumsum([0, *(len(each.terms) for each in contingencies)]),
        terms=np.array([term for each in contingencies for term in each.terms], _TERM),
        first_dead=np.cumsum([0, *(each.dead.size for each in contingencies)]),
        dead=np.concatenate([each.dead for each in contingencies]),
        one_unit_of=np.array([each.one_unit_of for each in contingencies]),
    )
    return packed, [each.component for each in contingencies]


def _at_bus(source: int, bus: int, gain: float) -> tuple[int, int, float, int, float]:
    return source, bus, gain, bus, 0.0


def _tripped_buses(line: int, criterion: Criterion, network: DcNetwork) -> Flags:
    """The side of a bridge with fewer buses; or else less dispatchable capacity; or else not the first
    bus."""
    island_of = network.topology.island_of
    beyond = np.zeros(island_of.size, np.bool_)
    beyond[network.topology.beyond_bridge[line]] = True
    near = (island_of == island_of[network.lines.from_bus[line]]) & ~beyond
    if beyond.sum() != near.sum():
        return min(beyond, near, key=np.count_nonzero)
    return min(
        beyond,
        near,
        key=lambda side: sum(each.units * each.unit_mw for each in criterion.units if side[each.bus]),
    )


def _split(
    component: v1.Component,
    line: int,
    tripped: Flags,
    criterion: Criterion,
    network: DcNetwork,
    layout: Layout,
) -> _Outage:
    def lost_flow(source: int, from_bus: int, to_bus: int) -> tuple[int, int, float, int, float]:
        return _at_bus(source, from_bus, 1) if tripped[to_bus] else _at_bus(source, to_bus, -1)

    lines, links = network.lines, network.links
    terms = [lost_flow(line, lines.from_bus[line], lines.to_bus[line])]
    for link in np.flatnonzero(tripped[links.from_bus] != tripped[links.to_bus]):
        terms.append(lost_flow(layout.links.start + link, links.from_bus[link], links.to_bus[link]))
    is_dead = [
        tripped[lines.from_bus] | tripped[lines.to_bus],
        tripped[[each.bus for each in criterion.units]],
        tripped[links.from_bus] | tripped[links.to_bus],
        tripped[[each.bus for each in criterion.stores]],
    ]
    return _Outage(component, terms, np.flatnonzero(np.concatenate(is_dead)))
