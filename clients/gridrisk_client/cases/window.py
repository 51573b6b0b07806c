"""Cuts a system down to a part of its horizon, or to one weather year."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import cache, partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints, Times
from gridrisk.calendars import default_start, months_of, step_times
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import some

_MOST_STEPS = 5_000_000  # the service refuses more
# A value times a named profile, in some steps of one weather year.
_Series = Callable[[float, str], Floats]


def is_monthly(profile: v1.Profile) -> bool:
    return profile.resolution == v1.PROFILE_RESOLUTION_MONTH


def given_steps(system: v1.System) -> int:
    """The length of the horizon, or 0 if nothing in the system sets it."""
    lengths = [len(each.values) for each in system.profiles if not is_monthly(each)]
    return system.horizon.steps or max(lengths, default=0)


def units_of(generator: v1.Generator) -> int:
    return generator.units if generator.HasField("units") else 1


def rated_mw(generator: v1.Generator) -> float:
    """What its profile multiplies."""
    factor = generator.capacity_factor if generator.HasField("capacity_factor") else 1
    return generator.capacity_mw * units_of(generator) * factor


def step_minutes(system: v1.System) -> float:
    return system.horizon.step_minutes or 60.0


def given_start(system: v1.System) -> datetime | None:
    """When the first step starts, if the system has dates of its own."""
    has_dates = system.horizon.start_time and not system.horizon.start_is_assumed
    return _start(system, v1.WeatherYear(), 0) if has_dates else None


def unscaled_peak_mw(system: v1.System) -> float:
    """The highest total of the positive loads. It takes a system with errors too, and passes over those."""
    total = given_steps(system) or 1
    loads_mw = dict[tuple[str, bool], float]()
    for bus in system.buses:
        key = bus.profile, bus.load_mw > 0
        loads_mw[key] = loads_mw.get(key, 0) + bus.load_mw
    profiles = {(each.name, each.weather_year): each for each in system.profiles}
    peak_mw = 0.0
    for year in system.weather_years or [v1.WeatherYear()]:
        total_mw = np.zeros(1)
        for (name, _), load_mw in loads_mw.items():
            total_mw = total_mw + np.maximum(0, load_mw * _factors(system, profiles, year, total, name))
        peak_mw = max(peak_mw, float(total_mw.max()))
    return peak_mw


def _factors(
    system: v1.System,
    profiles: Mapping[tuple[str, str], v1.Profile],
    year: v1.WeatherYear,
    total: int,
    name: str,
) -> Floats:
    """A profile through a weather year; or a single 1, if it is missing or too short."""
    profile = profiles.get((name, year.name)) or profiles.get((name, ""), v1.Profile())
    factors = np.array(profile.values)
    steps = year.steps or total
    if is_monthly(profile) and factors.size == 12:
        factors = factors[months_of(_times(system, year, total, np.arange(min(steps, _MOST_STEPS))))]
    return factors[:steps] if factors.size >= steps else np.ones(1)


def _start(system: v1.System, year: v1.WeatherYear, total: int) -> datetime:
    if not (text := year.start_time or system.horizon.start_time):
        return default_start((year.steps or total) * step_minutes(system) / 60)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        owner = f"weather year {year.name}: " if year.start_time else "horizon."
        raise InputError(
            f'{owner}start_time is "{text}"; it must be a time such as 2020-01-31T13:00.'
        ) from None


def _times(system: v1.System, year: v1.WeatherYear, total: int, steps: Ints) -> Times:
    skips = (year if year.HasField("skips_leap_days") else system.horizon).skips_leap_days
    return step_times(_start(system, year, total), steps, step_minutes(system), skips_leap_days=skips)


def _later_start(system: v1.System, year: v1.WeatherYear, total: int, step: int) -> str:
    """With the offset that the start has."""
    if not isinstance(time := _times(system, year, total, np.array([step]))[0].item(), datetime):
        raise InputError(f"step {step} falls after the year 9999.")
    return time.replace(tzinfo=_start(system, year, total).tzinfo).isoformat()


def cut_window(system: v1.System, first_hour: float, steps: int | None) -> int:
    """Keep the steps from an hour, counted from 1; all the rest if no number is given. Gives the first.

    The loads keep the scale that peak_load_mw gave them over the whole horizon, and the stores' end levels
    stay at its end.
    """
    step_hours = step_minutes(system) / 60
    total = given_steps(system)
    offset_hours = first_hour - 1
    if (
        not 0 <= offset_hours < 1e7
        or abs((first := round(offset_hours / step_hours)) - offset_hours / step_hours) > 0.02
    ):
        raise InputError(f"hour {first_hour:g} is not the start of a step; the first is hour 1.")
    steps = steps or max(1, total - first)
    if total and first + steps > total:
        raise InputError(
            f"{steps} steps from hour {first_hour:g} do not fit in the case, which has {total} steps."
        )
    whole_mw = unscaled_peak_mw(system) if total and system.peak_load_mw else 0
    if first + steps < total <= _MOST_STEPS:
        _keep_end_levels(system, first + steps, total)
    is_moved = first or default_start(steps * step_hours) != default_start((total or steps) * step_hours)
    for year in system.weather_years:
        if 0 < year.steps <= first:
            raise InputError(f"hour {first_hour:g} is past the end of weather year {year.name}.")
        if is_moved and (year.start_time or year.steps or year.HasField("skips_leap_days")):
            year.start_time = _later_start(system, year, total, first)
        if 0 < year.steps < first + steps:
            year.steps -= first
        else:
            year.ClearField("steps")
    if is_moved:
        system.horizon.start_is_assumed |= not system.horizon.start_time
        system.horizon.start_time = _later_start(system, v1.WeatherYear(), total, first)
    system.horizon.steps = steps
    _cut_profiles(system, first, steps)
    keep_scale(system, whole_mw)
    for index in reversed(range(len(system.maintenance))):
        window = system.maintenance[index]
        start_hours = window.offset_hours - first * step_hours
        end_hours = min(start_hours + window.duration_hours, steps * step_hours)
        if end_hours > max(0, start_hours):
            window.offset_hours = max(0, start_hours)
            window.duration_hours = end_hours - max(0, start_hours)
        elif window.duration_hours > 0:  # a bad window stays, for the service to refuse
            del system.maintenance[index]
    return first


def _keep_end_levels(system: v1.System, end: int, total: int) -> None:
    """Each becomes the least level, after `end` steps, from which it can be reached in every weather year."""
    profiles = {(each.name, each.weather_year): each for each in system.profiles}
    step_hours = step_minutes(system) / 60
    stores: list[v1.Store | v1.Reservoir] = [*system.storage, *system.reservoirs]
    # A bad one stays, for the service to refuse.
    stores = [each for each in stores if 0 < each.final_fraction <= 1 and 0 < each.energy_mwh < np.inf]
    if not stores:
        return
    stores.sort(key=lambda each: each.name)
    load_scale = system.peak_load_mw / (unscaled_peak_mw(system) or 1) if system.peak_load_mw else 1.0
    needs_mwh = []
    for year in system.weather_years or [v1.WeatherYear()]:
        factors = cache(partial(_factors, system, profiles, year, total))
        series = partial(_series, factors, range(end, min(year.steps or total, total)))
        surplus_mw = _surplus_mw(system, series, load_scale)
        needs_mwh.append([_needed_mwh(each, series, surplus_mw, step_hours) for each in stores])
    for store, need_mwh in zip(stores, np.max(needs_mwh, axis=0).tolist(), strict=True):
        store.final_fraction = min(1.0, need_mwh / store.energy_mwh)


def _series(factors: Callable[[str], Floats], steps: range, value: float, profile: str) -> Floats:
    values = value * factors(profile)
    return values[steps.start : steps.stop] if values.size > 1 else values.repeat(len(steps))


def _surplus_mw(system: v1.System, series: _Series, load_scale: float) -> Floats:
    """On a copper plate, with nothing out."""
    surplus_mw = series(0.0, "")
    for each in system.generators:
        surplus_mw += series(rated_mw(each), each.profile) * series(1.0, each.capacity_profile)
    for bus in system.buses:
        load_mw = series(bus.load_mw, bus.profile)
        surplus_mw -= np.where(load_mw > 0, load_scale * load_mw, load_mw)
    return surplus_mw.clip(0)


def _needed_mwh(
    store: v1.Store | v1.Reservoir, series: _Series, surplus_mw: Floats, step_hours: float
) -> float:
    """Before some steps, to end them at its end level. What it charges is taken from the surplus."""
    gains_mw = series(0.0, "")
    if isinstance(store, v1.Reservoir):
        spare_mw = series(store.inflow_mw, store.inflow_profile)
        spare_mw = spare_mw - series(store.min_release_mw, store.min_release_profile)
        fill_mw = (
            series(store.max_fill_mw, store.max_fill_profile) if store.HasField("max_fill_mw") else np.inf
        )
        filling_mw = np.minimum(spare_mw.clip(0), fill_mw)
        charge_mw = np.minimum(
            series(store.charge_power_mw, store.charge_power_profile), fill_mw - filling_mw
        )
        gains_mw = spare_mw.clip(max=0) + filling_mw * (store.inflow_efficiency or 1)
    elif store.HasField("charge_power_mw"):
        charge_mw = series(store.charge_power_mw, store.charge_power_profile)
    else:
        charge_mw = series(store.power_mw, store.charge_power_profile or store.power_profile)
    mwh_per_mw = (store.charge_efficiency or 1) * step_hours
    kept_fraction = max(min(1.0, max(0.0, 1 - store.standing_loss_per_hour)) ** step_hours, 1e-300)
    tops_mwh = series(store.energy_mwh, store.energy_profile)
    needed_mwh = store.final_fraction * store.energy_mwh
    for step in reversed(range(surplus_mw.size)):
        needed_mwh = max(0.0, min(tops_mwh[step], needed_mwh) - gains_mw[step] * step_hours)
        taken_mw = min(charge_mw[step], surplus_mw[step], needed_mwh / mwh_per_mw)
        surplus_mw[step] -= taken_mw
        needed_mwh = max(0.0, needed_mwh - taken_mw * mwh_per_mw) / kept_fraction
    return float(needed_mwh)


def _cut_profiles(system: v1.System, first: int, steps: int) -> None:
    for profile in system.profiles:
        if not is_monthly(profile):
            del profile.values[first + steps :], profile.values[:first]


def keep_weather_year(system: v1.System, name: str) -> list[int]:
    """The loads keep their scale here too. Gives the places that the remaining profiles had."""
    if name not in (years := {each.name: each for each in system.weather_years}):
        raise InputError(f'the case has no weather year "{name}"; it has {some(list(years)) or "none"}.')
    whole_mw = unscaled_peak_mw(system) if system.peak_load_mw else 0
    year = years[name]
    own = {each.name for each in system.profiles if each.weather_year == name}
    kept = {at for at, each in enumerate(system.profiles) if each.weather_year == name * (each.name in own)}
    for index in reversed(range(len(system.profiles))):
        system.profiles[index].weather_year = ""
        if index not in kept:
            del system.profiles[index]
    for field, value in year.ListFields():
        if field.name in system.horizon.DESCRIPTOR.fields_by_name:
            setattr(system.horizon, field.name, value)
    if year.steps:
        _cut_profiles(system, 0, year.steps)
    del system.weather_years[:]
    keep_scale(system, whole_mw)
    return sorted(kept)


def keep_scale(system: v1.System, whole_mw: float) -> None:
    if whole_mw:
        system.peak_load_mw *= unscaled_peak_mw(system) / whole_mw
        if not system.peak_load_mw:
            system.ClearField("peak_load_mw")
