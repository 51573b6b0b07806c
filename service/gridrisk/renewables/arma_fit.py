"""Fits an ARMA series, and hourly means and deviations, to measured speeds."""

import itertools
import math
from dataclasses import replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.model.horizon import by_hour, hours_from
from gridrisk.model.wind_sites import DEVIATION, WHITE_NOISE, Arma, Site, SpeedHistory
from gridrisk.work import Working

_WORK_BETWEEN_YIELDS = 1_000_000  # speeds x evaluations


def fit_site(site: Site) -> Working[Site]:
    """The site with its history, if it has one, turned into a series."""
    history = site.series
    if not isinstance(history, SpeedHistory):
        return site
    times = hours_from(history.start, history.speeds.size)
    hour_of_day = times.astype(np.int64) % 24
    counts = np.bincount(hour_of_day)
    means, deviations = site.mean_speeds, site.speed_deviations
    if not means.size:
        means = np.bincount(hour_of_day, history.speeds) / counts
    anomalies = history.speeds - by_hour(means, times)
    if not deviations.size:
        deviations = np.sqrt(np.bincount(hour_of_day, anomalies**2) / (counts - 1))
    if deviations.min() < DEVIATION.low or anomalies.std() < DEVIATION.low:
        text = "its speeds do not vary from day to day, so there is nothing to fit."
        raise site.place.refusal("fit.speeds", text)
    series = WHITE_NOISE
    if not history.is_only_for_statistics:
        series = yield from _best_order(anomalies / by_hour(deviations, times), history)
    return replace(site, series=series, mean_speeds=means, speed_deviations=deviations)


def _best_order(series: Floats, history: SpeedHistory) -> Working[Arma]:
    # These take most of a second to import, and few studies need them.
    from scipy.optimize import least_squares
    from scipy.signal import lfilter

    def noise(parameters: Floats, ar_order: int) -> Floats:
        ar, ma = _coefficients(parameters, ar_order)
        # Every order is judged on the same hours, once the filter has had time to start.
        return np.asarray(lfilter(np.append(1, -ar), np.append(1, ma), series)[24:])

    penalty = 2 if history.uses_aic else math.log(series.size)
    orders = list(itertools.product(range(history.max_ar_order + 1), range(history.max_ma_order + 1)))
    solutions: dict[tuple[int, int], Floats] = {}
    scored = []
    for done, (ar_order, ma_order) in enumerate(orders):
        # Starting from the next smaller model means that a larger one never fits worse.
        if ma_order:
            parameters = np.append(solutions[ar_order, ma_order - 1], 0.0)
        else:
            parameters = np.append(solutions[ar_order - 1, 0], 0.0) if ar_order else np.zeros(0)
        evaluations = max(3, min(60, _WORK_BETWEEN_YIELDS // series.size))
        for _ in range(math.ceil(60 / evaluations) if parameters.size else 0):
            yield done / len(orders)
            attempt = least_squares(noise, parameters, args=(ar_order,), max_nfev=evaluations, ftol=1e-7)
            parameters = attempt.x
            if attempt.success:
                break
        solutions[ar_order, ma_order] = parameters
        variance = max(float(np.mean(noise(parameters, ar_order) ** 2)), 1e-12)
        ar, ma = _coefficients(parameters, ar_order)
        score = (series.size - 24) * math.log(variance) + penalty * parameters.size
        scored.append((score, Arma(tuple(ar.tolist()), tuple(ma.tolist()), math.sqrt(variance))))
    return min(scored, key=lambda each: each[0])[1]


def _coefficients(parameters: Floats, ar_order: int) -> tuple[Floats, Floats]:
    return _stable(parameters[:ar_order]), -_stable(parameters[ar_order:])


def _stable(parameters: Floats) -> Floats:
    """Coefficients with all roots inside the unit circle, from any numbers (Monahan, 1984)."""
    coefficients = np.zeros(0)
    for partial in 0.999 * np.tanh(parameters):
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients
