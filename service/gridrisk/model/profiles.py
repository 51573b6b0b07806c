"""Named series, by weather year."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.model.horizon import Horizon
from gridrisk.model.limits import MAX_SERIES_VALUES
from gridrisk.model.problems import ANY, Place, listed, shown
from gridrisk.model.weather import Weather

# The values of profiles that came in pieces, by their places in the system. Reading empties it.
Detached = dict[int, Floats]
_TABLES: tuple[str, ...] = ("buses", "generators", "branches", "interfaces", "common_causes")
_TABLES += ("storage", "reservoirs", "demand_response")


@dataclass(frozen=True, eq=False)
class Profile:
    """Values by weather year and step. There is one row if all years are alike."""

    name: str
    values: Floats
    lowest: float
    highest: float
    lowest_field: str = ""  # where the request has the lowest value

    @classmethod
    def of(cls, name: str, values: Floats) -> "Profile":
        values.flags.writeable = False
        return cls(name, values, float(values.min()), float(values.max()))

    @cached_property
    def mean(self) -> float:
        """In the weather year where it is highest."""
        return float(self.values.mean(axis=1).max())

    @cached_property
    def total_rise(self) -> float:
        """The sum of its rises from step to step, in the weather year where that is greatest."""
        return float(np.maximum(np.diff(self.values), 0).sum(axis=1).max())


def read_profiles(
    system: Place, horizon: Horizon, weather: Weather, detached: Detached
) -> dict[str, Profile]:
    if (size := expanded_values(system.message, horizon.steps)) > MAX_SERIES_VALUES:
        text = f"steps x weather years x distinct series is {size}; the limit is {MAX_SERIES_VALUES}."
        raise system.refusal("horizon", text)
    if system.findings.hold:
        system.findings.hold(max(0, 8 * size - sum(each.nbytes for each in detached.values())))
    versions: dict[str, dict[str, _Version]] = {}
    steps = {name: each.steps for name, each in zip(weather.names, weather.calendars, strict=True)}
    for index, place in enumerate(system.each("profiles", "profile")):
        name, year = place.message.name, place.message.weather_year
        version = _read_version(place, steps.get(year, horizon.steps), horizon, detached.pop(index, None))
        if not name:
            place.error("name", "name is not given.")
        elif year in versions.setdefault(name, {}):
            which = f"weather year {shown(year)}" if year else "all weather years"
            place.error("name", f"name is already used for {which}; names must differ.")
        else:
            versions[name][year and place.reference("weather_year", steps, "weather year")] = version
    is_monthly = any(each.resolution == v1.PROFILE_RESOLUTION_MONTH for each in system.message.profiles)
    if is_monthly and not all(each.start for each in weather.calendars):
        text = "start_time is not given, so monthly profiles start on 1 January."
        system.child("horizon").warn("start_time", text)
    months = weather.months() if is_monthly else np.zeros((1, 0), np.int64)
    ending = set() if weather.is_even else _ending_with_the_year(system.message)
    # Each name's versions are let go as it is stacked, as together they can be large.
    return {name: _stack(versions.pop(name), weather, months, ends=name in ending) for name in list(versions)}


def expanded_values(system: v1.System, steps: int) -> int:
    """A few bytes can ask for a whole series: a monthly profile, a way to combine profiles, a maintenance
    window, a reservoir, an uncertain technology or an outage curve."""
    units = system.generators
    shapes = {(each.profile, each.capacity_profile, each.temperature.SerializeToString()) for each in units}
    curves = {each.technology for each in system.outage_curves}
    temperatures = {bus.name: bus.temperature_profile for bus in system.buses}
    rates = {(each.technology, temperatures.get(each.bus)) for each in units if each.technology in curves}
    series = max(len({each.name for each in system.profiles}), len(shapes)) + len(rates)
    by_year = series + len(system.reservoirs) + len(system.output_uncertainties)
    return steps * (max(1, len(system.weather_years)) * by_year + len(system.maintenance))


class _Version(NamedTuple):
    place: Place
    values: Floats
    is_monthly: bool


def _read_version(place: Place, steps: int, horizon: Horizon, given: Floats | None) -> _Version:
    values = place.numbers("values", ANY, given)
    is_monthly = place.choice("resolution") == v1.PROFILE_RESOLUTION_MONTH
    if values.size == (12 if is_monthly else steps):
        return _Version(place, values, is_monthly)
    if is_monthly:
        place.error("values", f"it has {values.size} values; a monthly profile must have 12.")
    else:
        whole = "the horizon" if steps == horizon.steps else "its weather year"
        place.error("values", f"it has {values.size} values, but {whole} has {steps} steps.")
    return _Version(place, np.broadcast_to(0.0, steps), is_monthly=False)


def _stack(versions: dict[str, _Version], weather: Weather, months: Ints, *, ends: bool) -> Profile:
    """Past the end of a short year a profile that `ends` is zero, and any other keeps its last value."""
    first = next(iter(versions.values()))
    shared = versions.get("", first)
    steps = max(each.steps for each in weather.calendars)
    if "" not in versions and (missing := [year for year in weather.names if year not in versions]):
        first.place.error("weather_year", f"it has no values for weather year {listed(missing)}.")
    is_alike = len(versions) == 1 and not ends and not (shared.is_monthly and len(months) > 1)
    values = np.empty((1 if is_alike else len(weather.names), steps))
    for year, row in enumerate(values):
        own = versions.get(weather.names[year], shared)
        given = own.values[months[year % len(months)]] if own.is_monthly else own.values
        row[: given.size] = given
        row[given.size :] = given[-1]
        if ends:
            row[weather.calendars[year].steps :] = 0.0
    profile = Profile.of(first.place.message.name, values)
    if profile.lowest >= 0:
        return profile
    place, lowest, _ = min(versions.values(), key=lambda each: each.values.min())
    return replace(profile, lowest_field=f"{place.path}.values[{lowest.argmin()}]")


def _ending_with_the_year(system: v1.System) -> set[str]:
    """Those of load, wind and sun, unless they serve as something else too."""
    flows = [each.profile for each in system.buses] + [each.profile for each in system.generators]
    uses = Counter(_profiles_in(system, _TABLES))
    return {name for name, count in Counter(flows).items() if uses[name] == count}


def within_the_year(profile: Profile | None, weather: Weather) -> Profile | None:
    """A load's profile, with zeros in the steps that a year lacks."""
    if weather.is_even:
        return profile
    has_step = weather.has_step()
    if profile and len(profile.values) > 1 and not profile.values[~has_step].any():
        return profile
    values = np.where(has_step, profile.values if profile else 1.0, 0.0)
    return Profile.of(profile.name if profile else "", values)


def warn_of_unused_profiles(system: Place, profiles: Mapping[str, Profile]) -> None:
    message = system.message
    used = {bus.profile for bus in message.buses if bus.load_mw}
    used |= {bus.temperature_profile for bus in message.buses}
    for each in message.generators:
        used |= {each.profile, each.capacity_profile, each.temperature.profile}
    if not used >= profiles.keys():
        used.update(_profiles_in(message, _TABLES[1:]))
    if unused := [name for name in profiles if name not in used]:
        text = f"no load or unit follows these profiles, so they have no effect: {listed(unused)}."
        system.warn("profiles", text)


def warn_of_changing_signs(system: Place, profiles: Mapping[str, Profile]) -> None:
    """A marker for missing data, such as -999, would act as a large plant."""
    mixed = {name for name, each in profiles.items() if each.lowest < 0 < each.highest}
    if mixed and (names := sorted(mixed & {bus.profile for bus in system.message.buses if bus.load_mw})):
        first = profiles[names[0]]
        text = f"these load profiles fall below zero, where their buses inject power: {listed(names)}"
        text += f". The first reaches {first.lowest:g}."
        system.findings.warnings.append(v1.Problem(field=first.lowest_field, description=text))


def _profiles_in(system: v1.System, tables: Iterable[str]) -> Iterator[str]:
    """The name of a profile, for each use of it."""
    for component in chain.from_iterable(getattr(system, table) for table in tables):
        for field, value in component.ListFields():
            if field.name.endswith("profile"):
                yield value
            elif field.name == "outage":
                yield value.rate_profile
            elif field.name == "temperature":
                yield value.profile


def named_profile(place: Place, field: str, profiles: Mapping[str, Profile]) -> Profile | None:
    """The profile that a field names, if it names one."""
    if not getattr(place.message, field):
        return None
    return profiles.get(place.reference(field, profiles, "profile"))


def multiplier(place: Place, field: str, profiles: Mapping[str, Profile]) -> Profile | None:
    """The profile that a field names, which may not be negative."""
    profile = named_profile(place, field, profiles)
    if profile and profile.lowest < 0:
        where = f'{field} "{shown(profile.name)}" is {profile.lowest:g}'
        position = profile.lowest_field.rpartition(".")[2]
        text = f"{place.component}: {where} at {position}; it must be at least 0."
        place.findings.errors.append(v1.Problem(field=profile.lowest_field, description=text))
        return None
    return profile
