"""Names a result's steps: by their times if the case has dates, and else by their hours."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints, Times
from gridrisk.calendars import default_start, step_times, time_name
from gridrisk_client.views.text import hour


def has_dates(horizon: v1.HorizonSummary) -> bool:
    return bool(horizon.start_time) and not horizon.start_is_assumed


def times_of(horizon: v1.HorizonSummary, steps: Ints, parts: float = 1) -> Times:
    """When some steps start, or some equal parts of steps."""
    start = datetime.fromisoformat(horizon.start_time) if horizon.start_time else default_start(horizon.hours)
    return step_times(start, steps, horizon.step_minutes / parts, skips_leap_days=horizon.skips_leap_days)


def _time(step: int, horizon: v1.HorizonSummary) -> np.datetime64:
    return np.datetime64(times_of(horizon, np.array([step]))[0], "s")


def _zone(horizon: v1.HorizonSummary) -> str | None:
    return datetime.fromisoformat(horizon.start_time).tzname() if has_dates(horizon) else None


def start_of(step: int, horizon: v1.HorizonSummary) -> datetime:
    """For a horizon that has dates."""
    time = datetime.fromisoformat(str(_time(step, horizon)))
    return time.replace(tzinfo=datetime.fromisoformat(horizon.start_time).tzinfo)


def when(step: int, horizon: v1.HorizonSummary) -> str:
    """Such as "15 July, 05:30", or "1.5"."""
    return time_name(_time(step, horizon)) if has_dates(horizon) else hour(step, horizon)


def in_full(step: int, horizon: v1.HorizonSummary) -> str:
    """As `when`, for a sentence, which has no heading to give the offset."""
    zone = _zone(horizon)
    return when(step, horizon) + f" {zone}" * bool(zone)


def listed_times(steps: Sequence[int], horizon: v1.HorizonSummary, most: int) -> str:
    """The first few. A day is named once: "15 July, 05:00, 06:00"."""
    names = [when(step, horizon) for step in steps[:most]]
    days = [name.rpartition(" ")[0] for name in names]
    brief = [name.removeprefix(f"{day} ") for name, day in zip(names, ["", *days], strict=False)]
    return ", ".join(brief) + f" and {len(steps) - most} more" * (len(steps) > most)


def first_date(horizon: v1.HorizonSummary) -> str:
    """Such as "From 15 July 2020, 00:00", or nothing if it has no dates."""
    if not has_dates(horizon):
        return ""
    start = start_of(0, horizon)
    return f"From {start.day} {start:%B %Y, %H:%M} {_zone(horizon) or ''}".rstrip()


def heading(horizon: v1.HorizonSummary) -> str:
    """Of a column of `when`."""
    if not has_dates(horizon):
        return "Hour"
    zone = _zone(horizon)
    return f"Time, {zone}" if zone else "Time"


def name_times(axes: Any, horizon: v1.HorizonSummary) -> None:
    """On a picture's axis of hours, counted from 1."""
    axes.set_xlabel(heading(horizon))
    if not has_dates(horizon):
        return
    start = datetime.fromisoformat(horizon.start_time)
    first_clock_hours = start.hour + start.minute / 60
    low, high = axes.get_xlim()
    spacings = (1 / 12, 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720)
    spacing = next((each for each in spacings if (high - low) / each <= 7), (high - low) / 7)
    # Ticks fall on round times of the clock.
    counts = np.arange(
        np.ceil((low - 1 + first_clock_hours) / spacing), (high - 1 + first_clock_hours) / spacing
    )
    ticks = counts * spacing - first_clock_hours + 1
    minutes = np.rint((ticks - 1) * 60).astype(np.int64)
    names = map(time_name, times_of(horizon, minutes, horizon.step_minutes))
    axes.set_xticks(ticks, ["\n".join(name.split(", ")[::-1]) for name in names])
