"""How stores are run in a step. By the myopic rule they discharge only against a shortfall, and charge from
any surplus.

A step is `begin_step`, `discharge` and `charge`, in that order. With h its hours, it leaves

    soc = kept fraction x soc before + h x (charge x efficiency + stored inflow - draw / efficiency)

The store with the longest time-to-go discharges first, and that with the shortest charges first, which keeps
the most power at hand. Demand response discharges last. A store that has lent from its end level takes back
what it must before any other charges. `adjoint` only notes each move, for derivatives.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk.chronology import adjoint
from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import AdjointRecord
from gridrisk.chronology.store_state import TOLERANCE, is_available, offer_mw, set_limits, set_soc, sort
from gridrisk.chronology.stores import CHARGE, DRAW, FILL, FLOOR, INFLOW, POWER, RELEASE, TOP, Stores
from gridrisk.jit import inlined, subroutine
from gridrisk.model.system import LOSS_TOLERANCE_MW

# A solver's rounding can leave a store this far below the charge that brings it to its floor.
_REFILL_TOLERANCE_MW = 1e-5


class Plan(NamedTuple):
    """What takes the rule's place in some steps, under foresight. It has every step, or none."""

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


@subroutine
def begin_step(stores: Stores, year: Year, step: int) -> None:
    """Do all that does not depend on the shortfall, and put the stores in order of time-to-go."""
    set_limits(stores, year, step)
    for index in range(stores.states.size):
        state = stores.states[index]
        state["opening_mwh"] = state["soc_mwh"]
        state["given_mw"] = state["output_mw"] = 0.0
        if not stores.fixed[index]["is_plain"]:
            soc_mwh = _flow_in_and_out(stores, year, index, step)
            _set_floor(stores, index, step, soc_mwh)
            set_soc(stores, index, soc_mwh)
    sort(stores.order[: stores.first_called], stores.time_to_go)
    sort(stores.order[stores.first_called :], stores.time_to_go)


@inlined
def _flow_in_and_out(stores: Stores, year: Year, index: int, step: int) -> float:
    """Gives the state of charge after the standing loss, all of the inflow, and the least release."""
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    hours = stores.step_hours
    is_in = is_available(stores, year, index, step)
    soc_mwh: float = min(state["soc_mwh"] * fixed["kept_fraction"], limits[TOP])
    # Demand response that owes more than it now may has lost that load.
    state["unpaid_mwh"] = max(0.0, limits[FLOOR] - soc_mwh) if fixed["is_called"] else 0.0
    state["inflow_mw"] = limits[INFLOW] if is_in or not fixed["loses_inflow"] else 0.0
    soc_mwh += state["unpaid_mwh"] + state["inflow_mw"] * hours
    state["released_mw"] = 0.0
    if limits[RELEASE] > 0:
        state["released_mw"] = min(limits[RELEASE], soc_mwh / hours, state["inflow_mw"] + limits[DRAW])
        state["output_mw"] = min(state["released_mw"], limits[POWER]) * is_in
        soc_mwh = max(0.0, soc_mwh - state["released_mw"] * hours)
    return soc_mwh


@inlined
def _set_floor(stores: Stores, index: int, step: int, soc_mwh: float) -> None:
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    if fixed["is_refilled"]:
        limits[FLOOR] = stores.refills[step, index]["floor_mwh"]
    if fixed["inflow_efficiency"] < 1:
        # The inflow that the floor needs is stored at a loss, so more of it is kept back.
        before_mwh = soc_mwh - max(0.0, state["inflow_mw"] - state["released_mw"]) * stores.step_hours
        lacking_mwh = max(0.0, limits[FLOOR] - before_mwh) if limits[FLOOR] > 0 else 0.0
        state["kept_back_mwh"] = lacking_mwh * (1 / fixed["inflow_efficiency"] - 1)
        limits[FLOOR] += state["kept_back_mwh"]


@inlined
def discharge(
    stores: Stores, network: NetworkModel, year: Year, step: int, shortfall_mw: float, record: AdjointRecord
) -> float:
    """Least releases count first. Then each store gives what helps. Gives the shortfall that is left."""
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
        fixed = stores.fixed[index]
        offered_mw = offer_mw(stores, year, index, step) if network.may_help(fixed["bus"]) else 0.0
        # Demand response is not called for a shortfall too small to be a loss.
        least_mw = LOSS_TOLERANCE_MW if fixed["is_called"] else 0.0
        if min(offered_mw, shortfall_mw) > least_mw:
            mw, shortfall_mw = network.give(index, fixed["bus"], offered_mw, shortfall_mw)
            adjoint.note_move(record, network, stores, year, step, index, mw, offered_mw)
            if mw > 0:
                _give(stores, index, step, mw)
    return shortfall_mw


@inlined
def _give(stores: Stores, index: int, step: int, mw: float) -> None:
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    state["given_mw"] = mw
    state["output_mw"] += mw
    _count_use(stores, index, step)
    if fixed["drains"]:
        # Limits are met exactly, or what rounding left would decide ties between empty stores.
        is_emptied = mw + TOLERANCE >= (state["soc_mwh"] - limits[FLOOR]) / fixed["drain_mwh_per_mw"]
        left_mwh = state["soc_mwh"] - mw * fixed["drain_mwh_per_mw"]
        set_soc(stores, index, limits[FLOOR] if is_emptied else left_mwh)


@inlined
def _count_use(stores: Stores, index: int, step: int) -> None:
    state = stores.states[index]
    is_new_call = state["last_used"] != step - 1
    state["calls"] += is_new_call
    state["call_steps"] = 1 if is_new_call else state["call_steps"] + 1
    state["last_used"] = step


@inlined
def charge(
    stores: Stores, network: NetworkModel, year: Year, step: int, shortfall_mw: float, record: AdjointRecord
) -> float:
    """Each store that gave nothing takes what surplus it can reach, which leaves the shortfall as it is.

    Gives the MW that stand for what demand response now fails to pay back.
    """
    unpaid_mwh = 0.0
    if stores.refills.size:
        _refill(stores, network, step, shortfall_mw)
    for rank in range(stores.order.size - 1, -1, -1):
        index = stores.order[rank]
        fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
        if fixed["is_plain"] and state["soc_mwh"] >= limits[TOP]:
            continue
        soc_mwh, filling_mw = _after_inflow(stores, index)
        if soc_mwh < limits[TOP] and state["given_mw"] == 0 and is_available(stores, year, index, step):
            to_full_mw = (limits[TOP] - soc_mwh) / fixed["gain_mwh_per_mw"]
            room_mw = min(to_full_mw, min(limits[CHARGE], limits[FILL] - filling_mw) - state["refilled_mw"])
            if room_mw > 0:
                mw = network.take(index, fixed["bus"], room_mw, shortfall_mw)
                adjoint.note_move(record, network, stores, year, step, index, -mw, -room_mw)
                state["output_mw"] -= mw
                is_filled = mw + TOLERANCE >= to_full_mw
                soc_mwh = limits[TOP] if is_filled else soc_mwh + mw * fixed["gain_mwh_per_mw"]
        set_soc(stores, index, min(soc_mwh, limits[TOP]))
        if fixed["is_called"]:
            _settle_debt(stores, index, step)
            unpaid_mwh += state["unpaid_mwh"]
    return unpaid_mwh / stores.step_hours


@inlined
def _after_inflow(stores: Stores, index: int) -> tuple[float, float]:
    """The state of charge, and the MW of inflow that go into store.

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
def _settle_debt(stores: Stores, index: int, step: int) -> None:
    """What demand response still owes at its deadline, or at the year's end, is load lost."""
    state = stores.states[index]
    deadline = stores.fixed[index]["payback_steps"]
    if state["soc_mwh"] > -TOLERANCE:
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
        set_soc(stores, index, plan.soc_mwh[step, index])
        network.add(index, stores.fixed[index]["bus"], state["output_mw"])
        if stores.fixed[index]["is_called"]:
            _settle_debt(stores, index, step)
            if state["output_mw"] > LOSS_TOLERANCE_MW:
                _count_use(stores, index, step)
        state["unpaid_mwh"] = 0.0
    return float(network.rebalance() * plan.has_loss[step])
