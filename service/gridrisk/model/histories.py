"""Reads the models that learn from farms' past output: the regression, and the plain chain of errors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.horizon import Horizon, read_local_time
from gridrisk.model.order import name_key
from gridrisk.model.past_output import (
    LEAST_DAYS,
    LEAST_PERIODS,
    History,
    known_at_present,
    with_supposed_present,
)
from gridrisk.model.problems import Place, Range, doubtful, left_out, listed, shown
from gridrisk.model.profiles import Profile

# Metered output can be a little over nameplate. Much more suggests MW.
OUTPUT_FRACTION = Range(0, 1.5)
_FEW_DAYS = 28  # of history, which set only rough margins
_DAYS_OF_ALL_SEASONS = 330
_LOW_OUTPUT = 0.05  # of capacity; a history that never reaches it may be in the wrong unit
_MOST_STATES = 1000
_MOST_CHAIN_AGE = 2000  # in periods, after which a chain has forgotten its start


@dataclass(frozen=True)
class ErrorChain:
    name: str
    profiles: tuple[str, ...]
    forecasts: tuple[Profile, ...]
    errors: Floats  # by past period and profile
    last_errors: Floats
    states: int
    period_hours: float
    age_hours: float  # from the start of the last known period to the present


@dataclass(frozen=True)
class OutputRegression:
    name: str
    profiles: tuple[str, ...]
    forecasts: tuple[Profile | None, ...]  # None for a profile without past forecasts
    known: History  # up to the last period before the present in which any output is known
    age_hours: float  # from the start of that period to the present
    whole: History

    @property
    def period_hours(self) -> float:
        return self.known.period_hours

    @property
    def stale_periods(self) -> int:
        """From the last known period to the one that is under way."""
        return int(self.age_hours / self.period_hours + 1e-6)


def read_histories(
    name: str, place: Place, profiles: Mapping[str, Profile], horizon: Horizon, followers: Mapping[str, str]
) -> ErrorChain | OutputRegression:
    """Its profiles come in the order of their names. Warnings name each by a generator that follows it."""
    has_errors = place.watch_errors()
    given = list(place.each("histories", "forecast history of", "profile"))
    given.sort(key=lambda each: name_key(each.message.profile))
    names = tuple(each.message.profile for each in given)
    states = min(int(place.number("states", Range(1, _MOST_STATES), 41)) * len(names), _MOST_STATES)
    period_hours = place.number("period_minutes", Range(1, 1440), 60) / 60
    empty = ErrorChain(name, names, (), np.zeros((0, 0)), np.zeros(0), states, period_hours, 0.0)
    start = read_local_time(place, "start_time", horizon)
    series = [_read_series(each, profiles, len(given[0].message.actual_fractions)) for each in given]
    if not given:
        place.error("histories", "it has no histories.")
    if has_errors():
        return empty
    actuals, past_forecasts = np.stack(series, axis=1)
    whole = History(actuals, past_forecasts, period_hours, start)
    supposed = np.array([each.number("last_error_fraction", Range(-1.5, 1.5), np.nan) for each in given])
    measured = np.array([each.number("present_fraction", OUTPUT_FRACTION, np.nan) for each in given])
    if whole.complete.size < 2:
        place.error("histories", "fewer than 2 of its periods have the output of every farm.")
        return empty

    farms = [followers.get(name, name) for name in names]
    known, age_hours = _known_part(place, whole, farms, horizon, supposed, measured)
    forecasts = [profiles[at.message.profile] if at.message.forecast_fractions else None for at in given]
    model = OutputRegression(name, names, tuple(forecasts), known, age_hours, whole)
    if not _is_regression(place, model, farms):
        return _as_chain(place, model, empty, supposed)
    model = _without_scarce_forecasts(place, model, farms)
    _warn_of_limits(place, known, farms, horizon)
    if np.isnan(supposed).all():
        return model
    return replace(model, known=with_supposed_present(known, supposed, model.forecasts, horizon))


def _known_part(
    place: Place, whole: History, farms: list[str], horizon: Horizon, supposed: Floats, measured: Floats
) -> tuple[History, float]:
    """And its age in hours. By farm, the caller may suppose a present error or give a measured output."""
    if np.isnan(supposed).all():
        return known_at_present(place, whole, farms, horizon, measured)
    if not np.isnan(measured).all():
        place.error("histories", "last_error_fraction and present_fraction both say what the present is.")
    return whole.resized(whole.complete[-1] + 1), horizon.hours_into(whole.period_hours)


def _as_chain(place: Place, model: OutputRegression, empty: ErrorChain, supposed: Floats) -> ErrorChain:
    """Over the periods in which every farm's error is known."""
    known = model.known
    errors = (known.actuals - known.forecasts).T
    periods = np.flatnonzero(~np.isnan(errors).any(axis=1))
    if periods.size < 2:
        place.error("histories", f"the plain chain needs past forecasts, and the regression {_needs(known)}.")
        return empty
    if periods.size < 10 * empty.states:
        text = f"{periods.size} periods are few for {empty.states} states, so errors will repeat history."
        place.warn("states", text)
    age_hours = model.age_hours + (known.periods - 1 - int(periods[-1])) * known.period_hours
    return replace(
        empty,
        forecasts=tuple(filter(None, model.forecasts)),
        errors=errors[periods],
        last_errors=np.where(np.isnan(supposed), errors[periods[-1]], supposed),
        age_hours=min(age_hours, _MOST_CHAIN_AGE * known.period_hours),
    )


def _read_series(place: Place, profiles: Mapping[str, Profile], periods: int) -> list[Floats]:
    """The actual and the forecast series."""
    actual = place.numbers("actual_fractions", OUTPUT_FRACTION).copy()
    forecast = place.numbers("forecast_fractions", OUTPUT_FRACTION).copy()
    if forecast.size:
        place.reference("profile", profiles, "fixed profile to be its forecast")
    if actual.size != periods or forecast.size not in (0, periods) or periods < 2:
        text = f"it has {forecast.size} forecasts and {actual.size} actual values"
        place.error("", f"{text}; all series of a chain must be equally long, at least 2.")
        return []
    series = [actual, forecast if forecast.size else np.full(periods, np.nan)]
    for values, field in zip(series, ("missing_actual_periods", "missing_forecast_periods"), strict=True):
        missing = place.numbers(field, Range(0, periods - 1)).astype(np.int64)
        values[missing] = np.nan
    return series


def _needs(known: History) -> str:
    has = f"{known.complete.size} periods and {known.known_days:.3g} days"
    return f"needs {LEAST_PERIODS} periods and {LEAST_DAYS} days of history; at the present it has {has}"


def _is_regression(place: Place, model: OutputRegression, farms: list[str]) -> bool:
    known, forecasts = model.known, model.forecasts
    is_chosen = place.has("depends_on_forecast")
    if is_chosen and not place.message.depends_on_forecast:
        return False
    past = [row[~np.isnan(row)] for row, given in zip(known.forecasts, forecasts, strict=True) if given]
    counts = (~np.isnan(known.actuals)).sum(axis=1)
    if not known.can_be_learned and counts.max() >= known.least_periods:
        text = f"{shown(farms[counts.argmin()])} lacks much of the history that the others have"
        place.error("histories", f"{text}. Leave it out, or give more: the regression {_needs(known)}.")
    elif not known.can_be_learned:
        caveat = doubtful("the history is too short for the latest output to count in full")
        place.warn("histories", f"the plain chain is used, as the regression {_needs(known)}.", caveat)
        return False
    if not is_chosen and all(forecasts) and any(row.size and not np.ptp(row) for row in past):
        place.warn("histories", "the plain chain is used, as a past forecast is constant.")
        return False
    if place.has("states"):
        place.warn("states", "states has no effect unless depends_on_forecast is false.")
    return True


def _without_scarce_forecasts(place: Place, model: OutputRegression, farms: list[str]) -> OutputRegression:
    """It also blanks them in the model's histories."""
    known, forecasts = model.known, model.forecasts
    counts = (~np.isnan(known.actuals + known.forecasts)).sum(axis=1)
    is_scarce = (counts < 0.9 * known.least_periods) & [each is not None for each in forecasts]
    if names := list(compress(farms, is_scarce)):
        text = "these have too few past forecasts to learn from, so they go by their output alone"
        place.warn("histories", f"{text}: {listed(names)}.", left_out(f"the forecast of {listed(names)}"))
    known.forecasts[is_scarce] = model.whole.forecasts[is_scarce] = np.nan
    kept = (None if scarce else each for each, scarce in zip(forecasts, is_scarce, strict=True))
    return replace(model, forecasts=tuple(kept))


def _warn_of_limits(place: Place, known: History, farms: list[str], horizon: Horizon) -> None:
    days = known.known_days
    if days < _FEW_DAYS:
        text = f"{days:.3g} days of history set only rough margins; give a few months."
        place.warn("histories", text, doubtful(f"the history has only {days:.0f} days"))
    elif days < _DAYS_OF_ALL_SEASONS and horizon.lead_hours()[-1] > 24 * _FEW_DAYS:
        text = f"its history has {days:.0f} days, and the horizon reaches weeks ahead; give a whole year."
        place.warn("histories", text, doubtful("the history may lack the seasons that are studied"))
    highest = np.nan_to_num(known.actuals).max(axis=1)
    if low := list(compress(farms, highest < _LOW_OUTPUT)):
        text = f"these never gave {_LOW_OUTPUT:.0%} of their capacity; is the history in the right unit?"
        caveat = doubtful(f"{listed(low)} gave almost nothing in the history")
        place.warn("histories", f"{text} {listed(low)}.", caveat)
    if over := list(compress(farms, highest > 1)):
        place.warn("histories", f"output above capacity is taken as capacity, in {listed(over)}.")
    if horizon.step_hours < known.period_hours - 1e-9:
        text = (
            f"its history has periods of {60 * known.period_hours:g} minutes, so it does not know how output "
            "varies within one. Each step takes the spread of its period's mean."
        )
        place.warn("period_minutes", text)
