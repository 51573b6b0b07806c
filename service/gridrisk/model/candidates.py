"""What can be added to a system in any size: units, farms, stores and link capacity."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gridrisk.model.branches import Branch
from gridrisk.model.costs import Cost
from gridrisk.model.generators import Generator, Shape, UnitGroup
from gridrisk.model.outages import OutageModel, read_outage
from gridrisk.model.problems import NOT_NEGATIVE, POSITIVE, Place, Range
from gridrisk.model.profiles import Profile, multiplier
from gridrisk.model.stores import EFFICIENCY, Store
from gridrisk.model.system import System

_FIELDS_OF = {
    "a unit or a farm": ("units", "profile"),
    "a store": ("duration_hours", "charge_efficiency", "discharge_efficiency"),
    "a new link": ("to_bus",),
    "a raised rating": ("branch",),
}
_UNIT, _STORE, _LINK, _RATING = _FIELDS_OF
_MOST_UNITS = 1000


@dataclass(frozen=True)
class Candidate:
    name: str
    cost_per_mw: float
    most_mw: float
    step_mw: float  # 0 for any size
    part: Generator | Store | Branch | int  # 1 MW of it, or the branch whose rating it raises
    place: Place

    @property
    def outage(self) -> OutageModel | None:
        return None if isinstance(self.part, int) else self.part.outage


def read_candidate(place: Place, system: System, profiles: Mapping[str, Profile]) -> Candidate:
    given = {field.name for field, _ in place.message.ListFields()}
    kinds = [kind for kind, fields in _FIELDS_OF.items() if given.intersection(fields)] or [_UNIT]
    if len(kinds) > 1:
        fields = [next(each for each in _FIELDS_OF[kind] if each in given) for kind in kinds]
        text = f"{fields[0]} is for {kinds[0]}, and {fields[1]} for {kinds[1]}; make them two candidates."
        place.error(fields[1], text)
    most_mw = place.number("max_mw", POSITIVE)
    step_mw = place.number("step_mw", POSITIVE, 0)
    if step_mw > most_mw:
        place.error("step_mw", "step_mw is more than max_mw, so none could be built.")
    return Candidate(
        name=place.message.name,
        cost_per_mw=place.number("cost_per_mw_year", NOT_NEGATIVE),
        most_mw=step_mw * math.floor(most_mw / step_mw + 1e-9) if step_mw else most_mw,
        step_mw=step_mw,
        part=_read_part(place, kinds[0], system, profiles),
        place=place,
    )


def _read_part(
    place: Place, kind: str, system: System, profiles: Mapping[str, Profile]
) -> Generator | Store | Branch | int:
    if kind == _RATING:
        if place.has("outage"):
            text = "a raised rating is out when its branch is; for a link of its own, give to_bus."
            place.error("outage", text)
        branches = {each.name: at for at, each in enumerate(system.branches)}
        return branches.get(place.reference("branch", branches, "branch"), 0)
    buses = {each.name: at for at, each in enumerate(system.buses)}
    name = place.message.name
    bus = buses.get(place.reference("bus", buses, "bus"), 0)
    outage = read_outage(place, profiles)
    others: Sequence[Generator | Store | Branch] = (
        system.storage if kind == _STORE else system.branches if kind == _LINK else system.generators
    )
    if any(each.name == name for each in others):
        place.error("name", "the system has a component of this name; give the candidate another.")
    if kind == _STORE:
        return Store(
            name=name,
            bus=bus,
            power_mw=1.0,
            outage=outage,
            energy_mwh=place.number("duration_hours", POSITIVE),
            charge_efficiency=place.number("charge_efficiency", EFFICIENCY, 1),
            discharge_efficiency=place.number("discharge_efficiency", EFFICIENCY, 1),
            charge_power_mw=1.0,
        )
    if kind == _LINK:
        if (other := place.reference("to_bus", buses, "bus")) == place.message.bus != "":
            place.error("to_bus", "to_bus is the same as bus; they must differ.")
        return Branch(name, bus, buses.get(other, 0), limits_mw=(-1.0, 1.0), outage=outage)
    is_modelled = any(place.message.profile in each.profiles for each in system.renewable_models)
    units = int(place.number("units", Range(1, _MOST_UNITS), 1))
    return Generator(
        name=name,
        bus=bus,
        technology="",
        nameplate_mw=1 / units,
        unit_mw=1 / units,
        shape=Shape(None if is_modelled else multiplier(place, "profile", profiles)),
        groups=(UnitGroup(range(units), ()),),
        outage=outage,
        min_mw=0.0,
        cost=Cost(0.0, 0.0, 0.0, ()),
        participation=None,
        is_dispatchable=not place.message.profile,
        modelled_profile=place.message.profile if is_modelled else "",
    )


def built(system: System, candidates: Sequence[Candidate], sizes_mw: Sequence[float]) -> System:
    """New components come after those of their kind."""
    generators = list(system.generators)
    storage = list(system.storage)
    branches = list(system.branches)
    for candidate, mw in zip(candidates, sizes_mw, strict=True):
        match part := candidate.part:
            case Generator():
                generators.append(part.scaled(mw))
            case Store():
                storage.append(part.scaled(mw))
            case Branch():
                branches.append(replace(part, limits_mw=(-mw, mw)))
            case int():
                low_mw, high_mw = branches[part].limits_mw
                branches[part] = replace(branches[part], limits_mw=(low_mw - mw, high_mw + mw))
    return replace(system, generators=tuple(generators), storage=tuple(storage), branches=tuple(branches))
