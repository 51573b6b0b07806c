"""Farms' past output and forecasts, and how much of that is known at the present."""

import math
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.calendars import time_name
from gridrisk.model.horizon import HOURS_PER_YEAR, Horizon
from gridrisk.model.problems import Place, doubtful, listed
from gridrisk.model.profiles import Profile

# With less, the regression has not seen its own errors often enough to set margins.
LEAST_PERIODS = 400
LEAST_DAYS = 10
_LEAST_PART_KEPT = 0.1  # of a history that a cut would make too short to learn from
_HOURS_THAT_THE_PRESENT_COUNTS = 168  # in a longer horizon it changes little


def ages_of(series: Floats) -> Ints:
    """By row: the values at its end that are not known; 0 if none is."""
    return np.asarray((~np.isnan(series[:, ::-1])).argmax(axis=1), np.int64)


@dataclass(frozen=True)
class History:
    """Fractions of capacity by profile and period, with NaN for what is not known."""

    actuals: Floats
    forecasts: Floats
    period_hours: float
    start: datetime | None

    @property
    def periods(self) -> int:
        return int(self.actuals.shape[1])

    @property
    def complete(self) -> Ints:
        """The periods in which every output is known."""
        return np.flatnonzero(~np.isnan(self.actuals).any(axis=0))

    @property
    def ages(self) -> Ints:
        """By profile: the periods after its last known output."""
        return ages_of(self.actuals)

    @property
    def known_days(self) -> float:
        return self.complete.size * self.period_hours / 24

    @property
    def can_be_learned(self) -> bool:
        return self.complete.size >= self.least_periods

    @property
    def least_periods(self) -> float:
        return max(LEAST_PERIODS, LEAST_DAYS * 24 / self.period_hours)

    def resized(self, periods: int) -> "History":
        """A copy that is cut, or that goes on with periods of which nothing is known."""
        added = ((0, 0), (0, max(0, periods - self.periods)))
        actuals, forecasts = (
            np.pad(each[:, :periods], added, constant_values=np.nan)
            for each in (self.actuals, self.forecasts)
        )
        return replace(self, actuals=actuals, forecasts=forecasts)


def _hours_to_present(history: History, horizon: Horizon) -> float | None:
    """From the history's start, if both have dates."""
    if not (history.start and (start := horizon.given_start)):
        return None
    on_one_clock = start.replace(tzinfo=None) - history.start.replace(tzinfo=None)
    return on_one_clock / timedelta(hours=1) - horizon.first_lead_hours


def known_at_present(
    place: Place, whole: History, farms: list[str], horizon: Horizon, measured: Floats
) -> tuple[History, float]:
    """Up to the last period with any output, and the hours since that one started.

    `measured` is each profile's output now, or NaN.
    """
    present, hours_into = _present_period(place, whole, horizon)
    if later := np.count_nonzero(whole.complete > present):
        hours = later * whole.period_hours
        place.warn("start_time", f"its history is cut at the present, which leaves out the last {hours:g} h.")
    known = whole.resized(min(present + 1, whole.periods))
    if not np.isnan(measured).all():
        # Whole years are skipped, as they change neither the hour nor the season.
        year = round(HOURS_PER_YEAR / whole.period_hours)
        present -= max(0, present - whole.periods) // year * year
        known = whole.resized(present + 1)
        known.actuals[:, -1] = np.where(np.isnan(measured), known.actuals[:, -1], measured)
    lasts = known.periods - 1 - known.ages
    if lasts.min() < present:
        stale = [name for name, last in zip(farms, lasts, strict=True) if last < present]
        whose = f"the history of {listed(stale)}" if lasts.min() < lasts.max() else "the history"
        _warn_of_age(place, whose, known, present - int(lasts.min()), horizon)
    last = int(lasts.max())
    return known.resized(last + 1), hours_into + (present - last) * whole.period_hours


def _present_period(place: Place, whole: History, horizon: Horizon) -> tuple[int, float]:
    """The period in which the present falls, and the hours that it is into that."""
    at_the_end = whole.periods - 1, horizon.hours_into(whole.period_hours)
    if (hours := _hours_to_present(whole, horizon)) is None:
        return at_the_end
    if len({bool(each and each.tzinfo) for each in (whole.start, horizon.start)}) > 1:
        text = "only one of its history and the horizon has a time zone, so both are taken to be on one clock"
        caveat = doubtful("the history and the case may be on different clocks")
        place.warn("start_time", f"{text}. Give each `start_time` its offset.", caveat)
    period = math.floor(hours / whole.period_hours + 1e-6)
    kept = np.count_nonzero(whole.complete <= period)
    if kept >= max(2, min(whole.least_periods, _LEAST_PART_KEPT * whole.complete.size)):
        return period, hours - period * whole.period_hours
    how = "is nearly all" if kept else "starts"
    text = f"its history {how} after the present, so its last period is taken as the present."
    caveat = doubtful("the latest output is taken from a later date")
    place.warn("start_time", text, caveat if horizon.hours <= _HOURS_THAT_THE_PRESENT_COUNTS else None)
    return at_the_end


def _warn_of_age(place: Place, whose: str, known: History, periods: int, horizon: Horizon) -> None:
    age_hours = periods * known.period_hours
    start = ""
    if known.start:
        seconds = round((known.periods - 1 - known.ages.max()) * known.period_hours * 3600)
        start = f" at {time_name(np.datetime64(known.start.replace(tzinfo=None), 's') + seconds)},"
    text = f"the last period of {whose} starts{start} {age_hours:.5g} h before the one that is under way"
    lead_hours = age_hours + horizon.first_lead_hours
    caveat = doubtful(f"{whose} is {age_hours:.5g} h old, so the first step has a lead of {lead_hours:.5g} h")
    # The period that is under way is seldom metered yet.
    place.warn("histories", f"{text}, so each lead is that much longer.", caveat if periods > 1 else None)


def with_supposed_present(
    known: History, errors: Floats, forecasts: tuple[Profile | None, ...], horizon: Horizon
) -> History:
    """The present follows the history after a gap, at its own hour and season if those are known."""
    last = known.periods - 1
    gap_hours = 24.0
    if (hours := _hours_to_present(known, horizon)) is not None:
        gap_hours += (hours - last * known.period_hours - gap_hours) % HOURS_PER_YEAR
    longer = known.resized(known.periods + math.floor(gap_hours / known.period_hours + 1e-6))
    first = np.array([each.values[0, 0] if each else np.nan for each in forecasts])
    errors = np.where(np.isnan(errors), known.actuals[:, last] - known.forecasts[:, last], errors)
    longer.forecasts[:, -1] = first
    outputs = (first + errors).clip(0)
    longer.actuals[:, -1] = np.where(np.isnan(outputs), known.actuals[:, last], outputs)
    return longer
