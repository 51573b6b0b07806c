"""Lays a PyPSA network's snapshots out as equal steps."""

from typing import Any

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.calendars import step_times
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.errors import InputError

_MOST_STEPS = 1_000_000


def chosen_period(network: Any, period: int | None, file: str) -> int | None:
    periods = [int(each) for each in network.periods]
    listed = ", ".join(map(str, periods)) or "none"
    if period is None and len(periods) > 1:
        raise InputError(
            f"{file}: it has the investment periods {listed}, and a case is one of them; "
            f"choose it with from_pypsa(network, period={periods[0]})."
        )
    if period is not None and period not in periods:
        raise InputError(f"{file}: it has no investment period {period}; it has {listed}.")
    return periods[0] if period is None and periods else period


def set_horizon(case: Assembly, network: Any, period: int | None) -> Ints:
    """Gives the position of each step's snapshot. As in PyPSA, a snapshot lasts for its `stores` weighting,
    whatever its label says."""
    table = network.snapshot_weightings
    positions = np.arange(len(table))
    if period is not None:
        positions = positions[table.index.get_level_values(0) == period]
    table = table.iloc[positions]
    hours = table["stores"].to_numpy(float)
    if not (np.isfinite(hours).all() and (hours >= 0).all() and hours.any()):
        raise InputError(f"{case.file}: snapshot weightings must be numbers of hours, and not all 0.")
    step_minutes = float(hours[0] * 60)
    repeats = np.ones(hours.size, np.int64)
    if not np.allclose(hours, hours[0], rtol=1e-6, atol=0):
        minutes = np.rint(hours * 60).astype(np.int64)
        step_minutes = float(max(1, np.gcd.reduce(minutes)))
        repeats = minutes // int(step_minutes)
        if not np.allclose(minutes, hours * 60, rtol=1e-5, atol=0) or repeats.sum() > _MOST_STEPS:
            raise InputError(
                f"{case.file}: its snapshot weightings, from {hours.min():g} to {hours.max():g} h, cannot be "
                "cut into equal steps; round them to whole hours."
            )
        case.note(f"its snapshots differ in length, so each is repeated in steps of {step_minutes:g} min.")
    if not np.allclose(table["objective"].to_numpy(float), hours):
        case.note(
            "its objective weightings are left out, so in indices and costs a snapshot counts only for the "
            "hours of its stores weighting."
        )
    horizon = case.system.horizon
    horizon.steps = int(repeats.sum())
    horizon.step_minutes = step_minutes
    times = table.index.get_level_values(-1)
    if times.dtype.kind == "M":
        if times.hasnans:
            raise InputError(f"{case.file}: snapshot {times.isna().argmax() + 1} has no time.")
        horizon.start_time = times[0].isoformat()
        gaps = (times[1:] - times[:-1]).total_seconds().to_numpy() / 3600
        if not np.allclose(gaps, hours[:-1]) and _skips_leap_days(times, hours):
            horizon.skips_leap_days = True
        elif (odd := np.flatnonzero(~np.isclose(gaps, hours[:-1]))).size:
            case.note(
                f"snapshot {times[odd[0]]} is {gaps[odd[0]]:g} h before the next, but weighted "
                f"{hours[odd[0]]:g} h. Steps follow the weightings, so later dates are shifted."
            )
    elif len(times) > 1:
        case.note("its snapshots are not times, so they are taken to start on 1 January.")
    return np.repeat(positions, repeats)


def _skips_leap_days(times: Any, hours: Floats) -> bool:
    minutes = np.rint(60 * (hours.cumsum() - hours)).astype(np.int64)
    expected = step_times(times[0].to_pydatetime(), minutes, 1, skips_leap_days=True)
    return (times[0].month, times[0].day) != (2, 29) and np.array_equal(expected, times.tz_localize(None))
