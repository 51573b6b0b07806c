"""Time steps, and the days and months that they fall in."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints, Times
from gridrisk.calendars import LEAP_YEAR_HOURS, default_start, months_of, step_times, time_name
from gridrisk.model.limits import MAX_STEPS
from gridrisk.model.problems import Place, Range, shown

HOURS_PER_YEAR = 8760.0
_STEP_MINUTES = Range(1 / 60, LEAP_YEAR_HOURS * 60)


@dataclass(frozen=True)
class Horizon:
    """Equal, consecutive steps. A step belongs to the day and month in which it starts."""

    steps: int
    step_minutes: float
    start: datetime | None = None
    first_lead_hours: float = 1.0
    skips_leap_days: bool = False
    has_given_length: bool = True
    start_is_assumed: bool = False

    @property
    def given_start(self) -> datetime | None:
        return None if self.start_is_assumed else self.start

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def hours(self) -> float:
        return self.steps * self.step_minutes / 60

    @property
    def resolves_days(self) -> bool:
        """Whether every day has a step of its own."""
        return self.step_hours <= 24

    def lead_hours(self) -> Floats:
        """From the present to the start of each step."""
        return self.first_lead_hours + np.arange(self.steps) * self.step_hours

    def days(self) -> Ints:
        """The day of each step, from 0."""
        start = self.start or datetime.min
        first_second = start.hour * 3600 + start.minute * 60 + start.second
        seconds = first_second + np.arange(self.steps) * (self.step_minutes * 60)
        # The millisecond keeps rounding from putting a midnight step in the day before.
        return ((seconds + 1e-3) / 86400).astype(np.int64)

    def day_starts(self) -> Ints:
        """The first step of each day."""
        return np.flatnonzero(np.diff(self.days(), prepend=-1))

    def months(self) -> Ints:
        """The month of each step, with January as 0."""
        return months_of(self._times(np.arange(self.steps)))

    def hours_of_day(self) -> Ints:
        """The hour on the clock in which each step starts."""
        start = self._calendar_start()
        minutes = start.hour * 60 + start.minute + np.arange(self.steps) * self.step_minutes
        return np.asarray((minutes / 60 + 1e-6).astype(np.int64) % 24)

    def time_of(self, step: int) -> str:
        """The local time at which a step starts, in ISO 8601."""
        return str(self._times(np.array([step]))[0])

    def name_of(self, step: int) -> str:
        """For a message: "the step at 15 July, 05:30", or "step 3 (from 0)" if there are no dates."""
        if self.given_start:
            return f"the step at {time_name(self._times(np.array([step]))[0])}"
        return f"step {step} (from 0)"

    def _times(self, steps: Ints) -> Times:
        start = self._calendar_start()
        return step_times(start, steps, self.step_minutes, skips_leap_days=self.skips_leap_days)

    def present(self) -> np.datetime64:
        """The hour in which renewable models were last measured."""
        lead = np.timedelta64(round(self.first_lead_hours * 3600), "s")
        present: np.datetime64 = (np.datetime64(self._calendar_start()) - lead).astype("M8[h]")
        return present

    def lead_periods(self, period_hours: float) -> Ints:
        """How many periods of a renewable model lie between the present and each step; at least 1."""
        return self.periods_after(self.hours_into(period_hours), period_hours)

    def hours_into(self, period_hours: float) -> float:
        """How far the present is into its period, with periods counted on the clock."""
        start = self._calendar_start()
        present_hours = start.hour + start.minute / 60 + start.second / 3600 - self.first_lead_hours
        return present_hours - math.floor(present_hours / period_hours + 1e-6) * period_hours

    def periods_after(self, hours_ago: float, period_hours: float) -> Ints:
        """From a period that started so long before the present, to the one in which each step starts."""
        periods = np.floor((hours_ago + self.lead_hours()) / period_hours + 1e-6).astype(np.int64)
        return np.asarray(np.maximum(1, periods))

    def _calendar_start(self) -> datetime:
        return _calendar_start(self.start, self.hours)

    def first_step_from(self, offset_hours: float) -> int:
        """The first step that starts at or after a time; the step count if none does."""
        return min(self.steps, int(np.ceil(offset_hours / self.step_hours - 1e-6)))

    def summary(self, weather_years: int) -> v1.HorizonSummary:
        return v1.HorizonSummary(
            hours=self.hours,
            steps=self.steps,
            step_minutes=self.step_minutes,
            start_time=self.start.isoformat() if self.start else "",
            weather_years=weather_years,
            skips_leap_days=self.skips_leap_days,
            start_is_assumed=self.start_is_assumed,
        )


def _calendar_start(start: datetime | None, hours: float) -> datetime:
    return start.replace(tzinfo=None) if start else default_start(hours)


def hours_from(start: datetime | None, count: int) -> Times:
    """The times of hourly measurements."""
    return np.datetime64(_calendar_start(start, count), "h") + np.arange(count)


def by_hour(values: Floats, times: Times) -> Floats:
    """Values given once, by hour of the day, by month and hour, or by hour of the year, at times."""
    hours: Ints = (times - times.astype("datetime64[Y]")).astype(np.int64)
    if values.size == 288:
        hours = times.astype("datetime64[M]").astype(np.int64) % 12 * 24 + hours % 24
    return values[hours % values.size]


def _series_lengths(system: v1.System, detached: Mapping[int, Floats]) -> Counter[int]:
    """Of those that must be as long as the horizon."""
    short = {each.name: each.steps for each in system.weather_years if each.HasField("steps")}
    lengths = [
        len(detached.get(index, each.values))
        for index, each in enumerate(system.profiles)
        if each.resolution != v1.PROFILE_RESOLUTION_MONTH and each.weather_year not in short
    ]
    lengths = lengths or [max(short.values(), default=0)]
    for model in system.renewable_models:
        for first in model.scenarios.scenarios[:1]:
            lengths += [len(series.output_fractions) for series in first.series[:1]]
    return Counter(filter(None, lengths))


def read_horizon(system: Place, detached: Mapping[int, Floats]) -> Horizon:
    """The horizon of a System, with its length taken from the profiles if it is not given."""
    place = system.child("horizon")
    lengths = _series_lengths(system.message, detached)
    usual_length = lengths.most_common(1)[0][0] if lengths else 1
    steps = int(place.number("steps", Range(1), default=usual_length))
    total = steps * max(1, len(system.message.weather_years))
    if total > MAX_STEPS:
        place.error("steps", f"steps x weather years is {total}; the limit is {MAX_STEPS}.")
        steps = 1
    horizon = Horizon(
        steps=steps,
        step_minutes=place.number("step_minutes", _STEP_MINUTES, 60),
        first_lead_hours=place.number("first_lead_hours", Range(0, LEAP_YEAR_HOURS, excludes_low=True), 1),
        start=read_time(place, "start_time"),
        skips_leap_days=place.message.skips_leap_days,
        has_given_length=place.has("steps") or bool(lengths),
        start_is_assumed=place.message.start_is_assumed,
    )
    check_calendar(place, horizon)
    return horizon


def check_calendar(place: Place, horizon: Horizon) -> None:
    if not horizon.skips_leap_days:
        return
    if not horizon.start:
        place.error("skips_leap_days", "skips_leap_days is given, so start_time must be too.")
    elif (horizon.start.month, horizon.start.day) == (2, 29):
        place.error("start_time", "start_time is on 29 February, which skips_leap_days leaves out.")


def read_local_time(place: Place, name: str, horizon: Horizon) -> datetime | None:
    """On the horizon's clock, if both say what their clocks are."""
    time = read_time(place, name)
    start = horizon.start
    if not (time and time.tzinfo and start and start.tzinfo):
        return time
    try:
        return time.astimezone(start.tzinfo)
    except OverflowError:
        place.error(name, f"{name} is outside the years 1 to 9999 on the horizon's clock.")
        return None


def read_time(place: Place, name: str) -> datetime | None:
    text = getattr(place.message, name)
    try:
        return datetime.fromisoformat(text) if text else None
    except ValueError:
        wanted = 'an ISO 8601 time such as "2020-01-01T00:00"'
        place.error(name, f'{name} is "{shown(text)}"; it must be {wanted}.')
        return None
