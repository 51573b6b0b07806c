"""The myopic rule: stores discharge only against a shortfall, and charge from any surplus.

The longest time-to-go discharges first, and the shortest charges first. Demand response discharges last.
A store that has lent from its end level takes back what it must before any other charges.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import CUTS, Log, Trace, new_cut
from gridrisk.chronology.stores import CHARGE, DRAW, FILL, FLOOR, INFLOW, POWER, RELEASE, TOP, Stores
from gridrisk.kernels import inlined, plain, subroutine
from gridrisk.model.series_table import factor_at
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.outage_intervals import state_at

_NEVER = -(2**40)
_TOLERANCE = 1e-9
# A solver's rounding can leave a store this far below the charge that brings it to its floor.
_REFILL_TOLERANCE_MW = 1e-5


class Plan(NamedTuple):
    """What takes the rule's place in some steps. It has every step, or none."""

    is_planned: Flags
    has_loss: Flags  # elsewhere, what the plan leaves short is a solver's rounding
    output_mw: Floats  # by step and store
    soc_mwh: Floats  # likewise, at the step's end


def new_plan(steps: int, stores: int) -> Plan:
    return Plan(
        np.zeros(steps, np.bool_),
        np.zeros(steps, np.bool_),
        np.zeros((steps, stores)),
        np.zeros((steps, stores)),
    )


NO_PLAN = new_plan(0, 0)


@inlined
def reset(stores: Stores, step: int) -> None:
    """To how they start the year, or to how they start a later step at which they `are_renewed`."""
    for index in range(stores.states.size):
        state = stores.states[index]
        state["next_change"] = 0
        state["unpaid_mwh"] = 0.0
        state["calls"] = 0
        state["last_used"] = _NEVER
        state["owed_since"] = -1
        _set_level(stores, index, stores.limits[index, TOP] if step else stores.fixed[index]["initial_mwh"])


@inlined
def _set_level(stores: Stores, index: int, soc_mwh: float) -> None:
    limits = stores.limits[index]
    stores.states[index]["soc_mwh"] = soc_mwh
    stores.time_to_go[index] = steps_to_move(
        soc_mwh - limits[FLOOR], limits[POWER], stores.fixed[index]["drain_mwh_per_mw"]
    )


@inlined
def steps_to_move(mwh: float, mw: float, mwh_per_mw: float) -> float:
    """Rounded to about 1e-9, so that stores of one duration tie whatever their sizes."""
    return (mwh / (max(mw, 1e-30) * mwh_per_mw) + 2.0**22) - 2.0**22


@inlined
def _is_available(stores: Stores, year: Year, index: int, step: int) -> bool:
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
    for index in range(stores.states.size - 1, -1, -1):
        if not stores.fixed[index]["is_called"]:
            break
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


@subroutine
def begin_step(stores: Stores, year: Year, step: int) -> None:
    """Take the step's limits, standing loss, inflow and least release, and put the stores in order."""
    hours = stores.step_hours
    set_limits(stores, year, step)
    first_called = stores.states.size
    for index in range(stores.states.size):
        fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
        state["given_mw"] = state["output_mw"] = 0.0
        if fixed["is_plain"]:
            continue
        is_available = _is_available(stores, year, index, step)
        first_called = first_called - fixed["is_called"]
        soc_mwh = min(state["soc_mwh"] * fixed["kept_fraction"], limits[TOP])
        state["unpaid_mwh"] = max(0.0, limits[FLOOR] - soc_mwh) if fixed["is_called"] else 0.0
        state["inflow_mw"] = limits[INFLOW] if is_available or not fixed["loses_inflow"] else 0.0
        soc_mwh += state["unpaid_mwh"] + state["inflow_mw"] * hours
        state["released_mw"] = 0.0
        if limits[RELEASE] > 0:
            state["released_mw"] = min(limits[RELEASE], soc_mwh / hours, state["inflow_mw"] + limits[DRAW])
            state["output_mw"] = min(state["released_mw"], limits[POWER]) * is_available
            soc_mwh = max(0.0, soc_mwh - state["released_mw"] * hours)
        if fixed["is_refilled"]:
            limits[FLOOR] = stores.refills[step, index]["floor_mwh"]
        if fixed["inflow_efficiency"] < 1:
            # The inflow that the floor needs is stored at a loss, so more of it is kept back.
            before_mwh = soc_mwh - max(0.0, state["inflow_mw"] - state["released_mw"]) * hours
            lacking_mwh = max(0.0, limits[FLOOR] - before_mwh) if limits[FLOOR] > 0 else 0.0
            state["kept_back_mwh"] = lacking_mwh * (1 / fixed["inflow_efficiency"] - 1)
            limits[FLOOR] += state["kept_back_mwh"]
        _set_level(stores, index, soc_mwh)
    # Demand response is listed last, and stays there.
    for part in range(2):
        sort(stores.order[first_called:] if part else stores.order[:first_called], stores.time_to_go)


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
    """What a store could give, beyond its least release."""
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    is_ready = _is_available(stores, year, index, step)
    if fixed["is_called"] and state["last_used"] == step - 1:
        is_ready &= state["call_steps"] < fixed["most_call_steps"]
    elif fixed["is_called"]:
        is_ready &= state["calls"] < fixed["max_calls"] and step - state["last_used"] > fixed["rest_steps"]
    held_mw = (state["soc_mwh"] - limits[FLOOR]) / fixed["drain_mwh_per_mw"]
    drawn_mw = state["inflow_mw"] + limits[DRAW] - state["released_mw"]
    return float(max(0.0, min(limits[POWER] - state["output_mw"], held_mw, drawn_mw)) * is_ready)


@subroutine
def total_offer_mw(stores: Stores, year: Year, step: int) -> float:
    """After `begin_step`: all that they could give, which counts as a reserve."""
    total_mw = 0.0
    for index in range(stores.states.size):
        total_mw += stores.states[index]["output_mw"] + offer_mw(stores, year, index, step)
    return total_mw


@inlined
def _count_use(stores: Stores, index: int, step: int) -> None:
    state = stores.states[index]
    is_new_call = state["last_used"] != step - 1
    state["calls"] += is_new_call
    state["call_steps"] = 1 if is_new_call else state["call_steps"] + 1
    state["last_used"] = step


@inlined
def note_cut(
    stores: Stores, network: NetworkModel, year: Year, step: int, index: int, is_charge: bool, log: Log
) -> None:
    log.moves[-1, index]["cut"] = log.counts[CUTS]
    network.price_move(year, step, index, stores.fixed[index]["bus"], is_charge, log.cuts[new_cut(log)])


@inlined
def discharge(
    stores: Stores,
    network: NetworkModel,
    year: Year,
    step: int,
    shortfall_mw: float,
    log: Log,
    is_taped: bool,
) -> float:
    """After `begin_step`. Gives the shortfall that is left."""
    has_released = False
    for index in range(stores.states.size):
        if stores.states[index]["output_mw"] > 0:
            network.add(index, stores.fixed[index]["bus"], stores.states[index]["output_mw"])
            has_released = True
    if has_released:
        shortfall_mw = network.rebalance()
    for rank in range(stores.order.size):
        if shortfall_mw <= 0:
            break
        index = stores.order[rank]
        fixed, state = stores.fixed[index], stores.states[index]
        offered_mw = offer_mw(stores, year, index, step) if network.may_help(fixed["bus"]) else 0.0
        # A shortfall too small to be a loss is not worth a call.
        if min(offered_mw, shortfall_mw) > LOSS_TOLERANCE_MW * fixed["is_called"]:
            mw, shortfall_mw = network.give(index, fixed["bus"], offered_mw, shortfall_mw)
            if is_taped and 0 < mw < offered_mw - _TOLERANCE:
                note_cut(stores, network, year, step, index, bool(plain(0)), log)
            if mw > 0:
                state["given_mw"] = mw
                state["output_mw"] = state["output_mw"] + mw
                _count_use(stores, index, step)
            if mw > 0 and fixed["drains"]:
                # Limits are met exactly: crumbs of energy would decide ties between empty stores.
                floor_mwh = stores.limits[index, FLOOR]
                drain = fixed["drain_mwh_per_mw"]
                is_emptied = mw + _TOLERANCE >= (state["soc_mwh"] - floor_mwh) / drain
                _set_level(stores, index, floor_mwh if is_emptied else state["soc_mwh"] - mw * drain)
    return shortfall_mw


@inlined
def _after_inflow(stores: Stores, index: int) -> tuple[float, float]:
    """The level, and the MW of inflow that go into store.

    The inflow has been counted in full. What was not used is stored, at a loss, or else spilled.
    """
    state = stores.states[index]
    spare_mw = max(0.0, state["inflow_mw"] - state["released_mw"] - state["given_mw"])
    filling_mw = min(spare_mw, stores.limits[index, FILL])
    lost_mw = spare_mw - filling_mw * stores.fixed[index]["inflow_efficiency"]
    return state["soc_mwh"] - lost_mw * stores.step_hours, filling_mw


@inlined
def _refill(stores: Stores, network: NetworkModel, step: int, shortfall_mw: float) -> None:
    """Charge each store up to its floor. One that cannot reach it has lent nothing, so waits its turn."""
    for rank in range(stores.order.size - 1, -1, -1):
        index = stores.order[rank]
        fixed, state, refill = stores.fixed[index], stores.states[index], stores.refills[step, index]
        state["refilled_mw"] = 0.0
        if refill["charge_mw"] == 0 or state["given_mw"] > 0:
            continue
        to_floor_mw = (refill["floor_mwh"] - _after_inflow(stores, index)[0]) / fixed["gain_mwh_per_mw"]
        if 0 < to_floor_mw <= refill["charge_mw"] + _REFILL_TOLERANCE_MW:
            mw = network.take(index, fixed["bus"], min(to_floor_mw, refill["charge_mw"]), shortfall_mw)
            state["refilled_mw"] = mw
            state["output_mw"] -= mw
            state["soc_mwh"] += mw * fixed["gain_mwh_per_mw"]


@inlined
def charge(
    stores: Stores,
    network: NetworkModel,
    year: Year,
    step: int,
    shortfall_mw: float,
    log: Log,
    is_taped: bool,
) -> float:
    """End the step. Gives the MW that stand for what demand response now fails to pay back."""
    unpaid_mwh = 0.0
    if stores.refills.size:
        _refill(stores, network, step, shortfall_mw)
    for rank in range(stores.order.size - 1, -1, -1):
        index = stores.order[rank]
        fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
        if fixed["is_plain"] and state["soc_mwh"] >= limits[TOP]:
            continue
        soc_mwh, filling_mw = _after_inflow(stores, index)
        if soc_mwh < limits[TOP] and state["given_mw"] == 0 and _is_available(stores, year, index, step):
            to_full_mw = (limits[TOP] - soc_mwh) / fixed["gain_mwh_per_mw"]
            room_mw = min(to_full_mw, min(limits[CHARGE], limits[FILL] - filling_mw) - state["refilled_mw"])
            if room_mw > 0:
                mw = network.take(index, fixed["bus"], room_mw, shortfall_mw)
                if is_taped and 0 < mw < room_mw - _TOLERANCE:
                    note_cut(stores, network, year, step, index, bool(plain(1)), log)
                state["output_mw"] -= mw
                soc_mwh = (
                    limits[TOP] if mw + _TOLERANCE >= to_full_mw else soc_mwh + mw * fixed["gain_mwh_per_mw"]
                )
        _set_level(stores, index, min(soc_mwh, limits[TOP]))
        if fixed["is_called"]:
            _settle_debt(stores, index, step)
            unpaid_mwh += state["unpaid_mwh"]
    return unpaid_mwh / stores.step_hours


@inlined
def _settle_debt(stores: Stores, index: int, step: int) -> None:
    state = stores.states[index]
    deadline = stores.fixed[index]["payback_steps"]
    if state["soc_mwh"] > -_TOLERANCE:
        state["soc_mwh"] = 0.0
        state["owed_since"] = -1
        return
    if state["owed_since"] < 0:
        state["owed_since"] = step
    if deadline >= 0 and (step - state["owed_since"] >= deadline or step == stores.steps - 1):
        state["unpaid_mwh"] -= state["soc_mwh"]
        state["soc_mwh"] = 0.0
        state["owed_since"] = -1


@inlined
def follow(stores: Stores, network: NetworkModel, plan: Plan, step: int) -> float:
    """After `begin_step`, in place of discharging and charging. Gives the shortfall."""
    for index in range(stores.states.size):
        state = stores.states[index]
        state["output_mw"] = plan.output_mw[step, index]
        _set_level(stores, index, plan.soc_mwh[step, index])
        network.add(index, stores.fixed[index]["bus"], state["output_mw"])
        if stores.fixed[index]["is_called"]:
            _settle_debt(stores, index, step)
            if state["output_mw"] > LOSS_TOLERANCE_MW:
                _count_use(stores, index, step)
        state["unpaid_mwh"] = 0.0
    return float(network.rebalance() * plan.has_loss[step])


@inlined
def write(stores: Stores, year: Year, trace: Trace, step: int) -> None:
    for index in range(stores.states.size):
        state = stores.states[index]
        traced = trace.stores[step - trace.first_step, index]
        traced["soc_mwh"] = state["soc_mwh"]
        traced["output_mw"] = state["output_mw"]
        traced["released_mw"] = state["released_mw"]
        traced["calls"] = state["calls"]
        traced["floor_mwh"] = stores.refills[step, index]["floor_mwh"] if stores.refills.size else 0.0
        traced["is_available"] = _is_available(stores, year, index, step)
