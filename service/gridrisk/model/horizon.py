"""Time steps, and the days and months that they fall in."""

from collections import Counter
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk.model.limits import MAX_STEPS
from gridrisk.model.problems import Place, Range, shown

HOURS_PER_YEAR = 8760.0
_LEAP_YEAR_HOURS = 8784.0
_STEP_MINUTES = Range(1 / 60, _LEAP_YEAR_HOURS * 60)


@dataclass(frozen=True)
class Horizon:
    """Equal, consecutive steps. A step belongs to the day and month in which it starts."""

    steps: int
    step_minutes: float
    start: datetime | None = None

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

    def days(self) -> Ints:
        """The day of each step, from 0."""
        start = self.start or datetime.min
        first_second = start.hour * 3600 + start.minute * 60 + start.second
        seconds = first_second + np.arange(self.steps) * (self.step_minutes * 60)
        # The millisecond keeps rounding from putting a midnight step in the day before.
        return ((seconds + 1e-3) / 86400).astype(np.int64)

    def months(self) -> Ints:
        """The month of each step, with January as 0."""
        start = self.start or datetime(2000 if self.hours == _LEAP_YEAR_HOURS else 2001, 1, 1)
        dates = np.datetime64(start.date()) + self.days()
        return np.asarray(dates.astype("datetime64[M]").astype(np.int64) % 12)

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
        )


def read_horizon(system: Place) -> Horizon:
    """The horizon of a System, with its length taken from the profiles if it is not given."""
    place = system.child("horizon")
    lengths = Counter(
        len(profile.values)
        for profile in system.message.profiles
        if profile.resolution != v1.PROFILE_RESOLUTION_MONTH and profile.values
    )
    usual_length = lengths.most_common(1)[0][0] if lengths else 1
    steps = int(place.number("steps", Range(1), default=usual_length))
    total = steps * max(1, len(system.message.weather_years))
    if total > MAX_STEPS:
        place.error("steps", f"steps x weather years is {total}; the limit is {MAX_STEPS}.")
        steps = 1
    return Horizon(steps, place.number("step_minutes", _STEP_MINUTES, 60), _read_start(place))


def _read_start(place: Place) -> datetime | None:
    text = place.message.start_time
    try:
        return datetime.fromisoformat(text) if text else None
    except ValueError:
        wanted = 'an ISO 8601 time such as "2020-01-01T00:00"'
        place.error("start_time", f'start_time is "{shown(text)}"; it must be {wanted}.')
        return None
