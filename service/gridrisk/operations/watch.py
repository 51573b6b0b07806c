"""Holds the values that a contingency leaves to their limits, and keeps each one's extremes.

One comparison serves both. Each row has an alarm on each side, at its limit or at its extreme so far,
whichever is nearer, and only a value beyond an alarm is looked at.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined
from gridrisk.operations.rules import HIGH, LOW, SIGNS

BREACH = np.dtype(
    [(name, np.int32) for name in ("step", "contingency", "row", "side")]
    + [("value", np.float64), ("is_accepted", np.bool_)],
    align=True,
)
# A contingency must be worse by more than this to replace an earlier one, so that rounding names no culprit.
MARGIN = 1e-6
_ROWS_AT_ONCE = 128  # most such runs have nothing to look at, which a vectorised loop tells quickly
_LEAST_LOG = 4096


class Watch(NamedTuple):
    # By side, state and row.
    limits: Floats
    extremes: Floats
    causes: Ints  # the contingency of each extreme, or -1
    alarms: Floats
    is_broken: Flags  # by state and row
    accepted: Floats  # by row: the size up to which a breach is accepted after any contingency
    log: Records  # with a state in place of each step; empty if only is_broken is wanted
    logged: Ints  # one value


def new_watch(limits: Floats, floors: Floats, accepted: Floats, *, has_log: bool) -> Watch:
    """An extreme is kept once it is beyond its floor."""
    alarms = np.array([np.maximum(limits[LOW], floors[LOW]), np.minimum(limits[HIGH], floors[HIGH])])
    is_broken = np.zeros(limits.shape[1:], np.bool_)
    log = np.empty((2 * is_broken.size + _LEAST_LOG) * has_log, BREACH)
    causes = np.full(limits.shape, -1)
    return Watch(limits, floors.copy(), causes, alarms, is_broken, accepted, log, np.zeros(1, np.int64))


def idle_watch(values: int) -> Watch:
    """For one state, whose values are wanted for themselves."""
    limits = np.full((2, 1, values), np.inf) * SIGNS[:, np.newaxis, np.newaxis]
    return new_watch(limits, limits, np.zeros(values), has_log=False)


@inlined
def has_room(watch: Watch) -> bool:
    """For all that one more contingency could log."""
    return bool(watch.log.size == 0 or watch.logged[0] + watch.is_broken.size <= watch.log.size)


@inlined
def compare(watch: Watch, state: int, contingency: int, accepted: Records, values: Floats) -> None:
    """A value of NaN breaks no limit."""
    for first in range(0, values.size, _ROWS_AT_ONCE):
        run = values[first : first + _ROWS_AT_ONCE]
        low, high = watch.alarms[LOW, state, first:], watch.alarms[HIGH, state, first:]
        count = 0
        for at in range(run.size):
            count += (run[at] < low[at]) | (run[at] > high[at])
        for at in range(run.size if count else 0):
            if run[at] > high[at]:
                _look(watch, HIGH, state, first + at, contingency, accepted, run[at])
            # A voltage that is too low can also be the highest so far.
            if run[at] < low[at]:
                _look(watch, LOW, state, first + at, contingency, accepted, run[at])


@inlined
def _look(
    watch: Watch, side: int, state: int, row: int, contingency: int, accepted: Records, value: float
) -> None:
    sign = 2.0 * side - 1
    limit = watch.limits[side, state, row]
    if sign * (value - watch.extremes[side, state, row]) > MARGIN:
        watch.extremes[side, state, row] = value
        watch.causes[side, state, row] = contingency
        watch.alarms[side, state, row] = sign * min(sign * value + MARGIN, sign * limit)
    if not sign * (value - limit) > 0:
        return
    is_accepted = abs(value) <= watch.accepted[row]
    for at in range(accepted.size):
        is_accepted |= accepted[at]["row"] == row and abs(value) <= accepted[at]["up_to_mw"]
    watch.is_broken[state, row] |= not is_accepted
    if watch.log.size:
        breach = watch.log[watch.logged[0]]
        breach["step"] = state
        breach["contingency"] = contingency
        breach["row"] = row
        breach["side"] = side
        breach["value"] = value
        breach["is_accepted"] = is_accepted
        watch.logged[0] += 1
