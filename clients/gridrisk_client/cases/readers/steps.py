"""Reads the frame of a table with a row for each step: its times, and its weather years or scenarios."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.calendars import LEAP_YEAR_HOURS, months_of, step_times
from gridrisk_client.cases.window import given_steps, step_minutes
from gridrisk_client.files.numerals import readings
from gridrisk_client.files.stamps import Stamps, may_be_an_end, read_stamps
from gridrisk_client.files.table import Table
from gridrisk_client.files.times import parse_iso

# Lets "1.083" stand for five minutes past the first hour.
_SLACK_SECONDS = 3.6
_MOST_BREAKS_TOLD = 10
_MOST_GAP_STEPS = 1000  # beyond as many as a history has rows
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments")
_DAY_SECONDS = 86400

TIME_COLUMNS = ("hour", "timestamp")


@dataclass(frozen=True)
class Steps:
    horizon: v1.Horizon
    groups: dict[str, Ints]  # the rows of each weather year or scenario; one called "" if there are none
    columns: dict[str, int]  # the positions of the others, by header
    clocks_change: bool = False
    # The weather years' own calendars, unless they are all alike.
    calendars: list[v1.WeatherYear] = field(default_factory=list)
    # In a history, which may have gaps: each row's step, from 0.
    places: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


def read_steps(
    table: Table, group_column: str | None, known: v1.System | None = None, *, is_history: bool = False
) -> Steps:
    """What is known of the system may settle what the table leaves in doubt."""
    timestamp = table.find("timestamp")
    known = known or v1.System()
    column = table.find("hour") if timestamp is None else timestamp
    problems = table.report.problems
    if column is None or not len(table):
        needed = "a column called hour or timestamp" if len(table) else "at least one row"
        table.problem(f"it needs {needed}.")
        return Steps(v1.Horizon(), {}, {})
    columns = other_columns(table, "hour", "timestamp", group_column or "hour")
    problems_before = len(problems)
    groups = rows_by_group(table, group_column)
    horizon = v1.Horizon(steps=max(rows.size for rows in groups.values()))
    stamps = None if timestamp is None else read_stamps(table, timestamp, groups.values())
    seconds = stamps.seconds if stamps else (table.numbers(column) - 1) * 3600 if timestamp is None else None
    if seconds is None or len(problems) > problems_before:
        horizon.start_time = stamps.at(0).isoformat() if stamps else ""
        return Steps(horizon, groups, columns)
    step = timedelta(
        seconds=_usual_step(np.concatenate([np.diff(seconds[rows]) for rows in groups.values()]))
    )
    horizon.step_minutes = step.total_seconds() / 60
    # A longer table may start where a window of it does, whichever end its stamps mark.
    known_minutes = given_steps(known) * step_minutes(known)
    is_as_long = known_minutes in (0, horizon.steps * horizon.step_minutes)
    known_start = parse_iso(known.horizon.start_time) if is_as_long else None
    is_end = stamps and _mark_ends(table, stamps, step, known_start)
    if is_history:
        places = _places(table, column, seconds, step.total_seconds())
        if stamps:
            horizon.start_time = _span(stamps, groups[""], step, is_end=bool(is_end))[0].start.isoformat()
        horizon.steps = int(places[-1]) + 1
        return Steps(horizon, groups, columns, places=places)
    spans: dict[str, _Span] = {}
    for name, rows in groups.items():
        span, own = _span(stamps, rows, step, is_end=bool(is_end)) if stamps else (None, seconds[rows])
        _check_steps(table, column, rows, own, step.total_seconds())
        spans |= {name: span} if span else {}
    if first := next(iter(spans.values()), None):
        horizon.start_time = first.start.isoformat()
        horizon.skips_leap_days = first.skips_leap_days
    for name, span in spans.items():
        if first and span.start.timetuple()[1:5] != first.start.timetuple()[1:5]:
            text = f"this series starts at {span.start}, but the first at {first.start}"
            row = table.row_numbers[groups[name][0]]
            problems.append(f"{table.name} row {row}: {text}; only the year may differ.")
    _check_lengths(table, group_column, groups, spans, step, known)
    calendars = _calendars(horizon, groups, spans) if len(problems) == problems_before else []
    return Steps(horizon, groups, columns, bool(stamps and stamps.clocks_change), calendars)


def _mark_ends(table: Table, stamps: Stamps, step: timedelta, known_start: datetime | None) -> bool:
    """Whether each stamp is that of its step's end."""
    first = stamps.at(0)
    given = table.report.conventions.stamps
    if first == known_start:
        if given == "end":
            table.note("it starts when the case does, so its stamps mark the steps' starts.")
        return False
    if given:
        return given == "end"
    if stamps.has_hour_24 and may_be_an_end(first, step):
        return True
    if stamps.has_hour_24 or may_be_an_end(first, step):
        table.note(
            f"each timestamp is taken to mark its step's start, from {first}. "
            "If they mark the ends, give --stamps end."
        )
    return False


@dataclass(frozen=True)
class _Span:
    start: datetime
    end: datetime
    skips_leap_days: bool


def _span(stamps: Stamps, rows: Ints, step: timedelta, *, is_end: bool) -> tuple[_Span, Floats]:
    """Also each row's seconds from the first, less the leap days if all of those are left out."""
    seconds = stamps.seconds[rows] - stamps.seconds[rows[0]]
    step_seconds = step.total_seconds()
    try:
        start, end = stamps.at(rows[0]) - step * is_end, stamps.at(rows[-1]) + step * (not is_end)
    except OverflowError:  # the year 1 or 9999
        return _Span(stamps.at(rows[0]), stamps.at(rows[-1]), skips_leap_days=False), seconds
    is_skip = np.abs(np.diff(seconds, prepend=0) - step_seconds - _DAY_SECONDS) <= _SLACK_SECONDS
    for at in np.flatnonzero(is_skip):
        noon = stamps.at(rows[at]) - step * is_end - timedelta(hours=12)
        is_skip[at] = (noon.month, noon.day) == (2, 29)
    skipped_seconds = _DAY_SECONDS * np.cumsum(is_skip)
    skipping, plain = (
        step_times(start, np.array([rows.size - 1]), step_seconds / 60, skips_leap_days=each)[0]
        for each in (True, False)
    )
    skips = bool(is_skip.any() and (skipping - plain).astype(int) == skipped_seconds[-1])
    return _Span(start, end, skips), seconds - skipped_seconds * skips


def _check_lengths(
    table: Table,
    group_column: str | None,
    groups: dict[str, Ints],
    spans: dict[str, _Span],
    step: timedelta,
    known: v1.System,
) -> None:
    """Weather years may differ by their leap days, or as their own table says."""
    lengths = {name: rows.size for name, rows in groups.items()}
    first = next(iter(groups.values())).size
    if group_column == "weather_year":
        declared = {each.name: each.steps for each in known.weather_years if each.steps}
        hours = {length * step.total_seconds() / 3600 for length in lengths.values()}
        ends = {each.end.timetuple()[1:5] for each in spans.values()}
        is_declared = all(size == declared.get(name, max(lengths.values())) for name, size in lengths.items())
        by_a_day = (max(lengths.values()) - min(lengths.values())) * step == timedelta(days=1)
        if is_declared or hours == {LEAP_YEAR_HOURS - 24, LEAP_YEAR_HOURS} or (len(ends) == 1 and by_a_day):
            return
    for name, length in lengths.items():
        if length != first:
            text = (
                f"{str(group_column).replace('_', ' ')} {name} has {length} rows, but the first has {first}"
            )
            but = ", but for a leap day" * (group_column == "weather_year")
            table.problem(f"{text}; all must be equally long{but}.")


def _calendars(horizon: v1.Horizon, groups: dict[str, Ints], spans: dict[str, _Span]) -> list[v1.WeatherYear]:
    years = []
    months = set[bytes]()
    for name, rows in groups.items():
        year = v1.WeatherYear(name=name, steps=rows.size if rows.size < horizon.steps else None)
        years.append(year)
        if span := spans.get(name):
            year.start_time = span.start.isoformat()
            skips = span.skips_leap_days
            if skips != horizon.skips_leap_days:
                year.skips_leap_days = skips
            times = step_times(span.start, np.arange(rows.size), horizon.step_minutes, skips_leap_days=skips)
            months.add(months_of(times).tobytes())
    return years if len(months) > 1 or any(each.steps for each in years) else []


def other_columns(table: Table, *known: str) -> dict[str, int]:
    taken = set(map(table.find, known))
    for position in map(table.find, _REMARKS):
        if position is not None and not any(map(readings, table.texts(position))):
            table.leave_out(position)
            taken.add(position)
    return {name: column for column, name in enumerate(table.headers) if name and column not in taken}


def rows_by_group(table: Table, group_column: str | None) -> dict[str, Ints]:
    column = table.find(group_column) if group_column else None
    if column is None:
        return {"": np.arange(len(table))}
    rows: dict[str, list[int]] = {}
    for index, name in enumerate(table.texts(column)):
        rows.setdefault(name, []).append(index)
    if "" in rows and len(rows) > 1:
        table.report.problems.append(
            f"{table.name} row {table.row_numbers[rows[''][0]]}: {group_column} is empty."
        )
    return {name: np.array(indices) for name, indices in rows.items()} or {"": np.zeros(0, np.int64)}


def _usual_step(gaps: Floats) -> float:
    """The commonest spacing, to the minute if it is that close to one. An hour if there is none."""
    gaps = gaps[gaps >= 0.5]
    if not gaps.size:
        return 3600.0
    minutes = np.maximum(1, np.rint(gaps / 60))
    is_whole = np.abs(gaps - 60 * minutes) <= 2 * _SLACK_SECONDS
    steps, counts = np.unique(np.where(is_whole, 60 * minutes, np.rint(gaps)), return_counts=True)
    return float(steps[counts.argmax()])


def _places(table: Table, column: int, seconds: Floats, step_seconds: float) -> Ints:
    """Each row's step, where whole steps may be missing."""
    rows = np.arange(seconds.size)
    gaps = (np.rint(np.diff(seconds, prepend=seconds[0]) / step_seconds).astype(np.int64) - 1).clip(0)
    _check_steps(table, column, rows, seconds - np.cumsum(gaps) * step_seconds, step_seconds)
    if gaps.sum() > _MOST_GAP_STEPS + rows.size:
        at = int(gaps.argmax())
        text = f"it comes after a gap of {gaps[at] * step_seconds / 3600:g} h, and most steps have no row"
        table.report.problems.append(f"{table.place(at, column)} is {table.texts(column)[at]}; {text}.")
        return rows
    return np.asarray(rows + np.cumsum(gaps))


def _check_steps(table: Table, column: int, rows: Ints, seconds: Floats, step_seconds: float) -> None:
    """Each gap or repeat is told once, and the rows after it are judged from there."""
    slack = min(_SLACK_SECONDS, step_seconds / 4)
    lateness = seconds - step_seconds * np.arange(rows.size)
    for _ in range(_MOST_BREAKS_TOLD):
        if not (wrong := np.flatnonzero(np.abs(lateness) > slack)).size:
            return
        at = wrong[0]
        late = lateness[at]
        fault = "a gap" if late > 0 else "a repeat or a step back"
        cause = f"with steps of {step_seconds / 60:g} minutes that is {fault}"
        if abs(late) == 3600 and column == table.find("timestamp") and not table.report.conventions.time_zone:
            cause += ". If the clocks changed, give --time-zone"
        table.report.problems.append(
            f"{table.place(rows[at], column)} is {table.texts(column)[rows[at]]}; "
            f"{cause if at else 'hours count from 1'}."
        )
        lateness[at:] -= late
