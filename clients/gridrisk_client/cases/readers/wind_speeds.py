"""Reads measured wind speeds."""

import math
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from gridrisk.arrays import Floats
from gridrisk_client.cases.readers.metered import by_period, note_gaps, read_measured, read_output
from gridrisk_client.cases.readers.steps import TIME_COLUMNS, Steps, read_steps
from gridrisk_client.cases.resampling import old_steps
from gridrisk_client.errors import InputError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.files.report import Report
from gridrisk_client.files.table import Table
from gridrisk_client.files.table_files import read_table
from gridrisk_client.files.times import parse_iso

_MOST_SPEED = 400  # above any wind, in km/h too
# A straight line over more would pass for a calm period in the fit.
_LONGEST_GAP_HOURS = 24


@dataclass(frozen=True)
class MeasuredWind:
    """By hour."""

    speeds: list[float]
    output_fractions: list[float]
    start_time: str
    notes: list[str]


def read_measured_wind(path: Path, conventions: Conventions) -> MeasuredWind:
    """Rows of an hour or less: `hour` or `timestamp`, `speed`, and optionally `output_fraction`."""
    table = read_table(path, Report(conventions), (*TIME_COLUMNS, "speed"))
    table.allow(("hour", "timestamp", "speed", "output_fraction"))
    table.require(["speed"])
    steps = read_steps(table, None, is_history=True)
    columns = {}
    if (column := table.find("speed")) is not None:
        columns[column] = speeds = read_measured(table, column, _MOST_SPEED)
        for row in np.flatnonzero((speeds < 0) | (speeds > _MOST_SPEED))[:1]:
            text = f"is {speeds[row]:g}; it must be from 0 to {_MOST_SPEED}, or empty if it is not known"
            table.report.problems.append(f"{table.place(row, column)} {text}.")
    if (column := table.find("output_fraction")) is not None:
        columns[column] = read_output(table, column, 1.0, "", may_be_missing=True)
    table.report.check()
    if (minutes := steps.horizon.step_minutes) > 60:
        raise InputError(
            f"{table.name}: its rows are {minutes:g} minutes apart; speeds must be hourly or finer."
        )
    note_gaps(
        table, steps, list(columns), "An hour without a value takes one on a line between its neighbours."
    )
    start = parse_iso(steps.horizon.start_time)
    early = math.floor(start.minute / minutes) if start and minutes < 60 else 0
    if minutes < 60:
        table.note(f"its rows are {minutes:g} minutes apart, so each hour takes their mean.")
    hourly = [_hourly(table, steps, column, values, early) for column, values in columns.items()]
    start_time = (start - timedelta(minutes=early * minutes)).isoformat() if start else ""
    return MeasuredWind(hourly[0], hourly[1] if hourly[1:] else [], start_time, table.report.notes)


def _hourly(table: Table, steps: Steps, column: int, values: Floats, early: int) -> list[float]:
    """The means of hours that start `early` periods before the first row."""
    minutes = steps.horizon.step_minutes
    hours = math.ceil((early + steps.horizon.steps) * minutes / 60 - 1e-6)
    padded = np.pad(by_period(steps, values), (early, math.ceil(60 / minutes)), constant_values=np.nan)
    parts = padded[old_steps(minutes, 60, hours)]
    known = np.flatnonzero(~np.isnan(parts).all(axis=1))
    edges = np.concatenate([[-1], known, [hours]])
    if (gap := np.diff(edges).max() - 1) > _LONGEST_GAP_HOURS or not known.size:
        first_period = (edges[np.diff(edges).argmax()] + 1) * 60 / minutes - early
        row = min(int(np.searchsorted(steps.places, first_period)), len(table) - 1)
        text = (
            f"has no value, or only a mark for none, for {gap} h from about here; at "
            f"most {_LONGEST_GAP_HOURS} can be filled in"
        )
        raise InputError(f"{table.place(row, column)} {text}. Give the part before the gap, or after it.")
    return list(np.interp(np.arange(hours), known, np.nanmean(parts[known], axis=1)).tolist())
