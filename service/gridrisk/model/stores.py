"""Energy-limited resources: stores, hydro reservoirs and demand response, all as kinds of store."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel, read_outage
from gridrisk.model.problems import FRACTION, NOT_NEGATIVE, POSITIVE, Place, Range
from gridrisk.model.profiles import Profile, named_profile

_EFFICIENCY = Range(0, 1, excludes_low=True)
_FIELDS = {"storage": "store", "reservoirs": "reservoir", "demand_response": "demand response"}


@dataclass(frozen=True)
class Calls:
    """The limits on using demand response."""

    most: float
    most_steps: int
    rest_steps: int


@dataclass(frozen=True)
class Store:
    name: str
    bus: int
    power_mw: float
    outage: OutageModel | None
    energy_mwh: float = 0.0
    initial_fraction: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    charge_power_mw: float = 0.0  # from the grid
    drains: bool = True  # shed load is never paid back, so it takes no energy
    inflow_mw: float = 0.0
    inflow_profile: Profile | None = None
    calls: Calls | None = None


def store_places(system: Place) -> Iterator[Place]:
    """In the order of System.storage."""
    for field, kind in _FIELDS.items():
        yield from system.each(field, kind)


def read_stores(
    system: Place, buses: Mapping[str, int], profiles: Mapping[str, Profile], horizon: Horizon
) -> tuple[Store, ...]:
    taken: set[str] = set()
    for field, kind in _FIELDS.items():
        names = system.unique_names(field, kind)
        for name in sorted(taken & names.keys()):
            system.item(field, names[name], kind).error("name", "another kind of store has this name.")
        taken |= names.keys()
    read = {"Store": _read_store, "Reservoir": _read_reservoir, "DemandResponse": _read_demand_response}
    stores = []
    for place in store_places(system):
        bus = buses.get(place.reference("bus", buses, "bus"), 0)
        base = Store(
            place.message.name, bus, place.number("power_mw", NOT_NEGATIVE), read_outage(place, profiles)
        )
        stores.append(read[place.message.DESCRIPTOR.name](place, base, profiles, horizon))
    return tuple(stores)


def _with_energy(place: Place, base: Store) -> Store:
    return replace(
        base,
        energy_mwh=place.number("energy_mwh", NOT_NEGATIVE),
        initial_fraction=place.number("initial_fraction", FRACTION),
        charge_efficiency=place.number("charge_efficiency", _EFFICIENCY, 1),
    )


def _read_store(place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon) -> Store:
    return replace(
        _with_energy(place, base),
        discharge_efficiency=place.number("discharge_efficiency", _EFFICIENCY, 1),
        charge_power_mw=place.number("charge_power_mw", NOT_NEGATIVE, base.power_mw),
    )


def _read_reservoir(place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon) -> Store:
    profile = named_profile(place, "inflow_profile", profiles)
    if not place.has("initial_fraction"):
        place.warn("initial_fraction", "initial_fraction is not given, so it starts empty.")
    if profile and profile.lowest < 0:
        place.error("inflow_profile", "its inflow_profile goes below zero.")
    return replace(
        _with_energy(place, base),
        charge_power_mw=place.number("charge_power_mw", NOT_NEGATIVE),
        inflow_mw=place.number("inflow_mw", NOT_NEGATIVE),
        inflow_profile=profile,
    )


def _read_demand_response(
    place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon
) -> Store:
    calls, shifts = _read_calls(place, horizon), place.message.shifts
    energy_mwh = base.power_mw * calls.most_steps * horizon.step_hours
    return replace(
        base, energy_mwh=energy_mwh, charge_power_mw=base.power_mw * shifts, drains=shifts, calls=calls
    )


def _read_calls(place: Place, horizon: Horizon) -> Calls:
    hours = place.number("max_call_hours", POSITIVE)
    if 0 < place.message.max_call_hours < horizon.step_hours * (1 - 1e-9):
        place.error("max_call_hours", f"max_call_hours is less than one step of {horizon.step_hours:g} h.")
    most, rest_hours = place.optional("max_calls", NOT_NEGATIVE), place.number("rest_hours", NOT_NEGATIVE)
    return Calls(
        most=math.inf if most is None else most,
        most_steps=int(min(hours / horizon.step_hours + 1e-9, horizon.steps)),
        rest_steps=max(1, horizon.first_step_from(min(rest_hours, horizon.hours))),
    )
