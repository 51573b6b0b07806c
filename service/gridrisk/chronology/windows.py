"""Passes through a year at falling loads, each only through the windows in which the last could lose load.

A window runs from the last step at which the stores were renewed, to a loss. With no more load, nothing can
be lost outside it. The first pass has the whole year as its one window.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import store_state
from gridrisk.chronology.records import Outcome
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined
from gridrisk.model.growth import FLAT_MW, SHARE

_STATUS = np.dtype([(name, np.int64) for name in ("found", "renewed_at", "has_later", "later_has_less")])


class Passes(NamedTuple):
    added: Floats  # by pass: its load, as a Growth takes it; never more than that of the pass before
    unrecorded: int = 0  # how many of the first only find windows


ONCE = Passes(np.zeros((1, 2)))


class Windows(NamedTuple):
    now: Ints  # by window and (first step, end)
    later: Ints  # those found for the next pass
    status: Records  # one record


def new_windows(passes: Passes, steps: int) -> Windows:
    now, later = np.empty((2, steps if len(passes.added) > 1 else 1, 2), np.int64)
    return Windows(now, later, np.zeros(1, _STATUS))


@inlined
def start_pass(windows: Windows, passes: Passes, number: int, steps: int) -> int:
    """Gives the number of its windows."""
    status = windows.status[0]
    if number == 0:
        status["found"] = 1
        windows.later[0, 0] = 0
        windows.later[0, 1] = steps
    count = int(status["found"])
    for window in range(count):
        for side in range(2):
            windows.now[window, side] = windows.later[window, side]
    own = passes.added[number]
    later = passes.added[min(number + 1, len(passes.added) - 1)]
    status["found"] = 0
    status["has_later"] = number + 1 < len(passes.added)
    status["later_has_less"] = later[FLAT_MW] != own[FLAT_MW] or later[SHARE] != own[SHARE]
    return count


@inlined
def open_window(windows: Windows, step: int) -> None:
    windows.status[0]["renewed_at"] = step


@inlined
def note_renewal(windows: Windows, stores: Stores, step: int) -> None:
    """At a step's start."""
    if windows.status[0]["has_later"] and store_state.are_renewed(stores, step):
        windows.status[0]["renewed_at"] = step


@inlined
def note_step(windows: Windows, stores: Stores, outcome: Outcome) -> None:
    status = windows.status[0]
    if not status["has_later"]:
        return
    # With less load a call may come later, or be shorter and leave a loss in its rest.
    may_move = status["later_has_less"] and outcome.used_stores and store_state.is_any_called(stores)
    if outcome.lost_mw > 0 or may_move:
        if not status["found"] or status["renewed_at"] > windows.later[status["found"] - 1, 1]:
            windows.later[status["found"], 0] = status["renewed_at"]
            status["found"] += 1
        windows.later[status["found"] - 1, 1] = outcome.step + 1
