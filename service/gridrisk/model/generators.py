"""Generators, their capacity through time, and their maintenance."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from itertools import compress, pairwise

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.costs import Cost, read_cost
from gridrisk.model.horizon import Horizon
from gridrisk.model.limits import MAX_UNITS
from gridrisk.model.maintenance import Window, read_windows
from gridrisk.model.outages import OutageModel, read_outage
from gridrisk.model.problems import ANY, FRACTION, NOT_NEGATIVE, Place, Range
from gridrisk.model.profiles import Profile, multiplier

_STANDARD_CELSIUS = 15.0
_LARGEST_USUAL_FACTOR = 1.5  # a profile that goes higher is probably in MW
CELSIUS = Range(-100, 100)


@dataclass(frozen=True)
class TemperatureResponse:
    celsius: Profile
    coefficient: float
    reference_celsius: float


@dataclass(frozen=True)
class Shape:
    """What makes a unit's capacity vary in time. Equal shapes share their series."""

    profile: Profile | None = None
    capacity_profile: Profile | None = None
    temperature: TemperatureResponse | None = None

    def factors(self, steps: int) -> Floats:
        """The multiplier of capacity by weather year (one row if all are alike) and step."""
        profiles = [each.values for each in (self.profile, self.capacity_profile) if each]
        factors = reduce(np.multiply, profiles) if profiles else np.ones((1, steps))
        if response := self.temperature:
            warming = response.celsius.values - response.reference_celsius
            factors = factors * np.maximum(0.0, 1 + response.coefficient * warming)
        return factors


FLAT = Shape()
# Each window's first step, and the step after its last.
Maintenance = tuple[tuple[int, int], ...]


def in_service(maintenance: Maintenance, steps: int) -> Flags:
    flags = np.ones(steps, np.bool_)
    for start, end in maintenance:
        flags[start:end] = False
    return flags


def out_of_service(flags: Flags) -> Maintenance:
    """The windows for which `in_service` gives these flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=True, append=True)).tolist()
    return tuple(zip(edges[::2], edges[1::2], strict=True))


@dataclass(frozen=True)
class UnitGroup:
    """Those of a generator's units that share a maintenance schedule."""

    units: range
    maintenance: Maintenance


@dataclass(frozen=True)
class Generator:
    name: str
    bus: int
    technology: str
    nameplate_mw: float  # of one unit
    unit_mw: float  # nameplate x capacity factor
    shape: Shape
    groups: tuple[UnitGroup, ...]
    outage: OutageModel | None
    min_mw: float
    cost: Cost
    participation: float | None
    is_dispatchable: bool
    # The profile that a renewable model supplies, or "". The shape's own is then its forecast, if any.
    modelled_profile: str
    ramp_mw_per_hour: float = math.inf
    initial_mw: float | None = None
    initial_units: int | None = None
    start_hours: float = math.inf
    start_failure_probability: float = 0.0
    reactive_limits_mvar: tuple[float, float] = (-math.inf, math.inf)  # of one unit
    # Of all its units together, in the network's own dispatch.
    setpoint_mw: float | None = None
    setpoint_mvar: float = 0.0
    is_slack: bool = False

    @property
    def units(self) -> int:
        return sum(len(group.units) for group in self.groups)

    @property
    def drawn_shape(self) -> Shape:
        """What multiplies a renewable model's output, which takes its forecast's place."""
        return replace(self.shape, profile=None) if self.modelled_profile else self.shape

    def units_before(self, first_on: int) -> int:
        """How many ran before the first step. By default, those of that step, or else one that stops."""
        if self.initial_units is not None:
            return self.initial_units
        return max(first_on, 1) if self.initial_mw else 0

    def scaled(self, factor: float) -> "Generator":
        """With every unit made larger or smaller."""
        return replace(self, unit_mw=self.unit_mw * factor, nameplate_mw=self.nameplate_mw * factor)

    def units_in_service(self, steps: int) -> Ints:
        """How many are not in maintenance, in each step."""
        counts = np.full(steps, self.units)
        for group in self.groups:
            for start, end in group.maintenance:
                counts[start:end] -= len(group.units)
        return counts

    def planned_mw(self, steps: int) -> Floats:
        """What it can give with no forced outage, by weather year (one row if all are alike) and step."""
        return self.unit_mw * self.shape.factors(steps) * self.units_in_service(steps)


def read_generators(
    system: Place,
    buses: Mapping[str, int],
    profiles: Mapping[str, Profile],
    modelled: Collection[str],
    horizon: Horizon,
) -> tuple[Generator, ...]:
    if not (system.message.generators or system.message.reservoirs or system.message.storage):
        system.error("generators", "the system has no generators.")
    windows = read_windows(system, "generator", system.unique_names("generators", "generator"), horizon)
    generators = tuple(
        _read_generator(place, buses, profiles, modelled, windows[place.message.name])
        for place in system.each("generators", "generator")
    )
    if (units := sum(generator.units for generator in generators)) > MAX_UNITS:
        system.error("generators", f"there are {units} units; the limit is {MAX_UNITS}.")
    return generators


def _read_generator(
    place: Place,
    buses: Mapping[str, int],
    profiles: Mapping[str, Profile],
    modelled: Collection[str],
    windows: list[Window],
) -> Generator:
    has_errors = place.watch_errors()
    nameplate_mw = place.number("capacity_mw", NOT_NEGATIVE)
    has_nameplate = not has_errors()
    min_mw = place.number("min_mw", ANY)
    initial_mw = place.optional("initial_mw", ANY)
    for field, mw in (("min_mw", min_mw), ("initial_mw", initial_mw or 0.0)):
        if has_nameplate and mw > nameplate_mw:
            place.error(field, f"{field} is {mw:g}, more than capacity_mw, {nameplate_mw:g}.")
    modelled_profile = place.message.profile if place.message.profile in modelled else ""
    lacks_forecast = modelled_profile and modelled_profile not in profiles
    profile = None if lacks_forecast else multiplier(place, "profile", profiles)
    capacity_profile = multiplier(place, "capacity_profile", profiles)
    for field, factors in (("profile", profile), ("capacity_profile", capacity_profile)):
        if factors and factors.highest > _LARGEST_USUAL_FACTOR and nameplate_mw != 1:
            text = f"its {field} reaches {factors.highest:g}, and multiplies capacity_mw. Is it in MW?"
            place.warn(field, text)
    temperature = _read_temperature(place, profiles)
    units = int(place.number("units", Range(0, MAX_UNITS), 1))
    least_mvar = place.number("min_mvar", ANY, -math.inf)
    return Generator(
        name=place.message.name,
        bus=buses.get(place.reference("bus", buses, "bus"), 0),
        technology=place.message.technology,
        nameplate_mw=nameplate_mw,
        unit_mw=nameplate_mw * place.number("capacity_factor", FRACTION, 1),
        shape=Shape(profile, capacity_profile, temperature),
        groups=_split_by_maintenance(units, windows),
        outage=read_outage(place, profiles, nameplate_mw if has_nameplate else np.inf),
        min_mw=min_mw,
        cost=read_cost(place),
        is_dispatchable=not (place.message.profile or place.has("capacity_factor")),
        modelled_profile=modelled_profile,
        participation=place.optional("participation", NOT_NEGATIVE),
        ramp_mw_per_hour=place.number("ramp_mw_per_hour", NOT_NEGATIVE, math.inf),
        initial_mw=initial_mw,
        initial_units=int(place.number("initial_units", Range(0, units)))
        if place.has("initial_units")
        else None,
        start_hours=place.number("start_hours", NOT_NEGATIVE, math.inf),
        start_failure_probability=place.number("start_failure_probability", FRACTION),
        reactive_limits_mvar=(least_mvar, place.number("max_mvar", Range(least_mvar), math.inf)),
        setpoint_mw=place.optional("setpoint_mw", ANY),
        setpoint_mvar=place.number("setpoint_mvar", ANY),
        is_slack=place.message.is_slack,
    )


def _read_temperature(generator: Place, profiles: Mapping[str, Profile]) -> TemperatureResponse | None:
    if not generator.has("temperature"):
        return None
    place = generator.child("temperature")
    celsius = temperature_profile(place, "profile", profiles)
    coefficient = place.number("coefficient_per_celsius", Range(-0.1, 0.1))
    reference = place.number("reference_celsius", CELSIUS, _STANDARD_CELSIUS)
    if coefficient == 0:
        place.warn("coefficient_per_celsius", "temperature has no effect, as its coefficient is 0.")
    return TemperatureResponse(celsius, coefficient, reference) if celsius else None


def temperature_profile(place: Place, field: str, profiles: Mapping[str, Profile]) -> Profile | None:
    celsius = profiles.get(place.reference(field, profiles, "temperature profile"))
    for extreme in (celsius.lowest, celsius.highest) if celsius else ():
        if not CELSIUS.holds(extreme):
            place.error(field, f"its temperature {CELSIUS.complaint(extreme)} Use Celsius.")
            break
    return celsius


def _split_by_maintenance(units: int, windows: list[Window]) -> tuple[UnitGroup, ...]:
    """When k units are in maintenance they are the first k, so few distinct schedules arise."""
    if not windows or not units:
        return (UnitGroup(range(units), ()),) if units else ()
    edges: Ints = np.unique([edge for window in windows for edge in (window.start, window.end)])
    changes = np.zeros(edges.size, np.int64)
    for window in windows:
        changes[np.searchsorted(edges, window.start)] += window.units or units
        changes[np.searchsorted(edges, window.end)] -= window.units or units
    out = np.minimum(np.cumsum(changes), units)
    counts = sorted({0, units, *out.tolist()})
    return tuple(
        UnitGroup(range(low, high), tuple(compress(pairwise(edges.tolist()), out > low)))
        for low, high in pairwise(counts)
    )
