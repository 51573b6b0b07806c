"""Reads the load that meets a standard off the risks at some load levels.

Risk grows about exponentially, so its logarithm is interpolated between levels. Errors follow by the delta
method, and differences of loads have the small error of paired years. That error is zero if no year happened
to tell two systems apart, so an interval also allows for years of a kind that was not seen.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.estimates import Z95
from gridrisk.searches.standard import Standard
from gridrisk.searches.watch import Means

LEVELS = 7  # for each system in a round
# In standard errors: how far the levels reach from their middle, and what is not put down to noise.
_CLEAR = 3.0
_MOST_VARIATION = 0.5  # of the index, when its error is carried over to the load
_FAR_ERRORS = 4.0  # an index that is out by so many of its standard errors...
_MOST_ERRORS_OUT = 5.0  # ...puts the load out by at most so many of its own
_MOST_BEYOND = 1.5  # how far a slope is carried on past the levels, times their range
_FLAT = 1e-3  # a rise in the index's logarithm, from level to level, that is too little to carry on
_ERRORS = np.linspace(-Z95, Z95, 17)  # standard errors across the 95% interval


@dataclass(frozen=True)
class Noisy:
    """A value that moves with a weighted sum of some means, and is otherwise known within a tolerance."""

    value: float
    weights: Floats
    tolerance: float
    means: Means
    shifts: Floats  # how it moves if all the indices err alike, by each of _ERRORS
    unseen: float  # how far years of a kind that no sample showed may move it
    jumps: float = 0.0  # in a difference: how far the shifts are from a straight line

    def __sub__(self, other: "Noisy") -> "Noisy":
        """The weights hold the straight part of a shared error. Jumps in two indices do not cancel."""
        shifts = self.shifts - other.shifts
        bend = float(np.abs(shifts - _ERRORS * (shifts @ _ERRORS) / (_ERRORS @ _ERRORS)).max())
        return Noisy(
            self.value - other.value,
            self.weights - other.weights,
            self.tolerance + other.tolerance,
            self.means,
            shifts,
            max(self.unseen, other.unseen),
            bend,
        )

    def mapped(self, smooth: Callable[[float], float]) -> "Noisy":
        step = 1e-6 * (1 + abs(self.value))
        slope = (smooth(self.value + step) - smooth(self.value)) / step
        return Noisy(
            smooth(self.value),
            slope * self.weights,
            abs(slope) * self.tolerance,
            self.means,
            slope * self.shifts,
            abs(slope) * self.unseen,
            abs(slope) * self.jumps,
        )

    @property
    def error(self) -> float:
        return math.hypot(self.means.error(self.weights), self.jumps / Z95)

    def describe(self) -> v1.Estimate:
        return with_tolerance(self.value, self.error, self.tolerance, self.unseen)


def with_tolerance(value: float, error: float, tolerance: float, unseen: float = 0.0) -> v1.Estimate:
    """Samples that show no error do not make a figure exact: it then has no standard error."""
    estimate = estimates.signed(value, error)
    if reach := math.hypot(Z95 * error, unseen) + tolerance:
        estimate.ci95_low = value - reach
        estimate.ci95_high = value + reach
    return estimate


@dataclass(frozen=True)
class Reading:
    """Where the risk passes the standard, between two load levels."""

    load_mw: Noisy
    mw_per_index: float
    hits: float  # years with loss, at the level above
    index_variation: float  # the index's own coefficient of variation there
    between_mw: tuple[float, float]  # those two levels
    reach_mw: float  # how far the next levels should go to either side
    is_inside: bool  # whether its interval is within the levels' range


@dataclass(frozen=True)
class LoadLevels:
    loads_mw: Floats  # ascending
    first: int  # the column of its lowest level
    means: Means
    standard: Standard
    limit_column: int | None  # where the limit is itself one of the means

    @property
    def indices(self) -> Floats:
        return self.means.values[self.first : self.first + self.loads_mw.size]

    def first_above(self, limit: float) -> int:
        """The lowest level that misses a limit, or the number of levels."""
        standard = replace(self.standard, limit=limit)
        misses = (at for at, each in enumerate(self.indices.tolist()) if not standard.is_met_by(each))
        return next(misses, self.loads_mw.size)

    def _part(self, above: int, limit: float) -> float:
        low, high = self.indices[above - 1 : above + 1].tolist()
        return min(1.0, max(0.0, math.log(limit / low) / math.log(high / low) if low else limit / high))

    def _load_mw(self, limit: float) -> float | None:
        if not 0 < (above := self.first_above(limit)) < self.loads_mw.size:
            return None
        return float(np.interp(self._part(above, limit), [0, 1], self.loads_mw[above - 1 : above + 1]))

    def read(self) -> Reading | None:
        """None if the standard is passed outside the levels' range."""
        limit = self.standard.limit
        if (value_mw := self._load_mw(limit)) is None:
            return None
        above = self.first_above(limit)
        weights = np.zeros(self.means.values.size)
        pair = self.indices[above - 1 : above + 1]
        part = self._part(above, limit)
        column = self.first + above
        weights[column - 1 : column + 1] = np.array([1 - part, part]) * (limit / pair if pair[0] else 1.0)
        index_error = self.means.error(weights)
        reach_mw, is_inside = self._off_mw(value_mw, index_error)
        unseen_mw = self._unseen_mw(weights, reach_mw, above)
        if self.limit_column is not None:
            weights[self.limit_column] -= 1
        error = min(self.means.error(weights), _MOST_VARIATION * limit)
        mw_per_index = self._error_mw(value_mw, error) / error if error else 0.0
        moved_mw = map(self._load_mw, (limit * np.exp(_ERRORS * error / limit)).tolist())
        shifts_mw = np.array([0.0 if mw is None else mw - value_mw for mw in moved_mw])
        tolerance_mw = self._tolerance_mw(above)
        return Reading(
            load_mw=Noisy(value_mw, -mw_per_index * weights, tolerance_mw, self.means, shifts_mw, unseen_mw),
            mw_per_index=mw_per_index,
            hits=float(self.means.hits[column]),
            index_variation=index_error / limit,
            between_mw=(float(self.loads_mw[above - 1]), float(self.loads_mw[above])),
            reach_mw=reach_mw * _CLEAR / Z95,
            is_inside=is_inside,
        )

    def _unseen_mw(self, weights: Floats, reach_mw: float, above: int) -> float:
        """The index moves the load as it does over its own interval, or else as between the two levels."""
        unseen = self.means.unseen(weights)
        error = self.means.error(weights)
        if error:
            return reach_mw * unseen / (Z95 * error)
        pair = slice(above - 1, above + 1)
        return unseen * float(np.ptp(self.loads_mw[pair]) / np.ptp(self.indices[pair]))

    def _error_mw(self, value_mw: float, error: float) -> float:
        """The load's standard error. Beyond a kink it can move far more than within its interval."""
        limit = self.standard.limit
        spread = math.exp(_FAR_ERRORS * error / limit)
        far_mw = max(abs(self._load_or_beyond_mw(far) - value_mw) for far in (limit / spread, limit * spread))
        return max(self._off_mw(value_mw, error)[0] / Z95, far_mw / _MOST_ERRORS_OUT)

    def _load_or_beyond_mw(self, limit: float) -> float:
        """Past the lowest or highest level the slope there is carried on, some way."""
        if (load_mw := self._load_mw(limit)) is not None:
            return load_mw
        pair, end = (slice(-2, None), -1) if self.first_above(limit) else (slice(2), 0)
        logs = np.log(self.indices[pair].clip(1e-300))
        most_mw = _MOST_BEYOND * float(np.ptp(self.loads_mw))
        mw_per_log = np.ptp(self.loads_mw[pair]) / np.ptp(logs) if np.ptp(logs) > _FLAT else 0.0
        beyond_mw = np.clip(mw_per_log * (math.log(limit) - logs[end]), -most_mw, most_mw)
        return float(self.loads_mw[end] + beyond_mw)

    def _off_mw(self, value_mw: float, error: float) -> tuple[float, bool]:
        """How far the load moves over the index's 95% interval, and whether the levels span that.

        An index can be a staircase, so its slope would not tell.
        """
        limit = self.standard.limit
        spread = Z95 * min(error / limit, _MOST_VARIATION)
        ends = [self._load_mw(limit * math.exp(side * spread)) for side in (-1, 1)]
        off_mw = max(float(np.ptp(self.loads_mw)) if end is None else abs(end - value_mw) for end in ends)
        return off_mw, None not in ends

    def _tolerance_mw(self, above: int) -> float:
        """How far interpolating may be off, going by how much more than noise the slope changes nearby."""
        gaps_mw = np.diff(self.loads_mw)
        indices = self.indices
        column = self.first + above
        gap_mw = float(gaps_mw[above - 1])
        error = self.means.error_of(column)
        if not error or not indices[max(0, above - 2) : above + 2].all():
            return gap_mw * float(indices[above] > _CLEAR * error)
        bend = 0.0
        for low in filter(range(gaps_mw.size).__contains__, (above - 2, above)):
            in_logs = np.zeros(self.means.values.size)
            in_logs[column - 1 : column + 1] = [-1, 1]
            in_logs[self.first + low : self.first + low + 2] -= np.array([-1, 1]) * gap_mw / gaps_mw[low]
            values = np.where(in_logs != 0, self.means.values, 1.0)
            noise = _CLEAR * self.means.error(in_logs / values)
            bend = max(bend, abs(float(in_logs @ np.log(values))) - noise)
        bend = min(1.0, bend / math.log(indices[above] / indices[above - 1]))
        # A curve is off by an eighth of its bend, and a jump by all of it.
        return gap_mw * bend * max(bend, 1 / 8)
