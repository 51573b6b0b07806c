"""From what is known of forecast errors to the statistics that each step of a tree should have."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.trees.paths import spread_after
from gridrisk.trees.statistics import Statistics, sample_moments
from gridrisk.work import Working

_NEAR_SHARE = 0.2  # of a history: the periods whose forecast was nearest to a step's
_LEAST_NEAR, _MOST_NEAR = 100, 20_000  # of those periods; more are thinned


@dataclass(frozen=True)
class Errors:
    usual: Statistics
    shifts_mw: Floats  # of the mean, by step
    scales: Floats  # of the deviation
    grows_with_lead: bool
    # A history's forecasts in ascending order, and their errors, if the errors depend on the forecast.
    past_mw: Floats | None = None

    @property
    def adjusted(self) -> Statistics:
        usual = self.usual
        return replace(
            usual, means_mw=usual.means_mw + self.shifts_mw, deviations_mw=usual.deviations_mw * self.scales
        )

    def asked(self, forecast_mw: Floats, range_mw: Floats, known_steps: int) -> Working[Statistics]:
        """The range of the errors is by (least, most) and step."""
        wanted = self.adjusted
        growth = np.ones(forecast_mw.size)
        if self.grows_with_lead and known_steps:
            growth[known_steps:] = spread_after(wanted.autocorrelations, known_steps, growth.size)
        if self.past_mw is None:
            return replace(
                wanted, means_mw=wanted.means_mw * growth, deviations_mw=wanted.deviations_mw * growth
            )
        moments = []
        for step, level_mw in enumerate(forecast_mw):
            yield 0.0
            near_mw = _near(self.past_mw, level_mw)
            near_mw = near_mw.mean() + self.shifts_mw[step] + self.scales[step] * (near_mw - near_mw.mean())
            moments.append(sample_moments(growth[step] * near_mw.clip(*range_mw[:, step]))[1])
        means_mw, deviations_mw, skewness, kurtosis = np.transpose(moments)
        return Statistics(means_mw, deviations_mw, skewness, kurtosis, wanted.autocorrelations)


def _near(past_mw: Floats, level_mw: float) -> Floats:
    forecasts_mw, errors_mw = past_mw
    count = min(forecasts_mw.size, max(_LEAST_NEAR, int(_NEAR_SHARE * forecasts_mw.size)))
    # Of the runs of so many, the first that reaches as far above the level as below.
    middles_mw = (forecasts_mw[: forecasts_mw.size - count + 1] + forecasts_mw[count - 1 :]) / 2
    first = min(int(middles_mw.searchsorted(level_mw)), middles_mw.size - 1)
    low = forecasts_mw.searchsorted(forecasts_mw[first])
    high = forecasts_mw.searchsorted(forecasts_mw[first + count - 1], "right")
    return np.asarray(errors_mw[low : high : 1 + (high - low) // _MOST_NEAR])
