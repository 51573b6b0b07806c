"""Checks load without a time order: a duration curve, or daily peaks."""

import numpy as np

from gridrisk.convolution.load_shapes import DailyPeaks, DurationCurve
from gridrisk.model.problems import NOT_NEGATIVE, Place


def read_curve(place: Place) -> DurationCurve:
    has_erred = place.watch_errors()
    hours = place.numbers("duration_hours", NOT_NEGATIVE)
    load_mw = place.numbers("load_mw", NOT_NEGATIVE)
    if hours.size != load_mw.size or hours.size < 2:
        text = f"the duration curve has {hours.size} durations and {load_mw.size} loads"
        place.error("", f"{text}; it needs as many of each, and at least 2.")
    elif not has_erred():
        if hours[0] != 0 or hours[-1] == 0 or (np.diff(hours) < 0).any():
            place.error("duration_hours", "duration_hours must start at 0 and rise to the horizon.")
        if (rises := np.flatnonzero(np.diff(load_mw) > 0)).size:
            where = f"load_mw[{rises[0] + 1}]"
            place.error(where, f"{where} is above the load before it; a duration curve never rises.")
    return DurationCurve(hours, load_mw)


def read_peaks(place: Place) -> DailyPeaks:
    load_mw = place.numbers("load_mw", NOT_NEGATIVE)
    if not load_mw.size:
        place.error("load_mw", "daily_peaks has no loads.")
    return DailyPeaks(np.sort(load_mw))
