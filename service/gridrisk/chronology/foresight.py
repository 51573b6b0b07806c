"""The least unserved energy that any operation of the stores could reach in a year.

Only windows around the losses get a program, and the myopic rule runs between them. A window's least loss is
first found as if every store began it full and nothing came after, which no operation can better. If the
stores' real levels reach that too, and no loss is left outside the windows, the year is at its optimum.
Otherwise the window grows, at most to the whole horizon.
"""

import math

import numpy as np

from gridrisk.arrays import Flags, Ints
from gridrisk.chronology.records import Trace
from gridrisk.chronology.runs import Chronology, Run
from gridrisk.chronology.storage import Plan, new_plan
from gridrisk.chronology.stores import Stores
from gridrisk.chronology.window_program import WindowProgram, can_borrow, fullest_mwh

_FIRST_REACH_HOURS = 24  # most stores refill within a day
_GROWTH = 3  # of the reach, when a window was too short


def best_plan(chronology: Chronology, run: Run, index: int) -> Plan:
    """For one year of a run's batch. The run's own sums are of no use afterwards."""
    stores = chronology.stores
    weather = int(run.batch.samples[index]["weather"])
    plan = new_plan(stores.steps, stores.fixed.size)
    trace = chronology.new_trace(range(stores.steps))
    while True:
        lost = run.one_year(index, plan, trace).losses["step"].astype(np.int64)
        if not (lost := lost[~plan.is_planned[lost]]).size:
            return plan
        reach = math.ceil(_FIRST_REACH_HOURS / stores.step_hours)
        while not WindowProgram(
            chronology, weather, trace, _window(stores, weather, trace, plan, lost, reach)
        ).fill(plan):
            reach *= _GROWTH


def _window(stores: Stores, weather: int, trace: Trace, plan: Plan, lost: Ints, reach: int) -> range:
    """Around the first of some losses, and those that follow within reach of each other.

    It starts where the stores were last full with no limited call spent, if that is within reach, and never
    in a plan or a call. It ends with its last loss, unless a store may charge back what it owes after that.
    """
    last = int(lost[np.flatnonzero(np.diff(lost, append=lost[-1] + reach + 1) > reach)[0]])
    earliest = max(0, int(lost[0]) - reach)
    first = int(lost[0])
    can_start = np.append(
        True, ~(plan.is_planned[:first] & plan.is_planned[1 : first + 1]) & ~_in_a_call(stores, trace, first)
    )
    has_floor = ~stores.fixed["is_refilled"] | (trace.stores[last]["floor_mwh"] > 0)
    end = min(stores.steps, last + 1 + reach * int((can_borrow(stores) & has_floor).any()))
    before = trace.stores[earliest:first]
    is_full = before["soc_mwh"] >= fullest_mwh(stores, weather, range(earliest, first))
    is_full &= (before["calls"] == 0) | np.isinf(stores.fixed["max_calls"]) | ~stores.fixed["is_called"]
    if (
        reach < stores.steps
        and (full := np.flatnonzero(is_full.all(axis=1) & can_start[earliest + 1 :])).size
    ):
        return range(earliest + 1 + int(full[-1]), end)
    return range(int(np.flatnonzero(can_start[: earliest + 1])[-1]), end)


def _in_a_call(stores: Stores, trace: Trace, steps: int) -> Flags:
    """By step: whether some demand response is then in use, resting or in debt."""
    found = np.zeros(steps, np.bool_)
    for index in np.flatnonzero(stores.fixed["is_called"]):
        traced = trace.stores[:steps, index]
        rest = stores.fixed[index]["rest_steps"]
        last_used = np.maximum.accumulate(np.where(traced["output_mw"] > 0, np.arange(steps), -rest))
        found |= (np.arange(steps) - last_used < rest) | (traced["soc_mwh"] < 0)
    return found
