"""Energy-limited resources: stores, hydro reservoirs and demand response, all as kinds of store."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.horizon import Horizon
from gridrisk.model.outages import OutageModel, read_outage
from gridrisk.model.problems import ANY, FRACTION, NOT_NEGATIVE, POSITIVE, Place, Range
from gridrisk.model.profiles import Profile, multiplier

EFFICIENCY = Range(0, 1, excludes_low=True)
_FIELDS = {"storage": "store", "reservoirs": "reservoir", "demand_response": "demand response"}


@dataclass(frozen=True)
class Calls:
    """The limits on using demand response."""

    most: float
    most_steps: int
    rest_steps: int
    # What is owed for this many steps, or at the horizon's end, is unserved. None: it never is.
    payback_steps: int | None


@dataclass(frozen=True)
class Store:
    name: str
    bus: int
    power_mw: float
    outage: OutageModel | None
    technology: str = "storage"
    energy_mwh: float = 0.0  # for demand response, the most that can be owed
    initial_fraction: float = 1.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    charge_power_mw: float = 0.0  # from the grid
    standing_loss_per_hour: float = 0.0
    drains: bool = True  # shed load is never paid back, so it takes no energy
    inflow_mw: float = 0.0
    min_release_mw: float = 0.0
    final_fraction: float | None = None  # the end level, if the case gives one
    spills: bool = False
    max_draw_mw: float = math.inf
    max_fill_mw: float = math.inf
    inflow_efficiency: float = 1.0
    loses_inflow_when_out: bool = False
    calls: Calls | None = None
    setpoint_mw: float = 0.0  # in the network's own dispatch
    # What multiplies some of the fields above, by their names.
    profiles: Mapping[str, Profile] = field(default_factory=dict)

    @property
    def final_mwh(self) -> float:
        return (self.final_fraction or 0.0) * self.energy_mwh

    def series(self, name: str, years: int, steps: int) -> Floats:
        """One of its fields, by weather year and step."""
        factors = self.profiles[name].values if name in self.profiles else 1.0
        return np.asarray(getattr(self, name) * factors * np.ones((years, steps)))

    def scaled(self, factor: float) -> "Store":
        """With all its limits, its energy and its inflow made larger or smaller."""
        sizes = {name: size for name, size in vars(self).items() if name.endswith(("_mw", "_mwh"))}
        return replace(self, **{name: size * factor for name, size in sizes.items() if size < math.inf})


def store_places(system: Place) -> Iterator[Place]:
    """In the order of System.storage."""
    for name, kind in _FIELDS.items():
        yield from system.each(name, kind)


def read_stores(
    system: Place, buses: Mapping[str, int], profiles: Mapping[str, Profile], horizon: Horizon
) -> tuple[Store, ...]:
    taken: set[str] = set()
    for table, kind in _FIELDS.items():
        names = system.unique_names(table, kind)
        for name in sorted(taken & names.keys()):
            system.item(table, names[name], kind).error("name", "another kind of store has this name.")
        taken |= names.keys()
    read = {
        "Store": (_read_store, "storage"),
        "Reservoir": (_read_reservoir, "reservoir"),
        "DemandResponse": (_read_demand_response, "demand response"),
    }
    stores = []
    for place in store_places(system):
        bus = buses.get(place.reference("bus", buses, "bus"), 0)
        own, technology = read[place.message.DESCRIPTOR.name]
        power_mw = place.number("power_mw", NOT_NEGATIVE)
        outage = read_outage(place, profiles)
        base = Store(place.message.name, bus, power_mw, outage, place.message.technology or technology)
        stores.append(own(place, base, profiles, horizon))
    return tuple(stores)


def _following(place: Place, profiles: Mapping[str, Profile], store: Store, **named: str) -> Store:
    """With the profiles that the message's fields name, each given under the quantity that it multiplies."""
    found = {}
    for quantity, name in {"power_mw": "power_profile", **named}.items():
        if profile := multiplier(place, name, profiles):
            if 0 < getattr(store, quantity) < math.inf:
                found[quantity] = profile
            else:
                place.warn(name, f"{name} has no effect, as it has nothing to multiply.")
    return replace(store, profiles=found)


def _with_energy(place: Place, base: Store) -> Store:
    return replace(
        base,
        energy_mwh=place.number("energy_mwh", NOT_NEGATIVE),
        initial_fraction=place.number("initial_fraction", FRACTION),
        final_fraction=place.optional("final_fraction", FRACTION),
        charge_efficiency=place.number("charge_efficiency", EFFICIENCY, 1),
        standing_loss_per_hour=place.number("standing_loss_per_hour", FRACTION),
    )


def _charge_profile(place: Place, power: str, profile: str) -> str:
    """A charging limit that is left to follow power_mw follows its profile too."""
    return profile if place.has(power) or getattr(place.message, profile) else "power_profile"


def _read_store(place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon) -> Store:
    store = replace(
        _with_energy(place, base),
        discharge_efficiency=place.number("discharge_efficiency", EFFICIENCY, 1),
        charge_power_mw=place.number("charge_power_mw", NOT_NEGATIVE, base.power_mw),
        setpoint_mw=place.number("setpoint_mw", ANY),
    )
    charging = _charge_profile(place, "charge_power_mw", "charge_power_profile")
    return _following(place, profiles, store, charge_power_mw=charging, energy_mwh="energy_profile")


def _read_reservoir(place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon) -> Store:
    if not place.has("initial_fraction"):
        place.warn("initial_fraction", "initial_fraction is not given, so it starts empty.")
    store = replace(
        _with_energy(place, base),
        spills=True,
        charge_power_mw=place.number("charge_power_mw", NOT_NEGATIVE),
        inflow_mw=place.number("inflow_mw", NOT_NEGATIVE),
        min_release_mw=place.number("min_release_mw", NOT_NEGATIVE),
        max_draw_mw=place.number("max_draw_mw", NOT_NEGATIVE, math.inf),
        max_fill_mw=place.number("max_fill_mw", NOT_NEGATIVE, math.inf),
        inflow_efficiency=place.number("inflow_efficiency", EFFICIENCY, 1),
        loses_inflow_when_out=place.message.loses_inflow_when_out,
    )
    varying = ("charge_power", "inflow", "min_release", "max_draw", "max_fill")
    named = {f"{name}_mw": f"{name}_profile" for name in varying}
    return _following(place, profiles, store, energy_mwh="energy_profile", **named)


def _read_demand_response(
    place: Place, base: Store, profiles: Mapping[str, Profile], horizon: Horizon
) -> Store:
    calls = _read_calls(place, horizon)
    shifts = place.message.shifts
    for name in ("max_owed_mwh", "payback_hours", "payback_power_mw"):
        if place.has(name) and not shifts:
            place.error(name, f"{name} needs shifts, as load that is shed for good is never owed.")
    if place.message.max_owed_profile and not place.has("max_owed_mwh"):
        place.error("max_owed_profile", "max_owed_profile has nothing to multiply; give max_owed_mwh.")
    power = profiles.get(place.message.power_profile)
    call_mwh = base.power_mw * (power.highest if power else 1) * calls.most_steps * horizon.step_hours
    store = replace(
        base,
        energy_mwh=place.number("max_owed_mwh", NOT_NEGATIVE, call_mwh),
        charge_power_mw=place.number("payback_power_mw", NOT_NEGATIVE, base.power_mw) * shifts,
        drains=shifts,
        calls=calls,
    )
    paying = "payback_power_profile"
    paying = _charge_profile(place, "payback_power_mw", paying) if shifts else paying
    return _following(place, profiles, store, charge_power_mw=paying, energy_mwh="max_owed_profile")


def _read_calls(place: Place, horizon: Horizon) -> Calls:
    def steps_in(name: str) -> int:
        hours = place.number(name, POSITIVE)
        if 0 < getattr(place.message, name) < horizon.step_hours * (1 - 1e-9):
            place.error(name, f"{name} is less than one step of {horizon.step_hours:g} h.")
        return int(min(hours / horizon.step_hours + 1e-9, horizon.steps))

    is_endless = place.has("max_owed_mwh") and not place.message.max_call_hours
    most = place.number("max_calls", NOT_NEGATIVE, math.inf)
    rest_hours = place.number("rest_hours", NOT_NEGATIVE)
    return Calls(
        most=most,
        most_steps=horizon.steps if is_endless else steps_in("max_call_hours"),
        rest_steps=max(1, horizon.first_step_from(min(rest_hours, horizon.hours))),
        payback_steps=steps_in("payback_hours") if place.has("payback_hours") else None,
    )
