"""Weather years, each with its own calendar."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.horizon import Horizon, check_calendar, read_time
from gridrisk.model.order import name_order, picked
from gridrisk.model.problems import Place, Range


@dataclass(frozen=True)
class Weather:
    """The weather years, in the order of their names. A system that names none has one, called "".

    Every array is as long as the horizon. The steps that a shorter year lacks come last, and have no load.
    """

    names: tuple[str, ...]
    probabilities: Floats
    calendars: tuple[Horizon, ...]

    @property
    def is_even(self) -> bool:
        """Whether all are equally long."""
        return len({each.steps for each in self.calendars}) == 1

    @property
    def mean_hours(self) -> float:
        hours = [each.hours for each in self.calendars]
        return hours[0] if self.is_even else float(self.probabilities @ hours)

    def has_step(self) -> Flags:
        """By weather year and step."""
        steps = np.array([each.steps for each in self.calendars])
        return np.asarray(np.arange(steps.max()) < steps[:, np.newaxis])

    def months(self) -> Ints:
        """From 0, by weather year (one row if all are alike) and step. A short year's last month runs on."""
        steps = max(each.steps for each in self.calendars)
        rows = {each: np.pad(each.months(), (0, steps - each.steps), "edge") for each in set(self.calendars)}
        months = np.array([rows[each] for each in (self.calendars if len(rows) > 1 else rows)])
        return months[:1] if (months == months[0]).all() else months


def read_weather(system: Place, horizon: Horizon) -> Weather:
    if not (years := system.message.weather_years):
        return Weather(("",), np.ones(1), (horizon,))
    system.unique_names("weather_years", "weather year")
    calendars = [_read_calendar(each, horizon) for each in system.each("weather_years", "weather year")]
    if (most := max(each.steps for each in calendars)) < horizon.steps:
        text = f"the horizon has {horizon.steps} steps, but its longest weather year has only {most}."
        system.error("weather_years", text)
        calendars = [horizon] * len(years)
    probabilities = system.optional_probabilities("weather_years", "weather year")
    names = [year.name for year in years]
    order = name_order(names)
    return Weather(picked(names, order), probabilities[order], picked(calendars, order))


def _read_calendar(place: Place, horizon: Horizon) -> Horizon:
    start = read_time(place, "start_time")
    skips = horizon.skips_leap_days
    if start and start.time() != (usual := (horizon.start or start.min).time()):
        place.error("start_time", f"it starts at {start.time()}, but the horizon at {usual} on the clock.")
    own = replace(
        horizon,
        start=start or horizon.start,
        steps=int(place.number("steps", Range(0, horizon.steps, excludes_low=True), horizon.steps)) or 1,
        skips_leap_days=place.message.skips_leap_days if place.has("skips_leap_days") else skips,
    )
    if start or own.skips_leap_days != skips:
        check_calendar(place, own)
    return own


def warn_if_uneven(system: Place, weather: Weather) -> None:
    """For a study that gives shares of the time."""
    if not weather.is_even:
        text = "the weather years differ in length; this study counts the steps that some lack as safe ones."
        system.warn("weather_years", text)
