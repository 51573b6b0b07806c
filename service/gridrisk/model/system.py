"""The whole system, read from its message in one pass that finds every problem."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.branches import Branch, Interface, read_branch, read_interface
from gridrisk.model.generators import Generator, read_generators
from gridrisk.model.horizon import Horizon, read_horizon
from gridrisk.model.maintenance import read_windows
from gridrisk.model.problems import ANY, NOT_NEGATIVE, POSITIVE, Place, Range, missing_data
from gridrisk.model.profiles import (
    Detached,
    Profile,
    named_profile,
    read_profiles,
    warn_of_changing_signs,
    warn_of_unused_profiles,
    within_the_year,
)
from gridrisk.model.renewables import RenewableModel, read_renewable_models
from gridrisk.model.shared_failures import CommonCause, read_common_causes, with_outage_curves
from gridrisk.model.stores import Store, read_stores, store_places
from gridrisk.model.uncertainty import Uncertainty, read_output_uncertainties, read_uncertainty
from gridrisk.model.weather import Weather, read_weather

LOSS_TOLERANCE_MW = 1e-6  # a smaller shortfall is rounding, and no loss of load
_VOLTAGE = Range(0, 2)


@dataclass(frozen=True)
class Bus:
    name: str
    area: str
    load_mw: float
    profile: Profile | None
    value_of_lost_load_per_mwh: float | None
    load_mvar: float
    shunt_mvar: float
    voltage_setpoint_pu: float | None
    voltage_limits_pu: tuple[float, float]
    emergency_voltage_limits_pu: tuple[float, float]

    @property
    def peak_mw(self) -> float:
        """Before any scaling.

        Where a profile is below zero, a load is an injection and an injection a load.
        """
        ends = (self.profile.lowest, self.profile.highest) if self.profile else (1.0,)
        return max(0.0, *(self.load_mw * each for each in ends))

    @property
    def has_load(self) -> bool:
        return self.peak_mw > 0


@dataclass(frozen=True)
class System:
    """Components refer to buses by index. They are read in the message's order, and sorted for a study."""

    horizon: Horizon
    weather: Weather
    profiles: Mapping[str, Profile]
    buses: tuple[Bus, ...]
    generators: tuple[Generator, ...]
    branches: tuple[Branch, ...]
    interfaces: tuple[Interface, ...]
    common_causes: tuple[CommonCause, ...]
    storage: tuple[Store, ...]
    load_uncertainty: Uncertainty | None
    output_uncertainties: Mapping[str, Uncertainty]
    renewable_models: tuple[RenewableModel, ...]
    base_mva: float
    peak_load_mw: float | None  # what the caller asked for
    load_scale: float = 1.0  # what positive loads are multiplied by to reach it
    load_profile: str = ""  # a random profile that multiplies them too, for the sequential kernel

    @property
    def working_stores(self) -> list[Store]:
        """Those that can give anything."""
        return [each for each in self.storage if each.power_mw and (each.energy_mwh or each.inflow_mw)]

    @property
    def rows(self) -> tuple[Branch | Interface, ...]:
        """All that limits a flow."""
        return (*self.branches, *self.interfaces)

    def without_network(self) -> "System":
        causes = (replace(each, branches=frozenset()) for each in self.common_causes if each.generators)
        return replace(self, branches=(), interfaces=(), common_causes=tuple(causes))

    def planned_open(self) -> Flags:
        """By step and branch: whether it is on a planned outage."""
        is_open = np.zeros((self.horizon.steps, len(self.branches)), np.bool_)
        for index, branch in enumerate(self.branches):
            for window in branch.maintenance:
                is_open[window.start : window.end, index] = True
        return is_open

    def bus_loads(self, year: int) -> Floats:
        """By step and bus."""
        loads_mw = np.empty((self.horizon.steps, len(self.buses)))
        for index, bus in enumerate(self.buses):
            factors = bus.profile.values[year % len(bus.profile.values)] if bus.profile else 1.0
            loads_mw[:, index] = bus.load_mw * factors
        return np.where(loads_mw > 0, loads_mw * self.load_scale, loads_mw)

    def load_factors(self, steps: Ints) -> Floats:
        """By step and bus: what multiplies its load in the first weather year."""
        factors = np.ones((steps.size, len(self.buses)))
        for index, bus in enumerate(self.buses):
            if bus.profile:
                factors[:, index] = bus.profile.values[0, steps]
        return np.where(factors * [bus.load_mw for bus in self.buses] < 0, factors, factors * self.load_scale)

    def total_load(self) -> tuple[Floats, Floats]:
        """The total of positive loads, and of negative loads as injections, by year and step."""
        totals: dict[tuple[Profile | None, bool], float] = defaultdict(float)
        # The same order whatever the rows', so that the load's scale is rounded the same way.
        for bus in sorted(self.buses, key=lambda each: each.name):
            totals[bus.profile, bus.load_mw > 0] += bus.load_mw
        load_mw, injection_mw = np.zeros((2, len(self.weather.names), self.horizon.steps))
        for (profile, _), total_mw in totals.items():
            series = total_mw * (profile.values if profile else 1.0)
            load_mw += np.maximum(series, 0.0)
            injection_mw -= np.minimum(series, 0.0)
        return load_mw * self.load_scale, injection_mw


def read_system(place: Place, detached: Detached | None = None) -> System:
    """The system at a place. It holds stand-ins for bad values if the findings have errors."""
    horizon = read_horizon(place, detached or {})
    weather = read_weather(place, horizon)
    profiles = read_profiles(place, horizon, weather, detached or {})
    of_load = cache(partial(within_the_year, weather=weather))
    if not place.message.buses:
        place.error("buses", "the system has no buses.")
    buses = place.unique_names("buses", "bus")
    branches = place.unique_names("branches", "branch")
    place.unique_names("interfaces", "interface")
    technologies = {generator.technology for generator in place.message.generators} - {""}
    models = read_renewable_models(place, profiles, horizon)
    modelled = {profile for model in models for profile in model.profiles}
    interfaces = place.each("interfaces", "interface")
    windows = read_windows(place, "branch", branches, horizon)
    system = System(
        horizon=horizon,
        weather=weather,
        profiles=profiles,
        buses=tuple(_read_bus(at, profiles, of_load) for at in place.each("buses", "bus")),
        generators=with_outage_curves(
            place, read_generators(place, buses, profiles, modelled, horizon), profiles
        ),
        branches=tuple(
            read_branch(at, buses, profiles, windows.get(at.message.name, ()))
            for at in place.each("branches", "branch")
        ),
        interfaces=tuple(read_interface(at, branches, profiles) for at in interfaces),
        common_causes=read_common_causes(place, profiles),
        storage=read_stores(place, buses, profiles, horizon),
        load_uncertainty=read_uncertainty(place.child("load_uncertainty")),
        output_uncertainties=read_output_uncertainties(place, technologies),
        renewable_models=models,
        base_mva=place.number("base_mva", POSITIVE, 100),
        peak_load_mw=place.optional("peak_load_mw", POSITIVE),
    )
    warn_of_unused_profiles(place, profiles)
    warn_of_changing_signs(place, profiles)
    if system.peak_load_mw and (present_peak_mw := system.total_load()[0].max()) > LOSS_TOLERANCE_MW:
        system = replace(system, load_scale=system.peak_load_mw / float(present_peak_mw))
    for at, store in zip(store_places(place), system.storage, strict=True):
        if store.calls and not place.findings.errors:
            _warn_if_above_load(at, store, system)
    return system


def _warn_if_above_load(place: Place, response: Store, system: System) -> None:
    bus = system.buses[response.bus]
    peak_mw = max(0.0, bus.load_mw) * (bus.profile.highest if bus.profile else 1) * system.load_scale
    power = response.profiles.get("power_mw")
    if response.power_mw * (power.highest if power else 1) > peak_mw + LOSS_TOLERANCE_MW:
        text = f"power_mw is more than its bus's peak load of {peak_mw:.6g} MW"
        place.warn("power_mw", f"{text}, so the rest acts as a generator.")


def check_load_series(place: Place, system: System) -> None:
    """For a study that follows the buses' load through the horizon."""
    if not system.horizon.has_given_length:
        place.warn("horizon", "no profile or step count sets the horizon, so it is one step.")
    if place.findings.errors or system.total_load()[0].max() > LOSS_TOLERANCE_MW:
        return
    if system.peak_load_mw:
        place.error("peak_load_mw", "peak_load_mw is given, but the buses have no load to scale.")
    else:
        text = "the buses have no load; a profile multiplies load_mw, which must be given."
        place.warn("buses", text, missing_data("the case has no load"))


def _read_bus(
    place: Place, profiles: Mapping[str, Profile], of_load: Callable[[Profile | None], Profile | None]
) -> Bus:
    lowest_pu = place.number("min_voltage_pu", _VOLTAGE, 0)
    highest_pu = place.number("max_voltage_pu", Range(lowest_pu, 100), np.inf)
    lowest_after_pu = place.number("emergency_min_voltage_pu", _VOLTAGE, lowest_pu)
    highest_after_pu = place.number("emergency_max_voltage_pu", Range(lowest_after_pu, 100), highest_pu)
    return Bus(
        name=place.message.name,
        area=place.message.area,
        load_mw=place.number("load_mw", ANY),
        profile=of_load(named_profile(place, "profile", profiles)),
        value_of_lost_load_per_mwh=place.optional("value_of_lost_load_per_mwh", NOT_NEGATIVE),
        load_mvar=place.number("load_mvar", ANY),
        shunt_mvar=place.number("shunt_mvar", ANY),
        voltage_setpoint_pu=place.optional("voltage_setpoint_pu", Range(0.5, 2)),
        voltage_limits_pu=(lowest_pu, highest_pu),
        emergency_voltage_limits_pu=(lowest_after_pu, highest_after_pu),
    )
