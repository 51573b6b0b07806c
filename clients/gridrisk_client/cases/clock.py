"""Places the present in a system's calendar."""

import math
from calendar import isleap
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np

from gridrisk import v1
from gridrisk.calendars import LEAP_YEAR_HOURS, step_times
from gridrisk_client.cases.window import given_start, given_steps, step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.files.times import parse_iso

_HOUR = timedelta(hours=1)
_LONGEST_USUAL_LEAD = timedelta(days=7)


def read_now(text: str) -> datetime:
    try:
        now = datetime.fromisoformat(text)
    except ValueError:
        now = None
    if now is None or not datetime.min.year < now.year < datetime.max.year:
        raise InputError(f'--now is "{text}"; it must be a time such as 2020-01-31T10:00.')
    return now


def in_zone(time: datetime, zone: str | None) -> datetime:
    """A time without an offset takes the zone's. Offsets are fixed, so that differences are true ones."""
    if time.tzinfo or not zone:
        return time
    return time.replace(tzinfo=timezone(time.replace(tzinfo=ZoneInfo(zone)).utcoffset() or timedelta()))


def give_zone(system: v1.System, zone: str | None) -> None:
    """To a case whose own format has no offsets, and to its histories."""
    owners: list[v1.Horizon | v1.ForecastErrorChain] = [each.error_chain for each in system.renewable_models]
    for owner in [*owners, system.horizon] if zone and given_start(system) else ():
        if start := parse_iso(owner.start_time):
            owner.start_time = in_zone(start, zone).isoformat()


def put_on_one_clock(system: v1.System, now: datetime, zone: str | None) -> tuple[datetime, list[str]]:
    """The present on the system's clock, and a note if that had to be assumed."""
    give_zone(system, zone)
    offsets = {now.replace(tzinfo=ZoneInfo(zone), fold=at).utcoffset() for at in (0, 1)} if zone else ()
    if len(offsets) > 1 and not now.tzinfo:
        raise InputError(f"--now is {now:%Y-%m-%d %H:%M}, when the clocks change in {zone}; give its offset.")
    now = in_zone(now, zone)
    start = given_start(system)
    if start is None:
        return now, []
    if now.tzinfo and not start.tzinfo:
        raise InputError(f"--now is {now}, with an offset, but the case's times have none. Give --time-zone.")
    if now.tzinfo or not start.tzinfo:
        return (now.astimezone(start.tzinfo) if now.tzinfo else now), []
    note = f"--now has no offset, so it is taken to be in {start.tzname()}, as the case's first time is."
    return now.replace(tzinfo=start.tzinfo), [note]


def next_hour(system: v1.System, now: datetime) -> float:
    """The hour of the case, counted from 1, at which the first step after the present starts."""
    start = given_start(system)
    total = given_steps(system)
    minutes = step_minutes(system)
    assert start
    step = max(0, math.floor((now - start) / timedelta(minutes=minutes)) + 1)
    if total:
        times = step_times(start, np.arange(total), minutes, skips_leap_days=system.horizon.skips_leap_days)
        step = int(np.searchsorted(times, np.datetime64(now.replace(tzinfo=None)), side="right"))
        if step == total:
            last = np.datetime_as_string(times[-1], "m").replace("T", " ")
            raise InputError(f"--now is {now:%Y-%m-%d %H:%M}, but the case's last step starts at {last}.")
    return 1 + step * minutes / 60


def set_present(system: v1.System, now: datetime) -> list[str]:
    """A system without dates is taken to start at the next step on the clock. Gives notes."""
    notes = []
    if (start := given_start(system)) is None:
        step = timedelta(minutes=step_minutes(system))
        midnight = datetime.combine(now, datetime.min.time(), now.tzinfo)
        start = midnight + ((now - midnight) // step + 1) * step
        system.horizon.start_is_assumed = False
        if system.profiles:
            notes.append(
                f"the case has no dates, so its first step is taken to start at {start:%Y-%m-%d %H:%M}."
            )
    if start <= now:
        times = f"the first step starts at {start:%Y-%m-%d %H:%M}, which is not after --now"
        raise InputError(f"{times}, {now:%Y-%m-%d %H:%M}. Give a later --first-hour, or none.")
    system.horizon.first_lead_hours = (start - now) / _HOUR
    system.horizon.start_time = start.isoformat()
    if start - now > timedelta(hours=LEAP_YEAR_HOURS):
        raise InputError(
            f"--now is {now:%Y-%m-%d %H:%M}, over a year before the first step, {start:%Y-%m-%d %H:%M}."
        )
    if start - now > _LONGEST_USUAL_LEAD:
        notes.append(f"--now is {(start - now).days} days before the first step, {start:%Y-%m-%d %H:%M}.")
    return notes


def show_on_local_clock(system: v1.System, zone: str | None, now: datetime | None) -> None:
    """Results name times with the first step's offset: make that the zone's then, or else the present's."""
    give_zone(system, zone)
    start = given_start(system)
    # ARMA sites keep the case's clock, as their means are by its hours.
    if not (start and start.tzinfo) or any(each.HasField("arma") for each in system.renewable_models):
        return
    if zone:
        system.horizon.start_time = start.astimezone(ZoneInfo(zone)).isoformat()
    elif now and now.utcoffset():
        system.horizon.start_time = start.astimezone(now.tzinfo).isoformat()


def hours_from_present(system: v1.System, time: datetime) -> float | None:
    """None if the system has no dates, or only the time has an offset."""
    start = given_start(system)
    if start is None or (time.tzinfo and not start.tzinfo):
        return None
    return (time.replace(tzinfo=time.tzinfo or start.tzinfo) - start) / _HOUR + first_lead_hours(system)


def first_lead_hours(system: v1.System) -> float:
    return system.horizon.first_lead_hours if system.horizon.HasField("first_lead_hours") else 1.0


def leap_days(start: datetime, end: datetime) -> int:
    return sum(map(isleap, range(start.year + (start.month > 2), end.year + (end.month > 2))))
