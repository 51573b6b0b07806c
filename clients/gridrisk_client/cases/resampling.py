"""Moves series from one length of step to another."""

import math

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk.packing import add_values
from gridrisk_client.cases.window import given_steps, is_monthly, keep_scale, step_minutes, unscaled_peak_mw
from gridrisk_client.errors import InputError

_MOST_PARTS = 20_000_000  # in all the new steps together


def old_steps(old_minutes: float, minutes: float, steps: int, offset_minutes: float = 0) -> Ints:
    """By new step and equal part of it: the old step that the part lies in.

    The new steps start `offset_minutes` after the old. A mean over the parts is one over time.
    """
    old, new, offset = (
        max(least, round(60 * each)) for least, each in ((1, old_minutes), (1, minutes), (0, offset_minutes))
    )
    part = math.gcd(old, new, offset)
    if steps * new // part > _MOST_PARTS:
        raise InputError(f"steps of {old_minutes:g} minutes are too hard to fit to {steps} of {minutes:g}.")
    return np.arange(offset, offset + steps * new, part).reshape(steps, -1) // old


def resample(system: v1.System, minutes: float) -> list[str]:
    """Gives notes on what that changes."""
    if not 1 <= minutes <= 1440 or abs(60 * minutes - round(60 * minutes)) > 1e-9:
        raise InputError(f"--step-minutes is {minutes:g}; it must be from 1 to 1440, in whole seconds.")
    old_minutes = step_minutes(system)
    total = given_steps(system)

    def count(steps: int) -> int:
        return math.floor(steps * max(1, round(60 * old_minutes)) / round(60 * minutes))

    if total and not count(total):
        raise InputError(
            f"--step-minutes is {minutes:g}, but the case lasts {total * old_minutes:g} minutes."
        )
    whole_mw = unscaled_peak_mw(system) if total and system.peak_load_mw else 0
    parts = old_steps(old_minutes, minutes, max(1, count(total)))
    for profile in system.profiles:
        if not is_monthly(profile):
            values = np.array(profile.values)
            profile.ClearField("values")
            add_values(profile, values[parts[: count(values.size)]].mean(axis=1))
    for model in system.renewable_models:
        for series in (each for scenario in model.scenarios.scenarios for each in scenario.series):
            values = np.array(series.output_fractions)
            series.output_fractions[:] = values[parts[: count(values.size)]].mean(axis=1).tolist()
    owners: list[v1.Horizon | v1.WeatherYear] = [system.horizon, *system.weather_years]
    for owner in owners:
        if owner.steps:
            owner.steps = count(owner.steps)
    system.horizon.step_minutes = minutes
    keep_scale(system, whole_mw)
    notes = []
    if system.profiles and minutes > old_minutes:
        notes.append(
            f"each step of {minutes:g} minutes takes the mean of the case's own, which hides peaks within it."
        )
    elif system.profiles and any(each.HasField("ramp_mw_per_hour") for each in system.generators):
        notes.append(
            f"the case's values hold for {old_minutes:g} minutes and then change in one step of {minutes:g}, "
            "which asks more of ramps than a smooth change would."
        )
    if (left := total * old_minutes - count(total) * minutes) > 1e-6:
        notes.append(f"the case's last {left:g} minutes make no whole step, and are left out.")
    return notes
