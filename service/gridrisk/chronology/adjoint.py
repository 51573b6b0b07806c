"""Notes which limit held each store in a step, so that `marginal_eue` can go back through the myopic rule.

A step is linear in everything between one limit and the next. Where the network and not the store set a move,
a cut says how the move follows the rest of the system.
"""

from gridrisk.chronology.draws import Year
from gridrisk.chronology.network_model import NetworkModel
from gridrisk.chronology.records import (
    CUTS,
    MOVES,
    PLANNING,
    STEPS,
    USED,
    AdjointRecord,
    Outcome,
    new_cut,
    next_row,
)
from gridrisk.chronology.store_state import TOLERANCE, offer_mw
from gridrisk.chronology.stores import DRAW, FILL, FLOOR, POWER, RELEASE, TOP, Stores
from gridrisk.jit import inlined, plain, subroutine


@inlined
def is_on(record: AdjointRecord, year: Year) -> bool:
    return record.steps.size > 0 and year.recorded_as >= 0


@subroutine
def note_offers(record: AdjointRecord, stores: Stores, year: Year, step: int) -> None:
    """After `storage.begin_step`."""
    for index in range(stores.states.size):
        fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
        held_mw = (state["soc_mwh"] - limits[FLOOR]) / fixed["drain_mwh_per_mw"]
        outflow_mw = state["inflow_mw"] + limits[DRAW]
        most_mw = min(limits[POWER] - state["output_mw"], outflow_mw - state["released_mw"])
        move = record.moves[-1, index]
        move["store"] = index
        move["cut"] = -1
        move["has_floor"] = fixed["is_refilled"] and limits[FLOOR] > 0
        move["held_mwh_per_mw"] = fixed["drain_mwh_per_mw"]
        if state["kept_back_mwh"] > 0:
            move["held_mwh_per_mw"] *= fixed["inflow_efficiency"]
        move["kept"] = fixed["kept_fraction"] * (state["opening_mwh"] * fixed["kept_fraction"] < limits[TOP])
        move["unpaid_mwh"] = state["unpaid_mwh"]
        move["is_overdrawn"] = state["unpaid_mwh"] > 0
        move["released_mw"] = state["output_mw"]
        move["offer_mw"] = offer_mw(stores, year, index, step)
        move["is_drained"] = state["released_mw"] < min(limits[RELEASE], outflow_mw)
        # A drained reservoir gives more if it has more, unless its turbines are full or out.
        move["is_emptied"] = (
            0 < state["output_mw"] < limits[POWER] if move["is_drained"] else held_mw < most_mw
        )


@inlined
def note_move(
    record: AdjointRecord,
    network: NetworkModel,
    stores: Stores,
    year: Year,
    step: int,
    index: int,
    mw: float,
    most_mw: float,
) -> None:
    """A store has just given some of the most that it could. Both are below zero for a charge."""
    if is_on(record, year) and 0 < abs(mw) < abs(most_mw) - TOLERANCE:
        record.moves[-1, index]["cut"] = record.counts[USED, CUTS]
        network.price_move(
            year, step, index, stores.fixed[index]["bus"], mw < 0, record.cuts[new_cut(record)]
        )


@inlined
def note_loss(record: AdjointRecord, network: NetworkModel, year: Year, step: int) -> None:
    record.steps[-1]["first_cut"] = record.counts[USED, CUTS]
    network.price_loss(year, step, record)
    record.steps[-1]["end_cut"] = record.counts[USED, CUTS]


@inlined
def _add_step(record: AdjointRecord, year: Year, step: int, window: int, lost_mw: float) -> int:
    """Gives its row of the moves."""
    in_hand = record.steps[-1]
    in_hand["sample"] = year.recorded_as
    in_hand["step"] = step
    in_hand["window"] = window
    in_hand["lost_mw"] = lost_mw
    record.steps[next_row(record.counts, plain(STEPS))] = in_hand
    in_hand["first_cut"] = in_hand["end_cut"] = 0
    return next_row(record.counts, plain(MOVES))


@subroutine
def note_planning(record: AdjointRecord, stores: Stores, year: Year, step: int) -> None:
    """After a step's refills are planned. A need that falls is recorded as a state of charge that rises."""
    row = _add_step(record, year, step, plain(PLANNING), 0.0)
    for rank in range(stores.order.size):
        index = stores.order[rank]
        move = record.moves[-1, index]
        move["store"] = index
        move["has_floor"] = stores.refills[step, index]["floor_mwh"] > 0
        move["taken_mw"] = stores.refills[step, index]["charge_mw"]
        move["ends_full"] = stores.states[index]["needed_mwh"] == 0
        move["released_mw"] = move["offer_mw"] = move["given_mw"] = move["refilled_mw"] = 0.0
        move["unpaid_mwh"] = move["cost_mwh_per_mw"] = 0.0
        move["is_overdrawn"] = move["is_drained"] = move["is_emptied"] = move["is_settled"] = False
        record.moves[row, stores.order.size - 1 - rank] = move


@subroutine
def note_step(record: AdjointRecord, stores: Stores, year: Year, outcome: Outcome, window: int) -> None:
    """At the step's end."""
    row = _add_step(record, year, outcome.step, window, outcome.lost_mw)
    for rank in range(stores.order.size):
        index = stores.order[rank]
        fixed, state, limits = stores.fixed[index], stores.states[index], stores.limits[index]
        move = record.moves[-1, index]
        move["given_mw"] = state["given_mw"]
        move["refilled_mw"] = state["refilled_mw"]
        taken_mw = move["released_mw"] - state["refilled_mw"] - state["output_mw"]
        move["taken_mw"] = max(0.0, taken_mw) * (state["given_mw"] == 0)
        move["is_settled"] = state["unpaid_mwh"] > move["unpaid_mwh"]
        move["unpaid_mwh"] = state["unpaid_mwh"]
        move["ends_full"] = state["soc_mwh"] >= limits[TOP] - TOLERANCE and not move["is_settled"]
        # What is given from the step's own inflow costs only what would have been stored of it.
        spare_mw = state["inflow_mw"] - state["released_mw"] - state["given_mw"]
        saved = (spare_mw > 0) * (1 - fixed["inflow_efficiency"] * (spare_mw < limits[FILL]))
        move["cost_mwh_per_mw"] = fixed["drain_mwh_per_mw"] * fixed["drains"] - saved * stores.step_hours
        record.moves[row, rank] = move
