"""Reads a check's contingencies and monitor, and brings each contingency down to single elements."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags
from gridrisk.dispatch.criterion import Criterion, Kind
from gridrisk.model.branches import read_branch
from gridrisk.model.maintenance import Window
from gridrisk.model.order import name_key
from gridrisk.model.problems import NOT_NEGATIVE, POSITIVE, Place
from gridrisk.model.system import System
from gridrisk.network.contingency import Contingency
from gridrisk.network.dc import LEAST_REACTANCE_PU
from gridrisk.operations.rules import Parts

_BRANCH = v1.COMPONENT_KIND_BRANCH
_GENERATOR = v1.COMPONENT_KIND_GENERATOR
_STORE = v1.COMPONENT_KIND_STORE
_UNIT = v1.COMPONENT_KIND_UNIT
_USUAL_KINDS = (_BRANCH, _UNIT, v1.COMPONENT_KIND_FARM, _STORE, v1.COMPONENT_KIND_COMMON_CAUSE)

Element = tuple[Kind, str]


def _word(kind: Kind) -> str:
    return v1.ComponentKind.Name(kind).removeprefix("COMPONENT_KIND_").lower().replace("_", " ")


def with_closable_branches(request: Place, components: Place, system: System) -> System:
    """Each open branch that a remedial action closes joins the others, as open throughout."""
    wanted = {action.close_branch for each in request.message.contingencies for action in each.actions}
    if not wanted - {""}:
        return system
    buses = {each.name: at for at, each in enumerate(system.buses)}
    taken = {each.name for each in system.branches}
    branches = []
    for name, index in sorted(components.unique_names("open_branches", "open branch").items()):
        if name not in wanted:
            continue
        place = components.item("open_branches", index, "open branch")
        branch = read_branch(place, buses, system.profiles, [Window(0, system.horizon.steps, None)])
        if name in taken:
            place.error("name", "a branch that is in service has the same name.")
        elif abs((branch.reactance_pu or 0.0) * branch.tap_ratio) < LEAST_REACTANCE_PU:
            place.error("reactance_pu", "a remedial action closes it, so it needs a reactance that is not 0.")
        else:
            branches.append(branch)
    return replace(system, branches=(*system.branches, *branches))


class Catalogue:
    """All that can be lost, by kind and name, each as its single elements."""

    def __init__(self, criterion: Criterion) -> None:
        system = criterion.system
        message = criterion.components.message
        self.closable = {each.name for each in message.open_branches}
        branches = [
            each for each in system.branches if each.name not in self.closable or not each.maintenance
        ]
        self.groups: dict[str, list[Element]] = defaultdict(list)  # the branches that trip together
        at_bus: dict[int, list[Element]] = defaultdict(list)
        for each in branches:
            self.groups[each.trip_group or each.name].append((_BRANCH, each.name))
            for bus in (each.from_bus, each.to_bus):
                at_bus[bus].append((_BRANCH, each.name))
        for kind, plants in ((_GENERATOR, system.generators), (_STORE, criterion.stores)):
            for plant in plants:
                at_bus[plant.bus].append((kind, plant.name))
        # The model keeps only those that have an outage rate, which a check does not need.
        causes = {
            cause.name: [
                (_BRANCH, each.branch) if each.branch else (_GENERATOR, each.generator)
                for each in cause.members
            ]
            for cause in sorted(message.common_causes, key=lambda each: name_key(each.name))
        }
        self.known: dict[Kind, Mapping[str, list[Element]]] = {
            _BRANCH: self.groups
            | {each.name: [(_BRANCH, each.name)] for each in branches if each.name not in self.groups},
            _UNIT: {each.name: [(_UNIT, each.name)] for each in system.generators},
            _GENERATOR: {each.name: [(_GENERATOR, each.name)] for each in system.generators},
            v1.COMPONENT_KIND_FARM: {each.name: [(_GENERATOR, each.name)] for each in criterion.farms},
            _STORE: {each.name: [(_STORE, each.name)] for each in criterion.stores},
            v1.COMPONENT_KIND_LOAD: {
                each.name: [(v1.COMPONENT_KIND_LOAD, each.name)] for each in system.buses
            },
            v1.COMPONENT_KIND_BUS: {each.name: at_bus[at] for at, each in enumerate(system.buses)},
            v1.COMPONENT_KIND_COMMON_CAUSE: causes,
        }
        self._criterion = criterion

    def every(self, kind: Kind) -> list[str]:
        """The names of those of a kind that are contingencies by themselves."""
        criterion = self._criterion
        if kind == _BRANCH:
            return list(self.groups)
        if kind == _UNIT:
            return [each.name for each in criterion.units if each.units]
        if kind == v1.COMPONENT_KIND_LOAD:
            return [each.name for each in criterion.system.buses if each.load_mw]
        return [name for name, elements in self.known[kind].items() if elements]

    def elements(self, place: Place) -> list[Element]:
        """Of a Component."""
        kind = place.message.kind
        if kind not in self.known:
            place.error("kind", f"kind must be one of: {', '.join(map(_word, self.known))}.")
            return []
        return self.known[kind].get(place.reference("name", self.known[kind], _word(kind)), [])


def _contingency(name: str, elements: list[Element]) -> Contingency:
    """Each unit that is named is one more. Anything else is lost just once."""
    units = [each for each in elements if each[0] == _UNIT]
    others = dict.fromkeys(each for each in elements if each[0] != _UNIT)
    return Contingency(name, tuple(v1.Component(kind=kind, name=own) for kind, own in (*others, *units)))


def read_contingencies(request: Place, criterion: Criterion) -> list[Contingency]:
    """Number 0 loses nothing. A component's own takes its name, with its kind if the name is shared."""
    catalogue = Catalogue(criterion)
    own = request.unique_names("contingencies", "contingency")
    listed = [_read_contingency(place, catalogue) for place in request.each("contingencies", "contingency")]
    kinds = list(dict.fromkeys(request.message.contingency_kinds)) or ([] if listed else list(_USUAL_KINDS))
    if any(kind not in catalogue.known for kind in kinds):
        request.error("contingency_kinds", f"each must be one of: {', '.join(map(_word, catalogue.known))}.")
        kinds = []
    singles = [(kind, name) for kind in sorted(kinds) for name in catalogue.every(kind)]
    counts = Counter([*own, *(name for _, name in singles)])
    for kind, name in singles:
        label = name if counts[name] == 1 else f"{_word(kind)} {name}"
        listed.append(_contingency(label, catalogue.known[kind][name]))
    if not listed:
        request.warn("contingency_kinds", "there are no contingencies, so only the base case is checked.")
    return [Contingency("", ()), *listed]


def _read_contingency(place: Place, catalogue: Catalogue) -> Contingency:
    if not (place.message.elements or place.message.actions):
        place.error("elements", "it has no elements.")
    elements = [each for element in place.each("elements") for each in catalogue.elements(element)]
    sheds = []
    closed = set()
    for action in place.each("actions"):
        match action.message.WhichOneof("action"):
            case "trip":
                elements += catalogue.elements(action.child("trip"))
            case "close_branch":
                closed.add(action.reference("close_branch", catalogue.closable, "open branch"))
            case "shed":
                shed = action.child("shed")
                bus = shed.reference("bus", catalogue.known[v1.COMPONENT_KIND_BUS], "bus")
                sheds.append((bus, shed.number("load_mw", POSITIVE)))
            case _:
                action.error("", "an action needs trip, close_branch or shed.")
    return replace(_contingency(place.message.name, elements), shed_mw=tuple(sheds), closed=frozenset(closed))


class Watched:
    """What a Monitor says."""

    def __init__(self, place: Place, system: System, parts: Parts, contingencies: list[Contingency]) -> None:
        self._rows: dict[Kind, dict[str, list[int]]] = {_BRANCH: {}, v1.COMPONENT_KIND_INTERFACE: {}}
        for row, each in enumerate(parts.rows):
            named = self._rows[_BRANCH if row < parts.link_rows.stop else v1.COMPONENT_KIND_INTERFACE]
            for name in {each.name, getattr(each, "trip_group", "")} - {""}:
                named.setdefault(name, []).append(row)
        buses = {each.name: at for at, each in enumerate(system.buses)}
        self.rows: Flags = np.zeros(len(parts.rows), np.bool_)
        self.buses: Flags = np.zeros(len(buses), np.bool_)
        for element in place.each("elements"):
            if element.message.kind != v1.COMPONENT_KIND_BUS:
                self.rows[self._rows_of(element, ", or a bus")] = True
            elif (name := element.reference("name", buses, "bus")) in buses:
                self.buses[buses[name]] = True
        self.rows |= not self.rows.any()
        self.rows[parts.link_rows] = True  # a link cannot follow a set point beyond its rating
        self.buses |= not self.buses.any()
        self.accepted_mw: dict[int | None, dict[int, float]] = {}
        for contingency, row, up_to_mw in self._accepted(place, contingencies):
            own = self.accepted_mw.setdefault(contingency, {})
            own[row] = max(up_to_mw, own.get(row, 0.0))

    def _rows_of(self, element: Place, others: str = "") -> list[int]:
        if (named := self._rows.get(element.message.kind)) is None:
            element.error("kind", f"kind must be a branch or an interface{others}.")
            return []
        return named.get(element.reference("name", named, _word(element.message.kind)), [])

    def _accepted(
        self, monitor: Place, contingencies: list[Contingency]
    ) -> Iterator[tuple[int | None, int, float]]:
        numbers = {each.name: number for number, each in enumerate(contingencies) if number}
        for place in monitor.each("accepted"):
            name = place.message.contingency and place.reference("contingency", numbers, "contingency")
            up_to_mw = place.number("up_to_mw", NOT_NEGATIVE, math.inf)
            yield from ((numbers.get(name), row, up_to_mw) for row in self._rows_of(place.child("element")))
