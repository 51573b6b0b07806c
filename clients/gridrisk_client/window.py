"""Cuts a system down to a part of its horizon."""

from datetime import datetime, timedelta

from gridrisk import v1
from gridrisk_client.errors import InputError


def given_steps(system: v1.System) -> int:
    """The length of the horizon, or 0 if nothing in the system sets it."""
    lengths = [len(each.values) for each in system.profiles if each.resolution != v1.PROFILE_RESOLUTION_MONTH]
    return system.horizon.steps or max(lengths, default=0)


def cut_window(system: v1.System, first_hour: float, steps: int | None) -> None:
    """Keep the steps from an hour, counted from 1; all the rest if no number is given."""
    step_hours, total = (system.horizon.step_minutes or 60) / 60, given_steps(system)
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
    system.horizon.steps = steps
    for profile in system.profiles:
        if profile.resolution != v1.PROFILE_RESOLUTION_MONTH:
            profile.values[:] = profile.values[first : first + steps]
    if first:
        # The service's own default calendar.
        usual = "2000-01-01" if total * step_hours == 8784 else "2001-01-01"
        try:
            start = datetime.fromisoformat(system.horizon.start_time or usual) + timedelta(
                hours=first * step_hours
            )
        except (ValueError, OverflowError):
            text = f'horizon.start_time is "{system.horizon.start_time}"'
            raise InputError(f"{text}; it must be a time such as 2020-01-31T13:00.") from None
        system.horizon.start_time = start.isoformat()
    for index in reversed(range(len(system.maintenance))):
        window = system.maintenance[index]
        start_hours = window.offset_hours - first * step_hours
        end_hours = min(start_hours + window.duration_hours, steps * step_hours)
        if end_hours > max(0, start_hours):
            window.offset_hours, window.duration_hours = max(0, start_hours), end_hours - max(0, start_hours)
        elif window.duration_hours > 0:  # a bad window stays, for the service to refuse
            del system.maintenance[index]
