"""Finds how far a store with an end level may run down in one sample: as far as it will be able to refill.

Going back from the year's last step, each step's inflow and surplus make up a part of what is needed:

    floor[t - 1] = max(0, floor[t] - net inflow[t] - gain x charge[t]) / kept fraction

That usually reaches zero within hours, and every earlier floor is zero. The stores share a step's surplus,
and the one that needs the longest to charge comes first.
"""

from gridrisk.chronology import adjoint
from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import AdjointRecord
from gridrisk.chronology.store_state import TOLERANCE, set_limits, sort, steps_to_move
from gridrisk.chronology.stores import CHARGE, FILL, INFLOW, RELEASE, TOP, Stores
from gridrisk.jit import inlined, subroutine
from gridrisk.montecarlo.outage_intervals import state_at


@subroutine
def plan(stores: Stores, network: NetworkModel, year: Year, record: AdjointRecord) -> None:
    """Fill `stores.refills`. Reset the stores afterwards."""
    for index in range(stores.states.size):
        stores.states[index]["needed_mwh"] = 0.0
    for step in range(stores.steps - 1, -1, -1):
        if step < stores.last_steps[year.weather] and _is_finished(stores, step):
            break
        set_limits(stores, year, step)
        has_floor = has_room = False
        for index in range(stores.states.size):
            kept = _set_floor(stores, year, index, step) if stores.fixed[index]["is_refilled"] else 0.0
            has_floor |= stores.refills[step, index]["floor_mwh"] > 0
            has_room |= stores.refills[step, index]["charge_mw"] > 0
            if adjoint.is_on(record, year):
                record.moves[-1, index]["kept"] = kept
                record.moves[-1, index]["cut"] = -1
        if has_room:
            sort(stores.order[: stores.first_called], stores.time_to_go)
            network.go_back(year)
            _share_surplus(stores, network, year, step, record)
        if adjoint.is_on(record, year) and (has_floor or has_room):
            adjoint.note_planning(record, stores, year, step)


@inlined
def _is_finished(stores: Stores, step: int) -> bool:
    """Whether this step's floors and all earlier ones are zero, as the last sample left them too."""
    for index in range(stores.states.size):
        fixed = stores.fixed[index]
        if stores.states[index]["needed_mwh"] > 0 or stores.refills[step, index]["floor_mwh"] > 0:
            return False
        if fixed["is_refilled"] and fixed["has_release"]:
            return False
    return True


@inlined
def _set_floor(stores: Stores, year: Year, index: int, step: int) -> float:
    """Also what is still needed after the step's inflow, and the most charge that is of use for that.

    Gives the rise in the floor for each MWh more that the next step needs.
    """
    fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
    refill, last_step = stores.refills[step, index], stores.last_steps[year.weather]
    kept_fraction = max(fixed["kept_fraction"], 1e-300)
    wanted_mwh = fixed["final_mwh"] if step >= last_step else state["needed_mwh"] / kept_fraction
    refill["floor_mwh"] = min(wanted_mwh, limits[TOP])

    is_available = state_at(year.intervals, fixed["unit"], step)[0] == 0
    spare_mw = (limits[INFLOW] if is_available or not fixed["loses_inflow"] else 0.0) - limits[RELEASE]
    filling_mw = min(max(0.0, spare_mw), limits[FILL])
    gained_mwh = (filling_mw * fixed["inflow_efficiency"] + min(0.0, spare_mw)) * stores.step_hours
    state["needed_mwh"] = max(0.0, refill["floor_mwh"] - gained_mwh)

    room_mw = min(limits[CHARGE], limits[FILL] - filling_mw) if is_available and step <= last_step else 0.0
    refill["charge_mw"] = min(room_mw, state["needed_mwh"] / fixed["gain_mwh_per_mw"])
    stores.time_to_go[index] = steps_to_move(state["needed_mwh"], limits[CHARGE], fixed["gain_mwh_per_mw"])
    return 1 / kept_fraction if step < last_step and 0 < wanted_mwh < limits[TOP] else 0.0


@inlined
def _share_surplus(
    stores: Stores, network: NetworkModel, year: Year, step: int, record: AdjointRecord
) -> None:
    shortfall_mw = network.balance(year, step)
    for rank in range(stores.order.size):
        index = stores.order[rank]
        fixed, state, refill = stores.fixed[index], stores.states[index], stores.refills[step, index]
        room_mw = refill["charge_mw"]
        if room_mw > 0:
            refill["charge_mw"] = mw = network.take(index, fixed["bus"], room_mw, shortfall_mw)
            adjoint.note_move(record, network, stores, year, step, index, -mw, -room_mw)
            is_met = mw + TOLERANCE >= state["needed_mwh"] / fixed["gain_mwh_per_mw"]
            state["needed_mwh"] = 0.0 if is_met else state["needed_mwh"] - mw * fixed["gain_mwh_per_mw"]
