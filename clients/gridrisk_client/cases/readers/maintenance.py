"""Reads a case's table of planned outages, whose `start` is an hour counted from 1, or a time."""

from dataclasses import replace
from datetime import datetime

from gridrisk import v1
from gridrisk_client.cases.clock import leap_days
from gridrisk_client.files.numerals import readings
from gridrisk_client.files.table import Row, Table
from gridrisk_client.files.times import parse_iso, read_times


def read_maintenance(
    table: Table, system: v1.System, origins: dict[str, str], *, clocks_change: bool
) -> None:
    key = "generator" if table.find("branch") is None else "branch"
    if not table.require((key, "start", "hours")):
        return
    rows = [row if row.text(key) else replace(row, key="generator") for row in table.rows(key)]
    origin = parse_iso(system.horizon.start_time)
    # If the profiles' own times could not be read, that has been said.
    is_origin_lost = origin is None and any("timestamp" in each.lower() for each in table.report.problems)
    dated = {at for at, row in enumerate(rows) if row.text("start") and not readings(row.text("start"))}
    times = read_times(table, table.find("start") or 0, [[at] for at in dated], is_series=False) or {}
    for at, row in enumerate(rows):
        if key == "branch" and bool(row.text("generator")) == bool(row.text("branch")):
            row.problem("it must name either a generator or a branch.")
        offset_hours = 0.0
        if at not in dated:
            offset_hours = _from_hour(row)
        elif at in times and not is_origin_lost:
            offset_hours = _from_time(row, times[at], origin, clocks_change)
            if origin and system.horizon.skips_leap_days:
                offset_hours -= 24 * leap_days(origin, times[at])
        origins[f"maintenance[{len(system.maintenance)}]"] = row.origin
        system.maintenance.add(
            generator=row.text("generator"),
            branch=row.text("branch"),
            offset_hours=offset_hours,
            duration_hours=row.number("hours"),
            units=row.count("units") if row.has("units") else None,
        )


def _from_hour(row: Row) -> float:
    if (hour := row.number("start")) < 1 and (text := row.text("start")):
        row.problem(f'start is "{text}"; it must be an hour counted from 1, or a time like 2020-01-31 13:00.')
    return hour - 1


def _from_time(row: Row, time: datetime, origin: datetime | None, clocks_change: bool) -> float:
    text = row.text("start")
    if origin is None:
        row.problem("start is a time, but the profiles have no timestamp column to place it by.")
    elif time.tzinfo and not origin.tzinfo:
        row.problem(f"start is {text}, with an offset, but the profiles have none. Give --time-zone.")
    elif clocks_change and not time.tzinfo:
        row.problem(f"start is {text}, with no offset, but the profiles' clocks change. Give --time-zone.")
    elif (time := time.replace(tzinfo=time.tzinfo or origin.tzinfo)) < origin:
        row.problem(f"start is {text}, before the horizon starts at {origin.isoformat()}.")
    else:
        return (time - origin).total_seconds() / 3600
    return 0.0
