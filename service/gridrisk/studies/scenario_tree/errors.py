"""Checks the statistics of forecast errors, or estimates them from history."""

from dataclasses import replace

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.horizon import Horizon, read_time
from gridrisk.model.problems import ANY, NOT_NEGATIVE, Place, Range
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.trees.errors import Errors
from gridrisk.trees.statistics import LAGS, Statistics, no_errors, sample_moments, toeplitz

_LEAST_HISTORY = 30
_LEAST_IN_A_GROUP = 10
_SEASON_OF_MONTH = (np.arange(12) + 1) % 12 // 3  # December to February is the first
# Each moment's range and default.
_MOMENTS = {
    "means_mw": (ANY, 0.0),
    "deviations_mw": (NOT_NEGATIVE, 0.0),
    "skewness": (Range(-100, 100), 0.0),
    "kurtosis": (Range(-10_000, 10_000), 3.0),
}


def read_errors(request: Place, field: str, horizon: Horizon, *, depends_on_forecast: bool) -> Errors | None:
    """With their diurnal and seasonal adjustments (section 3.3)."""
    if not request.has(field):
        return None
    place = request.child(field)
    errors = Errors(no_errors(horizon.steps), np.zeros(horizon.steps), np.ones(horizon.steps), False)
    if place.has("history"):
        errors = _from_history(place.child("history"), horizon, errors)
    elif place.has("statistics"):
        errors = replace(errors, usual=_read_statistics(place.child("statistics"), horizon.steps))
    else:
        place.error("", "the errors need statistics or a history.")
    for period, count, groups in (("hourly", 24, horizon.hours_of_day()), ("monthly", 12, horizon.months())):
        shifts_mw = _read_cycle(place, f"{period}_shifts_mw", ANY, count, 0)
        scales = _read_cycle(place, f"{period}_scales", Range(0, 1000), count, 1)
        errors = _adjusted(errors, shifts_mw[groups], scales[groups])
    grows = place.message.grows_with_lead if place.has("grows_with_lead") else place.has("history")
    return replace(errors, grows_with_lead=grows, past_mw=errors.past_mw if depends_on_forecast else None)


def _adjusted(errors: Errors, shifts_mw: Floats, scales: Floats) -> Errors:
    return replace(errors, shifts_mw=errors.shifts_mw + shifts_mw, scales=errors.scales * scales)


def _read_cycle(place: Place, field: str, allowed: Range, count: int, default: float) -> Floats:
    values = place.numbers(field, allowed)
    if values.size not in (0, count):
        place.error(field, f"{field} has {values.size} values; it must have {count}.")
    return values if values.size == count else np.full(count, float(default))


def _read_statistics(place: Place, steps: int) -> Statistics:
    moments = {}
    for field, (allowed, default) in _MOMENTS.items():
        values = place.numbers(field, allowed)
        if values.size not in (0, 1, steps):
            text = f"{field} has {values.size} values; it must have 1, or one for each of {steps} steps."
            place.error(field, text)
        moments[field] = np.resize(values if values.size else default, steps)
    if not place.message.deviations_mw:
        place.error("deviations_mw", "deviations_mw is not given.")
    skewness, kurtosis = moments["skewness"], moments["kurtosis"]
    for step in np.flatnonzero((kurtosis < skewness**2 + 1 - 1e-9) & (moments["deviations_mw"] > 0))[:1]:
        text = (
            f"no distribution has skewness {skewness[step]:g} with kurtosis "
            f"{kurtosis[step]:g}: kurtosis must be at "
            f"least skewness^2 + 1 = {skewness[step] ** 2 + 1:g}. A normal distribution's is 3, not 0."
        )
        place.error("kurtosis", text)
    correlations = place.numbers("autocorrelations", Range(-1, 1))
    if correlations.size > LAGS:
        text = f"there are {correlations.size} autocorrelations; the limit is {LAGS}."
        place.error("autocorrelations", text)
    elif np.linalg.eigvalsh(toeplitz(correlations))[0] < -1e-9:
        given = ", ".join(f"{value:g}" for value in correlations)
        text = f"no series has the autocorrelations {given}: they contradict each other."
        place.error("autocorrelations", text)
    return Statistics(**moments, autocorrelations=correlations[:LAGS])


def _from_history(place: Place, horizon: Horizon, blank: Errors) -> Errors:
    forecast_mw = place.numbers("forecast_mw", ANY)
    actual_mw = place.numbers("actual_mw", ANY)
    if not forecast_mw.size == actual_mw.size >= _LEAST_HISTORY:
        text = f"the history has {forecast_mw.size} forecasts and {actual_mw.size} actual values"
        place.error("", f"{text}; they must be equally many, at least {_LEAST_HISTORY}.")
        return blank
    errors_mw = actual_mw - forecast_mw
    scores, moments = sample_moments(errors_mw)
    # Equation 3.
    correlations = np.array([scores[:-lag] @ scores[lag:] / scores.size for lag in range(1, LAGS + 1)])
    means_mw, deviations_mw, skewness, kurtosis = (np.full(horizon.steps, value) for value in moments)
    errors = replace(
        blank,
        usual=Statistics(means_mw, deviations_mw, skewness, kurtosis, correlations),
        past_mw=np.array([forecast_mw, errors_mw])[:, np.argsort(forecast_mw, kind="stable")],
    )
    past = Horizon(errors_mw.size, horizon.step_minutes, read_time(place, "start_time"))
    for field, groups, wanted in (
        ("diurnal", past.hours_of_day(), horizon.hours_of_day()),
        ("seasonal", _SEASON_OF_MONTH[past.months()], _SEASON_OF_MONTH[horizon.months()]),
    ):
        if getattr(place.message, field):
            errors = _adjusted(errors, *_by_group(place, field, errors_mw, groups, wanted))
    return errors


def _by_group(
    place: Place, field: str, errors_mw: Floats, groups: Ints, wanted: Ints
) -> tuple[Floats, Floats]:
    """How the mean and deviation in each step's hour or season differ from those of all."""
    counts = np.bincount(groups, minlength=24)
    if not place.message.start_time:
        place.error("start_time", f"a {field} adjustment needs the history's start_time.")
    elif counts[wanted].min() < _LEAST_IN_A_GROUP:
        text = f"a {field} adjustment needs {_LEAST_IN_A_GROUP} values from each hour or season"
        place.error(field, f"{text} of the horizon, but the history has {counts[wanted].min()} from one.")
    means_mw = np.bincount(groups, errors_mw, 24) / np.maximum(counts, 1)
    variances = np.bincount(groups, (errors_mw - means_mw[groups]) ** 2, 24) / np.maximum(counts, 1)
    scales = np.sqrt(variances[wanted]) / max(errors_mw.std(), LOSS_TOLERANCE_MW)
    return means_mw[wanted] - errors_mw.mean(), scales
