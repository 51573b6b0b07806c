"""The stores within a year: their state of charge, limits and order, and what each could give."""

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology.draws import Year
from gridrisk.chronology.stores import DRAW, FLOOR, POWER, TOP, Stores
from gridrisk.jit import inlined, subroutine
from gridrisk.model.series_table import factor_at
from gridrisk.montecarlo.outage_intervals import state_at

TOLERANCE = 1e-9  # in MW or MWh: what rounding may leave
_LONG_AGO = -(2**40)  # a step after which any rest is over
_ROUNDER = 2.0**22  # adding this and taking it away rounds to about 1e-9


@inlined
def reset(stores: Stores, step: int) -> None:
    """To how they start the year, or to how they start a later step at which they `are_renewed`."""
    for index in range(stores.states.size):
        state = stores.states[index]
        state["next_change"] = state["calls"] = 0
        state["unpaid_mwh"] = 0.0
        state["last_used"] = _LONG_AGO
        state["owed_since"] = -1
        set_soc(stores, index, stores.limits[index, TOP] if step else stores.fixed[index]["initial_mwh"])


@inlined
def set_soc(stores: Stores, index: int, soc_mwh: float) -> None:
    """Also its time-to-go: the steps for which it could discharge at full power."""
    limits = stores.limits[index]
    stores.states[index]["soc_mwh"] = soc_mwh
    stores.time_to_go[index] = steps_to_move(
        soc_mwh - limits[FLOOR], limits[POWER], stores.fixed[index]["drain_mwh_per_mw"]
    )


@inlined
def steps_to_move(mwh: float, mw: float, mwh_per_mw: float) -> float:
    """Rounded, so that stores of one duration tie whatever their sizes."""
    return (mwh / (max(mw, 1e-30) * mwh_per_mw) + _ROUNDER) - _ROUNDER


@inlined
def is_available(stores: Stores, year: Year, index: int, step: int) -> bool:
    state = stores.states[index]
    if step >= state["next_change"]:
        lost, state["next_change"] = state_at(year.intervals, stores.fixed[index]["unit"], step)
        state["is_available"] = lost == 0
    return bool(state["is_available"])


@inlined
def are_at_rest(stores: Stores) -> bool:
    """Whether a step without a shortfall leaves them all as they are."""
    for index in range(stores.states.size):
        fixed = stores.fixed[index]
        if fixed["is_restless"] or (
            fixed["can_fill"] and stores.states[index]["soc_mwh"] < stores.limits[index, TOP]
        ):
            return False
    return True


@inlined
def are_renewed(stores: Stores, step: int) -> bool:
    """Whether they start a step full, with no memory of the steps before it."""
    for index in range(stores.states.size):
        fixed, state = stores.fixed[index], stores.states[index]
        is_rested = step - state["last_used"] > fixed["rest_steps"]
        if not (state["soc_mwh"] >= stores.limits[index, TOP] and fixed["can_renew"] and is_rested):
            return False
    return True


@inlined
def is_any_called(stores: Stores) -> bool:
    """After a step: whether some demand response was used in it, or still owes."""
    for index in range(stores.first_called, stores.states.size):
        if stores.states[index]["given_mw"] > 0 or stores.states[index]["soc_mwh"] < 0:
            return True
    return False


@inlined
def set_limits(stores: Stores, year: Year, step: int) -> None:
    for index in range(stores.varying.size):
        each = stores.varying[index]
        stores.limits[each["store"], each["limit"]] = each["scale"] * factor_at(
            stores.series, each["series"], year.weather, step
        )


@inlined
def sort(order: Ints, time_to_go: Floats) -> None:
    """By insertion, as the order changes little from one step to the next.

    A tie goes by the system's order.
    """
    for sorted_count in range(1, order.size):
        place = np.uint64(sorted_count)
        index = order[sorted_count]
        time = time_to_go[np.uint64(index)]
        while place > 0:
            other = order[place - np.uint64(1)]
            other_time = time_to_go[np.uint64(other)]
            if time < other_time or (time == other_time and index > other):
                break
            order[place] = other
            place = place - np.uint64(1)
        order[place] = index


@inlined
def offer_mw(stores: Stores, year: Year, index: int, step: int) -> float:
    """What a store could give beyond its least release: the least that its power, energy and draw allow."""
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    is_ready = is_available(stores, year, index, step)
    if fixed["is_called"] and state["last_used"] == step - 1:
        is_ready &= state["call_steps"] < fixed["most_call_steps"]
    elif fixed["is_called"]:
        is_ready &= state["calls"] < fixed["max_calls"] and step - state["last_used"] > fixed["rest_steps"]
    held_mw = (state["soc_mwh"] - limits[FLOOR]) / fixed["drain_mwh_per_mw"]
    drawn_mw = state["inflow_mw"] + limits[DRAW] - state["released_mw"]
    return float(max(0.0, min(limits[POWER] - state["output_mw"], held_mw, drawn_mw)) * is_ready)


@subroutine
def total_offer_mw(stores: Stores, year: Year, step: int) -> float:
    """After `storage.begin_step`: all that they could give, which counts as a reserve."""
    total_mw = 0.0
    for index in range(stores.states.size):
        total_mw += stores.states[index]["output_mw"] + offer_mw(stores, year, index, step)
    return total_mw


@inlined
def write(stores: Stores, year: Year, step: int, trace: Records) -> None:
    for index in range(stores.states.size):
        state = stores.states[index]
        traced = trace[index]
        traced["soc_mwh"] = state["soc_mwh"]
        traced["output_mw"] = state["output_mw"]
        traced["released_mw"] = state["released_mw"]
        traced["calls"] = state["calls"]
        traced["floor_mwh"] = stores.refills[step, index]["floor_mwh"] if stores.refills.size else 0.0
        traced["is_available"] = is_available(stores, year, index, step)
