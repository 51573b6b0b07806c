"""What is known about a coming step when a forecast is made: the predictors of a farm's output.

Output is measured as a `level` from 0 to 1: its share of what the farm could give then, stretched near both
ends, where output moves least. Only `swings` looks at other steps than the one in question, so all else is
the same in any window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.past_output import History, ages_of
from gridrisk.renewables.learning import running_mean

# Further ahead an output says nothing, so one fit serves every lead.
MEMORY_HOURS = 48
_NIGHT_OUTPUT = 0.01  # of capacity
_NIGHT_SHARE = 0.98  # of the days, on which a solar farm gives no more than that at night
_LEAST_NIGHT_HOURS = 3
# A solar farm's ceiling is its best of so many days at that time, with room for the days to lengthen.
_CLEAR_SKY_DAYS = 10
_CLEAR_SKY_ROOM = 1.15
# A farm is capped, as by its connection, once so many periods and this share have been near its highest.
_NEAR_THE_CAP = 0.99
_LEAST_CAPPED_PERIODS = 50
_CAPPED_SHARE = 0.01
_SMOOTHING_HOURS = (1.5, 4, 12)  # the spans of neighbours, for `swings`
_AT_ONCE = 0.05  # a half-life, in periods, that leaves only the latest value


def level_of(output: Floats, ceiling: Floats) -> Floats:
    """sqrt(share) / (sqrt(share) + sqrt(1 - share)), or NaN where the ceiling is zero."""
    share = (output / np.where(ceiling > 0, ceiling, np.nan)).clip(0, 1)
    return np.asarray(np.sqrt(share) / (np.sqrt(share) + np.sqrt(1 - share)))


def output_of(level: Floats, ceiling: Floats) -> Floats:
    level = level.clip(0, 1)
    return np.asarray(ceiling * level**2 / (level**2 + (1 - level) ** 2))


def _earlier(series: Floats, periods: int) -> Floats:
    return np.pad(series, ((0, 0), (periods, 0)), constant_values=np.nan)[:, : series.shape[1]]


def _aged(series: Floats, ages: Ints) -> Floats:
    """Each farm's series, later by its own number of periods."""
    return np.vstack([_earlier(own[np.newaxis], age) for own, age in zip(series, ages.tolist(), strict=True)])


def _caps(actuals: Floats) -> Floats:
    """By farm and period: its highest output so far, if it has often stayed at its highest; and else 1."""
    highest = np.maximum.accumulate(np.nan_to_num(actuals), axis=1).clip(max=1)
    near = _NEAR_THE_CAP * highest[:, 1:]
    stays = (actuals[:, 1:] >= near) & (actuals[:, :-1] >= near)
    counts = np.pad(np.cumsum(stays, axis=1), ((0, 0), (1, 0)))
    is_capped = counts > _LEAST_CAPPED_PERIODS + _CAPPED_SHARE * np.arange(actuals.shape[1])
    return np.where(is_capped, highest, 1.0)


def _at(series: Floats, periods: Ints) -> Floats:
    """By farm and row, with NaN outside the history."""
    is_within = (periods >= 0) & (periods < series.shape[1])
    return np.where(is_within, series[:, periods.clip(0, series.shape[1] - 1)], np.nan)


def _step_means(series: Floats, width: int) -> Floats:
    """Of so many periods from each one on, if most of them are known."""
    if width == 1:
        return series
    padded = np.pad(series, ((0, 0), (1, width - 1)), constant_values=np.nan)
    sums, counts = np.cumsum([np.nan_to_num(padded), ~np.isnan(padded)], axis=2)
    counts = counts[:, width:] - counts[:, :-width]
    means = (sums[:, width:] - sums[:, :-width]) / np.where(counts > width / 2, counts, np.nan)
    means[:, max(0, series.shape[1] - width + 1) :] = np.nan
    return np.asarray(means)


@dataclass(frozen=True)
class Targets:
    """The steps to be forecast, by farm and row."""

    periods: Ints  # at which they start, by row
    ceilings: Floats
    forecasts: Floats  # as levels
    actuals: Floats  # as fractions of capacity; NaN where they are not known


class Predictors:
    """For steps that are `width` periods long. Series are by farm and period."""

    def __init__(self, history: History, width: int, *, is_live: bool) -> None:
        self.history = history
        self.width = width
        self.day = max(1, round(24 / history.period_hours))
        self.has_forecast: Flags = np.asarray(~np.isnan(history.forecasts).all(axis=1))
        self.is_solar = self._has_nights()
        self.step_actuals = _step_means(history.actuals, width)
        self.step_forecasts = _step_means(history.forecasts, width)
        self._clear_step = self._clear_sky(self.step_actuals)
        self._caps = _caps(history.actuals)
        clear_sky = _earlier(self._clear_sky(history.actuals), self.day)
        ceilings = self._ceilings(clear_sky, history.forecasts, self._caps)
        actual = level_of(history.actuals, ceilings)
        error = actual - self._forecast_levels(history.forecasts, ceilings)
        self._usual = self._usual_at_that_hour(error, ceilings)
        # What is out of date now is learned from as if it had always been as old.
        ages = history.ages * is_live
        is_forgotten = ages * history.period_hours > MEMORY_HOURS
        ages[is_forgotten] = history.periods
        error_ages = np.maximum(ages, ages_of(history.actuals + history.forecasts) * is_live)
        self.has_latest: Flags = ~np.isnan(_aged(history.actuals, ages)) | is_forgotten[:, np.newaxis]
        actual = _aged(actual, ages)
        # A level says little while the sun is low.
        self._weights = np.nan_to_num(_aged(ceilings, ages))
        self._level = self._mean(actual, 0)
        change = actual - _earlier(actual, 1)
        errors = [_aged(self._mean(error, hours, ceilings), error_ages) for hours in (0, 24)]
        self._latest = self._present_predictors(actual, change, *np.nan_to_num(errors))
        self._unrest = [self._mean(np.abs(change), hours) for hours in (0, 3, 24)]
        self._unrest.append(self._among_peers(self._mean(np.abs(change), 1)))
        self._unrest.append(self._weights)

    def _by_day(self, series: Floats) -> Floats:
        """By farm, time of day and day."""
        padded = np.pad(series, ((0, 0), (0, -series.shape[1] % self.day)), constant_values=np.nan)
        return padded.reshape(len(series), -1, self.day).transpose(0, 2, 1)

    def _by_period(self, by_day: Floats) -> Floats:
        return by_day.transpose(0, 2, 1).reshape(len(by_day), -1)[:, : self.history.periods]

    def _has_nights(self) -> Flags:
        by_day = self._by_day(self.history.actuals)
        is_night = (by_day <= _NIGHT_OUTPUT).sum(axis=2) > _NIGHT_SHARE * (~np.isnan(by_day)).sum(axis=2)
        is_day = (by_day > _NIGHT_OUTPUT).sum(axis=2) > (by_day <= _NIGHT_OUTPUT).sum(axis=2)
        has_nights = is_night.sum(axis=1) * self.history.period_hours >= _LEAST_NIGHT_HOURS
        return np.asarray(has_nights & is_day.any(axis=1))

    def _clear_sky(self, actuals: Floats) -> Floats:
        """The best output at each period's time of day, over the days that end with it."""
        if not self.is_solar.any():
            return actuals
        best = actuals
        for days in range(1, _CLEAR_SKY_DAYS):
            best = np.fmax(best, _earlier(actuals, days * self.day))
        by_day = self._by_day(best)
        is_known = ~np.isnan(by_day)
        return self._by_period(running_mean(by_day, is_known.astype(np.float64), _AT_ONCE))

    def _ceilings(self, clear_sky: Floats, forecasts: Floats, caps: Floats) -> Floats:
        solar = np.minimum(_CLEAR_SKY_ROOM * np.nan_to_num(np.fmax(clear_sky, forecasts)), 1)
        solar[(solar < _NIGHT_OUTPUT) | (forecasts <= 0)] = 0
        return np.where(self.is_solar[:, np.newaxis], solar, caps)

    def _forecast_levels(self, forecasts: Floats, ceilings: Floats) -> Floats:
        return np.where(self.has_forecast[:, np.newaxis], level_of(forecasts, ceilings), 0.5)

    def _mean(self, series: Floats, half_life_hours: float, weights: Floats | None = None) -> Floats:
        weights = self._weights if weights is None else weights
        half_life = max(_AT_ONCE, half_life_hours / self.history.period_hours)
        return running_mean(series, weights * ~np.isnan(series), half_life)

    def _among_peers(self, series: Floats) -> Floats:
        """The mean over the wind farms for a wind farm, and over the solar ones for a solar one."""
        is_peer = self.is_solar[:, np.newaxis] == self.is_solar
        return np.asarray(is_peer / is_peer.sum(axis=1, keepdims=True) @ np.nan_to_num(series, nan=0.5))

    def _present_predictors(
        self, actual: Floats, change: Floats, latest_error: Floats, recent_error: Floats
    ) -> list[Floats]:
        level = self._level
        change = np.nan_to_num(change)
        from_middle = level - 0.5
        found = [
            level,
            from_middle**2,
            change,
            np.nan_to_num(_earlier(change, 1)),
            change * from_middle,
            change * from_middle**2,
            change * np.abs(change),
            level - self._mean(actual, 4),
            latest_error,
            recent_error,
            self._among_peers(level) - level,
            self._among_peers(change),
            self._among_peers(latest_error),
        ]
        if self.history.period_hours < 1:
            found.append(level - self._mean(actual, 0.5))
        if self.is_solar.any():
            found.append((level - self._mean(actual, 24)) * self._weights)
        return found

    def _usual_at_that_hour(self, error: Floats, ceilings: Floats) -> Floats:
        """The error over the last week or two. It stands for the season until a whole year is known."""
        weights = self._by_day(ceilings * ~np.isnan(error))
        return self._by_period(running_mean(self._by_day(error), np.nan_to_num(weights), 10))

    def _same_hour_before(self, periods: Ints, origins: Ints) -> Ints:
        """The last step at each period's time of day that is over at its origin."""
        return np.asarray(periods + (origins - periods - self.width + 1) // self.day * self.day)

    def targets(self, origins: Ints, periods: Ints, forecasts: Floats) -> Targets:
        """The forecasts, by farm and row, are fractions of capacity."""
        # Far ahead, the sun is more like that of a year before than like today's.
        year = 365 * self.day
        year_before = periods + (origins - periods - self.width + 1) // year * year
        is_far = (periods - origins > _CLEAR_SKY_DAYS * self.day) & (year_before >= 0)
        alike = np.where(is_far, year_before, self._same_hour_before(periods, origins))
        ceilings = self._ceilings(_at(self._clear_step, alike), forecasts, self._caps[:, origins])
        levels = self._forecast_levels(forecasts, ceilings)
        return Targets(periods, ceilings, levels, _at(self.step_actuals, periods))

    def past_forecasts(self, periods: Ints) -> Floats:
        return _at(self.step_forecasts, periods)

    def swings(self, forecasts: Floats, step_hours: float) -> Floats:
        """How far a wind forecast stands out from its neighbours: it is sharper than the wind.

        Forecasts are by farm first and time last. The answer has one such array for each span of neighbours.
        """
        levels = level_of(forecasts, np.ones(1))
        is_known = ~np.isnan(levels)
        parts = np.array([np.nan_to_num(levels), is_known])
        found = []
        for hours in _SMOOTHING_HOURS:
            sums, weights = gaussian_filter1d(parts, hours / step_hours, mode="constant")
            found.append(np.where(is_known, levels - sums / np.maximum(weights, 1e-300), 0))
        swings = np.array(found)
        swings[:, self.is_solar] = 0
        return swings

    @cached_property
    def _past_swings(self) -> Floats:
        return self.swings(self.step_forecasts, self.history.period_hours)

    def past_swings(self, periods: Ints) -> Floats:
        return self._past_swings[:, :, periods.clip(max=self.history.periods - 1)]

    def of_centre(self, origins: Ints, targets: Targets, *, knows_present: bool) -> list[Floats]:
        """Each predictor of a step's mean level, by farm and row."""
        forecast = np.nan_to_num(targets.forecasts, nan=0.5)
        found = [forecast, (forecast - 0.5) ** 2, self._among_peers(forecast) - forecast]
        found += self._of_time(targets)
        if knows_present:
            found += [each[:, origins] for each in self._latest]
            found.append(np.nan_to_num(_at(self._usual, self._same_hour_before(targets.periods, origins))))
            # As a difference, so that the penalty draws the fit towards persistence and not away from it.
            found[0] = forecast - self._level[:, origins]
        return found

    def of_spread(
        self, origins: Ints, targets: Targets, centre: Floats, *, knows_present: bool
    ) -> list[Floats]:
        """Each predictor of the size of a step's error, by farm and row, besides the centre itself."""
        forecast = np.nan_to_num(targets.forecasts, nan=0.5)
        found = [np.abs(centre - forecast), self._among_peers(np.abs(self._among_peers(forecast) - forecast))]
        found += self._of_time(targets)
        if knows_present:
            level = self._level[:, origins]
            found += [np.abs(centre - level), np.abs(forecast - level)]
            found += [each[:, origins] for each in self._unrest]
        return found

    def _of_time(self, targets: Targets) -> list[Floats]:
        hours = targets.periods * self.history.period_hours
        cycles = [24.0, 12.0] if self.day > 1 else []
        waves = [wave(2 * np.pi / cycle * hours) for cycle in cycles for wave in (np.sin, np.cos)]
        found = [np.broadcast_to(each, targets.ceilings.shape) for each in waves]
        return found + [targets.ceilings] * bool(self.is_solar.any())
