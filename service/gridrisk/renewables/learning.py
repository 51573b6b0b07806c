"""Estimates that learn as time passes, so that each past forecast is the one that would have been made then.

Rows are forecasts in time order. `seen[row]` is the number of rows whose outcomes are known when it is made.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import kernel

# The levels at which quantiles are kept, from 0.01% to 99.99%. Others are interpolated in these logits.
LOGITS = np.linspace(-9.1, 9.1, 53)
LEVELS: Floats = expit(LOGITS)
Bounds = tuple[Floats, Floats]  # by row: the lowest and the highest that its score can be

# A fit is renewed once the rows have grown by a fifth, or by a week of hours.
_FIRST_FIT_ROWS = 48
_GROWTH = 1.2
_MOST_ROWS_BETWEEN_FITS = 168
_LEAST_VARIANCE = 1e-6  # keeps the weight of a constant predictor at zero
_YEARS_TO_LEARN_SEASONS = 0.9
_FORBIDDING = 1e12  # a variance that holds the season's weights at zero until then
# Until errors have been seen, margins are those of a logistic error whose mean size is 1.
_PRIOR_MARGINS = LOGITS / np.log(4)
_PRIOR_ROWS = 30  # that they count for
# The first scores are those of a fit that had seen little, and would widen the margins for ever.
_EARLY_PART = 3
_MOST_EARLY_ROWS = 1000
_CORRECTION_KEPT = 0.999  # from one row to the next


def running_mean(values: Floats, weights: Floats, half_life: float) -> Floats:
    """Along the last axis, with older values counting less. It holds its value where weights are zero."""
    decay = [1, -(0.5 ** (1 / half_life))]
    sums = lfilter([1], decay, np.where(weights > 0, values * weights, 0.0))
    totals = lfilter([1], decay, weights)
    places = np.maximum.accumulate(np.where(weights > 0, np.arange(weights.shape[-1]), 0), axis=-1)
    return np.asarray(np.take_along_axis(sums / np.maximum(totals, 1e-300), places, -1))


@dataclass(frozen=True)
class Timeline:
    seen: Ints  # by row
    fits: list[int]  # the rows at which fits are renewed
    years: Floats  # the time of each row's outcome

    @classmethod
    def of(cls, seen: Ints, years: Floats, past_rows: int) -> "Timeline":
        """Rows after the past ones are more forecasts that are made with the last of them."""
        fits = [_FIRST_FIT_ROWS]
        while (row := min(round(fits[-1] * _GROWTH), fits[-1] + _MOST_ROWS_BETWEEN_FITS)) < past_rows:
            fits.append(row)
        return cls(seen, [row for row in fits if row < past_rows and seen[row] >= _FIRST_FIT_ROWS / 2], years)

    def stretches(self) -> list[slice]:
        """The rows that each fit serves."""
        ends = [*self.fits, self.seen.size]
        return list(map(slice, ends[:-1], ends[1:]))

    def recent_mean(self, values: Floats, weights: Floats, half_life: float) -> Floats:
        """Of the rows that each row has seen; 0 if there are none."""
        return np.append(0.0, running_mean(values, weights, half_life))[self.seen]

    def regress(self, predictors: list[Floats], outcomes: Floats, weights: Floats, ridge: float) -> Floats:
        """Each row's prediction by weighted ridge regression, or NaN before the first fit.

        The penalty on each predictor is `ridge` rows' worth of its variance.
        The season is a predictor too, once nearly a whole year has been seen.
        """
        predicted = np.full(self.seen.size, np.nan)
        season = [np.sin(2 * np.pi * self.years), np.cos(2 * np.pi * self.years)]
        columns = np.vstack([np.ones(self.seen.size), *season, *predictors, np.nan_to_num(outcomes)])
        learned = self.seen[self.fits]
        parts = np.split(columns * np.sqrt(weights), learned, axis=1)[:-1]
        sums = np.cumsum([part @ part.T for part in parts], axis=0).reshape(-1, len(columns), len(columns))
        totals = np.maximum(sums[:, 0, :1], 1e-300)
        means = sums[:, 0, 1:] / totals
        covariances = sums[:, 1:, 1:] / totals[:, np.newaxis] - means[:, np.newaxis] * means[:, :, np.newaxis]
        own = np.arange(len(columns) - 2)
        covariances[:, own, own] += covariances[:, own, own] * ridge / totals + _LEAST_VARIANCE
        is_early = self.years[learned - 1] - self.years[0] < _YEARS_TO_LEARN_SEASONS
        covariances[is_early, : len(season), : len(season)] = _FORBIDDING * np.eye(len(season))
        slopes = np.linalg.solve(covariances[:, :-1, :-1], covariances[:, :-1, -1:])[:, :, 0]
        intercepts = np.where(sums[:, 0, 0] > 0, means[:, -1] - (slopes * means[:, :-1]).sum(axis=1), np.nan)
        for rows, intercept, own_slopes in zip(self.stretches(), intercepts, slopes, strict=True):
            predicted[rows] = intercept + own_slopes @ columns[1:-1, rows]
        return predicted

    def margins(self, scores: Floats, bounds: Bounds, rate: float) -> Floats:
        """By past row and level: the quantile of the row's score, which is NaN if it has no outcome.

        It is the quantile of the scores seen, plus a correction that follows the misses (quantile tracking:
        Angelopoulos, Candes and Tibshirani, 2023).

            correction += rate x (level - missed) / sqrt(level x (1 - level))
        """
        margins = np.tile(_PRIOR_MARGINS, (scores.size, 1))
        for rows in self.stretches():
            last = self.seen[rows.start]
            seen = np.sort(scores[min(last // _EARLY_PART, _MOST_EARLY_ROWS) : last])
            if count := np.count_nonzero(~np.isnan(seen)):
                found = seen[np.clip(LEVELS * count, 0, count - 1).astype(np.int64)]
                margins[rows] = (count * found + _PRIOR_ROWS * _PRIOR_MARGINS) / (count + _PRIOR_ROWS)
        gains = rate / np.sqrt(LEVELS * (1 - LEVELS))
        _track(self.seen, scores, bounds, gains, np.zeros(LEVELS.size), margins)
        return margins


@kernel
def _track(
    seen: Ints, scores: Floats, bounds: Bounds, gains: Floats, corrections: Floats, margins: Floats
) -> None:
    lowest, highest = bounds
    for row in range(scores.size):
        for past in range(seen[row - 1] if row else 0, seen[row]):
            if np.isnan(scores[past]):
                continue
            for level in range(gains.size):
                corrections[level] *= _CORRECTION_KEPT
                # A promise of nothing cannot be broken, so it says nothing about the margin.
                if lowest[past] < margins[past, level] <= highest[past]:
                    missed = scores[past] < margins[past, level]
                    corrections[level] += gains[level] * (LEVELS[level] - missed)
        for level in range(gains.size):
            margins[row, level] += corrections[level]
        # Where quantiles cross, the one further from the median gives way.
        middle = gains.size // 2
        for level in range(middle + 1, gains.size):
            margins[row, level] = max(margins[row, level], margins[row, level - 1])
        for level in range(middle - 1, -1, -1):
            margins[row, level] = min(margins[row, level], margins[row, level + 1])
