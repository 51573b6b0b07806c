"""Matches the rows of a table to the steps of a case, by their times."""

import math
from datetime import datetime, timedelta

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.clock import in_zone, leap_days
from gridrisk_client.cases.readers.steps import Steps
from gridrisk_client.cases.resampling import old_steps
from gridrisk_client.cases.window import given_start, given_steps, step_minutes
from gridrisk_client.errors import InputError
from gridrisk_client.files.table import Table
from gridrisk_client.files.times import parse_iso

_SLACK_MINUTES = 1e-3


def rows_by_step(steps: Steps, case: Case, table: Table) -> Ints:
    """By step of the case and equal part of it: the row that holds then.

    A case without steps of its own is given as many as the table covers.
    """
    system = case.system
    own = steps.horizon
    if not given_steps(system):
        _take_horizon(system, own, table)
    count = given_steps(system)
    minutes = step_minutes(system)
    # One row cannot show how long it lasts.
    own_minutes = own.step_minutes if own.steps > 1 or count > 1 else minutes
    spare_minutes = own.steps * own_minutes - count * minutes
    offset_minutes = _offset_minutes(own, system, table)
    if offset_minutes is None:
        before_minutes, after_minutes = (60 * hours for hours in case.hours_cut)
        if abs(spare_minutes) < _SLACK_MINUTES:
            offset_minutes = 0.0
        elif abs(spare_minutes - before_minutes - after_minutes) < _SLACK_MINUTES:
            offset_minutes = before_minutes
        else:
            sizes = f"{own.steps} steps of {own_minutes:g} minutes, but the case has {count} of {minutes:g}"
            hint = " With timestamps in both, it would be cut to fit." * (spare_minutes > 0)
            raise InputError(f"{table.name}: it has {sizes}.{hint}")
    elif not -_SLACK_MINUTES < offset_minutes < spare_minutes + _SLACK_MINUTES:
        raise _not_covered(own, system, table, offset_minutes)
    if own_minutes != minutes:
        how = (
            "holds through the steps within it" if own_minutes > minutes else "counts towards its step's mean"
        )
        table.note(f"each row is of {own_minutes:g} minutes, and {how}.")
    return old_steps(own_minutes, minutes, count, offset_minutes)


def _take_horizon(system: v1.System, own: v1.Horizon, table: Table) -> None:
    horizon = system.horizon
    if not (horizon.HasField("step_minutes") or horizon.start_time):
        horizon.MergeFrom(own)
        return
    rest_minutes = own.steps * own.step_minutes - (_offset_minutes(own, system, table) or 0.0)
    horizon.steps = max(1, math.floor(rest_minutes / step_minutes(system) + _SLACK_MINUTES))
    horizon.start_time = horizon.start_time or own.start_time


def _starts(own: v1.Horizon, system: v1.System, table: Table) -> tuple[datetime | None, datetime | None]:
    start = given_start(system)
    return parse_iso(own.start_time), start and in_zone(start, table.report.conventions.time_zone)


def _offset_minutes(own: v1.Horizon, system: v1.System, table: Table) -> float | None:
    """From the table's start to the case's, if both have dates."""
    own_start, start = _starts(own, system, table)
    if not (own_start and start):
        return None
    if bool(own_start.tzinfo) != bool(start.tzinfo):
        text = f"it starts at {own_start}, but the case at {start}. Only one has an offset; give --time-zone"
        raise InputError(f"{table.name}: {text}.")
    skipped = own.skips_leap_days * leap_days(own_start, start)
    return (start - own_start - timedelta(days=skipped)) / timedelta(minutes=1)


def _not_covered(own: v1.Horizon, system: v1.System, table: Table, offset_minutes: float) -> InputError:
    own_start, start = _starts(own, system, table)
    if offset_minutes < 0:
        is_late = abs(offset_minutes + own.step_minutes) < _SLACK_MINUTES
        hint = " If each stamp marks its step's end, give --stamps end." * is_late
        return InputError(f"{table.name}: it starts at {own_start}, but the case at {start}.{hint}")
    hours = max(0.0, own.steps * own.step_minutes - offset_minutes) / 60
    needed = given_steps(system) * step_minutes(system) / 60
    hint = " Give fewer --steps." if hours else f" It starts at {own_start}."
    return InputError(
        f"{table.name}: it covers {hours:g} h from {start}, but the case goes on for {needed:g}.{hint}"
    )
